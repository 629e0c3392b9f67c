"""The minor cycles of Wolfe's algorithm for the nearest point of a convex set. It only advises."""

from monoopt.formula.kernel.native import Arena, Matrix, Reals, inline, sqrt

# Tuning: a vertex whose offset has a smaller share outside the others' span counts as within it.
_INDEPENDENT = 1e-10


@inline
def dot(x: Reals, y: Reals, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += x[j] * y[j]
    return total


class NearestPoint:
    """A few affinely independent vertices, and their convex combination nearest to a target.

    Their offsets from the first vertex are kept as an orthonormal basis times a triangle.

    Attributes:
        labels: The numbers that came with each vertex.
        residual: The target minus the combination.
    """

    count: int
    weights: Reals
    labels: Matrix
    residual: Reals
    _size: int
    _vertices: Matrix
    _basis: Matrix
    _triangle: Matrix
    _affine: Reals
    _arena: Arena

    def __init__(self, size: int) -> None:
        arena = self._arena = Arena()
        self._size, self.count = size, 0
        self._vertices, self.labels = arena.matrix(size + 1, size), arena.matrix(size + 1, size)
        self._basis, self._triangle = arena.matrix(size + 1, size), arena.matrix(size + 1, size + 1)
        self.weights, self._affine = arena.reals(size + 1), arena.reals(size + 1)
        self.residual = arena.reals(size)

    def add(self, vertex: Reals, label: Reals) -> bool:
        """Take in a vertex. False if it adds nothing to the span of the others."""
        i: int = self.count
        if i > self._size:
            return False
        for j in range(self._size):
            self._vertices[i][j], self.labels[i][j] = vertex[j], label[j]
        if i > 0 and not self._factor(i):
            return False
        self.weights[i] = 0.0 if i > 0 else 1.0
        self.count += 1
        return True

    def _factor(self, i: int) -> bool:
        """Extend the basis by a vertex's offset. False if that is within the span."""
        line, parts = self._basis[i], self._triangle[i]
        self._split(self._vertices[i], i, parts, line)
        outside = dot(line, line, self._size)
        parts[i] = sqrt(outside)
        if not outside > _INDEPENDENT * _INDEPENDENT * dot(parts, parts, i + 1):
            return False
        scale = 1 / parts[i]
        for j in range(self._size):
            line[j] *= scale
        return True

    @inline
    def _split(self, point: Reals, count: int, parts: Reals, rest: Reals) -> None:
        """Gram-Schmidt: a point's offset along the first `count` vertices' span, and the rest."""
        first, parts[0] = self._vertices[0], 0.0
        for j in range(self._size):
            rest[j] = point[j] - first[j]
        for k in range(1, count):
            line = self._basis[k]
            part = parts[k] = dot(rest, line, self._size)
            for j in range(self._size):
                rest[j] -= part * line[j]

    def settle(self, target: Reals) -> float:
        """Move to the nearest combination, without needless vertices, and return the distance."""
        leaving: int
        weights, affine = self.weights, self._affine
        while True:
            self._project(target)
            step, leaving = 1.0, -1
            for i in range(self.count):
                if affine[i] < 0 and weights[i] <= step * (weights[i] - affine[i]):
                    step, leaving = weights[i] / (weights[i] - affine[i]), i
            for i in range(self.count):
                weights[i] = max(weights[i] + step * (affine[i] - weights[i]), 0.0)
            if leaving < 0:
                return sqrt(dot(self.residual, self.residual, self._size))
            self._remove(leaving)

    def _project(self, target: Reals) -> None:
        """Set the weights of the nearest point of the affine hull, and its residual."""
        affine = self._affine
        self._split(target, self.count, affine, self.residual)
        affine[0] = 1.0
        for i in range(self.count - 1, 0, -1):
            affine[i] /= self._triangle[i][i]
            affine[0] -= affine[i]
            for k in range(1, i):
                affine[k] -= affine[i] * self._triangle[i][k]

    def _remove(self, leaving: int) -> None:
        vertices, labels = self._vertices, self.labels
        self.count -= 1
        for i in range(leaving, self.count):
            vertices[i], vertices[i + 1] = vertices[i + 1], vertices[i]
            labels[i], labels[i + 1] = labels[i + 1], labels[i]
            self.weights[i] = self.weights[i + 1]
            if i > 0 and not self._factor(i):  # Rounding has made the rest dependent.
                self.count = i
                return
