"""A Hermitian matrix `B[0] + sum(x[j] * B[j + 1])`, and Cholesky's method with a verified shift.

Each term comes with a diagonal *margin*. Their sum, `shift`, exceeds in the Loewner order all that
lies between the user's matrix, one with semidefinite terms, and the product of a computed factor.
So a factor of the matrix less the shift is below the first two, and one with the shift added is
above them. That needs no condition number; see Rump, "Verification of positive definiteness".
`rewriting.pencils` derives the margins.

A matrix is stored as the rows of its lower triangle, with each real part before the imaginary one.
"""

from monoopt.formula.kernel.native import (
    Arena,
    Matrix,
    Reals,
    add_multiple,
    inf,
    inline,
    log,
    sqrt,
)
from monoopt.formula.kernel.rounding import EPSILON, INTERVAL_ROUNDING, TINY

# Soundness: the root of a float is between 1e-162 and 1e155, so times a product within this factor
# of 1 it neither overflows nor underflows.
_LARGEST_PRODUCT = 1e100


class Pencil:
    """Sums the terms, factorises the sum as `L @ L.H`, and takes inner products with a *dual*.

    Attributes:
        order: The number of rows.
        count: The number of terms besides the constant.
    """

    order: int
    count: int
    _length: int
    _terms: Matrix
    _margins: Matrix
    _shift: Reals
    _sum: Reals
    _factor: Reals
    _dual: Reals
    _vector: Reals
    _arena: Arena

    def __init__(self, terms: list[list[float]], margins: list[list[float]]) -> None:
        arena = self._arena = Arena()
        self.order, self.count, self._length = len(margins[0]), len(terms) - 1, len(terms[0])
        self._terms = arena.matrix(self.count + 1, self._length)
        self._margins = arena.matrix(self.count + 1, self.order)
        for j in range(self.count + 1):
            for i in range(self._length):
                self._terms[j][i] = terms[j][i]
            for i in range(self.order):
                self._margins[j][i] = margins[j][i]
        self._sum, self._factor = arena.reals(self._length), arena.reals(self._length)
        self._shift, self._dual = arena.reals(self.order), arena.reals(self._length)
        self._vector = arena.reals(2 * self.order)

    @inline
    def cover(self, lows: Reals, highs: Reals, stretch: float) -> None:
        """Set the shift for a box, or for `stretch` times its largest absolute values."""
        for i in range(self.order):
            self._shift[i] = self._margins[0][i] + TINY
        for j in range(self.count):
            reach = stretch * max(-lows[j], highs[j])
            for i in range(self.order):
                self._shift[i] += reach * self._margins[j + 1][i]

    @inline
    def assemble(self, point: Reals, count: int) -> None:
        """Sum the constant and the first `count` terms."""
        for i in range(self._length):
            self._sum[i] = self._terms[0][i]
        for j in range(count):
            self.add(j, point[j])

    @inline
    def add(self, j: int, step: float) -> None:
        """Add a multiple of an argument's term to the sum."""
        if step != 0:
            add_multiple(self._sum, step, self._terms[j + 1], self._length)

    @inline
    def factorize(self, side: float) -> bool:
        """Factorise the sum plus `side` times the shift. False if that is not definite."""
        factor = self._factor
        for i in range(self.order):
            row = i * (i + 1)
            pivot = self._sum[row + 2 * i] + (side * self._shift[i] if side != 0 else 0.0)
            for k in range(i):
                above = k * (k + 1)
                real, imag = self._sum[row + 2 * k], self._sum[row + 2 * k + 1]
                for m in range(k):
                    a, b = factor[row + 2 * m], factor[row + 2 * m + 1]
                    c, d = factor[above + 2 * m], factor[above + 2 * m + 1]
                    real -= a * c + b * d
                    imag -= b * c - a * d
                real, imag = real * factor[above + 2 * k + 1], imag * factor[above + 2 * k + 1]
                factor[row + 2 * k], factor[row + 2 * k + 1] = real, imag
                pivot -= real * real + imag * imag
            if not 0 < pivot < inf:
                return False
            # The diagonal is real, so its reciprocal takes the place of the imaginary part.
            factor[row + 2 * i] = sqrt(pivot)
            factor[row + 2 * i + 1] = 1 / factor[row + 2 * i]
        return True

    @inline
    def log_det(self, side: float) -> float:
        """The sum's log-determinant: at least (side -1), at most (1), or about (0)."""
        if self.factorize(side):
            return self.log_det_of_factor(side)
        return inf if side > 0 else -inf

    @inline
    def log_det_of_factor(self, side: float) -> float:
        """That of `L @ L.H`, rounded towards a side."""
        total, size, product = 0.0, 1.0, 1.0
        for i in range(self.order):
            product *= self._factor[i * (i + 3)]
            if i == self.order - 1 or not 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
                part = log(product)
                total, size, product = total + part, size + abs(part), 1.0
        # One call of `log` for each part, and for each row a product, a reciprocal and a sum.
        return 2 * (total + side * (INTERVAL_ROUNDING + 2 * self.order * EPSILON) * size)

    @inline
    def solve_lower(self, column: Reals) -> float:
        """Make the vector `inv(L) @ column`, and return the square of its length."""
        factor, vector, total = self._factor, self._vector, 0.0
        for i in range(self.order):
            row, real, imag = i * (i + 1), column[2 * i], column[2 * i + 1]
            for k in range(i):
                a, b = factor[row + 2 * k], factor[row + 2 * k + 1]
                real -= a * vector[2 * k] - b * vector[2 * k + 1]
                imag -= a * vector[2 * k + 1] + b * vector[2 * k]
            real, imag = real * factor[row + 2 * i + 1], imag * factor[row + 2 * i + 1]
            vector[2 * i], vector[2 * i + 1] = real, imag
            total += real * real + imag * imag
        return total

    @inline
    def clear_dual(self) -> None:
        for i in range(self._length):
            self._dual[i] = 0.0

    @inline
    def extend_dual(self, rows: int) -> None:
        """Make the vector, which ends after some rows, `y = inv(L.H) @ vector`. Add `y @ y.H`."""
        factor, vector = self._factor, self._vector
        for i in range(rows - 1, -1, -1):
            row = i * (i + 1)
            real = vector[2 * i] * factor[row + 2 * i + 1]
            imag = vector[2 * i + 1] * factor[row + 2 * i + 1]
            vector[2 * i], vector[2 * i + 1] = real, imag
            for k in range(i):
                a, b = factor[row + 2 * k], factor[row + 2 * k + 1]
                vector[2 * k] -= a * real + b * imag
                vector[2 * k + 1] -= a * imag - b * real
        for i in range(rows):
            row, real, imag = i * (i + 1), vector[2 * i], vector[2 * i + 1]
            for k in range(i):  # These count twice, for the upper triangle.
                a, b = vector[2 * k], vector[2 * k + 1]
                self._dual[row + 2 * k] += 2 * (real * a + imag * b)
                self._dual[row + 2 * k + 1] += 2 * (imag * a - real * b)
            self._dual[row + 2 * i] += real * real + imag * imag

    @inline
    def invert(self) -> None:
        """Make the dual the inverse, as `Y @ Y.H` with a triangular `Y` of known determinant."""
        self.clear_dual()
        for i in range(self.order):
            for k in range(2 * i + 2):
                self._vector[k] = 0.0
            self._vector[2 * i] = 1.0
            self.extend_dual(i + 1)

    @inline
    def overlap(self, column: Reals) -> float:
        """The real part of `column.H @ vector`, rounded down."""
        total = size = 0.0
        for i in range(2 * self.order):
            total += column[i] * self._vector[i]
            size += abs(column[i] * self._vector[i])
        return total - (2 * self.order + 2) * EPSILON * size

    @inline
    def slope(self, j: int) -> float:
        """The trace of the dual times an argument's term."""
        term, real, imag = self._terms[j + 1], 0.0, 0.0
        for i in range(0, self._length, 2):
            real += self._dual[i] * term[i]
            imag += self._dual[i + 1] * term[i + 1]
        return real + imag

    @inline
    def intercept(self) -> float:
        """The same for the constant term, plus all that the slopes can miss in the box."""
        return self.slope(-1) + self.doubt()

    @inline
    def doubt_of_term(self, j: int) -> float:
        """The trace of the dual times the margin of an argument's term, or the constant's (-1)."""
        total = 0.0
        for i in range(self.order):
            total += self._dual[i * (i + 3)] * (self._margins[j + 1][i] + TINY)
        return total

    @inline
    def doubt(self) -> float:
        """The trace of the dual times the shift."""
        total = 0.0
        for i in range(self.order):
            total += self._dual[i * (i + 3)] * self._shift[i]
        return total
