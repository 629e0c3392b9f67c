"""Small dense matrices, for the interior-point method. Nothing here is rounded outwards."""

from monoopt.formula.kernel.native import Arena, Matrix, Reals, add_multiple, divide


class Square:
    """A square matrix. `size` may be lowered, to use only a corner of it."""

    size: int
    lines: Matrix
    _arena: Arena

    def __init__(self, size: int) -> None:
        self.size, self._arena = size, Arena()
        self.lines = self._arena.matrix(size, size)

    def clear(self) -> None:
        for i in range(self.size):
            line = self.lines[i]
            for j in range(self.size):
                line[j] = 0.0

    def add(self, factor: float, other: "Square") -> None:
        for i in range(self.size):
            add_multiple(self.lines[i], factor, other.lines[i], self.size)

    def add_product(self, factor: float, left: "Square", right: "Square") -> None:
        for i in range(self.size):
            line, weights = self.lines[i], left.lines[i]
            for k in range(self.size):
                if weights[k] != 0:
                    add_multiple(line, factor * weights[k], right.lines[k], self.size)

    def set_product(self, left: "Square", right: "Square") -> None:
        self.clear()
        self.add_product(1.0, left, right)

    def symmetrize(self) -> None:
        lines = self.lines
        for i in range(self.size):
            for j in range(i):
                lines[i][j] = lines[j][i] = (lines[i][j] + lines[j][i]) / 2

    def inner(self, other: "Square") -> float:
        """The sum of the products of all entries."""
        total = 0.0
        for i in range(self.size):
            mine, theirs, part = self.lines[i], other.lines[i], 0.0
            for j in range(self.size):
                part += mine[j] * theirs[j]
            total += part
        return total

    def factorize(self) -> bool:
        """Turn the lower triangle into the factors of LDL', and return whether D is positive.

        It eliminates from the last line up and never pivots, which suits definite and
        quasi-definite matrices (Vanderbei).
        """
        is_positive = True
        for k in range(self.size - 1, -1, -1):
            line = self.lines[k]
            is_positive = is_positive and line[k] > 0
            scale = divide(-1.0, line[k])
            for i in range(k):
                if line[i] != 0:
                    add_multiple(self.lines[i], scale * line[i], line, i + 1)
        return is_positive

    def solve(self, vector: Reals) -> None:
        """Multiply a vector by the inverse, in place, after `factorize`."""
        for k in range(self.size - 1, 0, -1):
            if vector[k] != 0:
                add_multiple(vector, -divide(vector[k], self.lines[k][k]), self.lines[k], k)
        for k in range(self.size):
            line, total = self.lines[k], vector[k]
            for j in range(k):
                total -= line[j] * vector[j]
            vector[k] = divide(total, line[k])
