"""Linear inequalities between nodes that hold over infinite ranges, where the kernel has none."""

import itertools
import math
from collections.abc import Iterator

from monoopt.formula.graph import UNDERFLOW, Node
from monoopt.formula.loading import kernel

Row = tuple[list[tuple[Node, float]], float]  # Terms, and the most that their sum can be.

# Soundness: each entry and each limit of a row is known to within this share of the sizes that went
# into it. That covers a tangent's value and slopes.
ROUNDING = 1e-12
# Soundness: the share by which a special or a wrapped function may be off. It is above the accuracy
# of each special function, and above the noise that a wrapped one is allowed.
_SAMPLE_ERROR = 2e-9
_LARGEST_RATE = 700  # Limit: `expm1` overflows a little above this.


def fixed_rows(program: kernel.Program) -> list[Row]:
    """The nodes' own limits, and the planes that follow from those."""
    rows: list[Row] = []
    for node in program.nodes:
        rows += [([(node, 1.0)], node.high), ([(node, -1.0)], -node.low)]
    for atom in _unlimited_atoms(program):
        rows += [*_corner_planes(atom), *_least_ratio(atom)]
    return rows


def tangent_rows(program: kernel.Program, distance: float) -> list[Row]:
    """Planes of convex and concave operations, placed `distance` times beyond the finite limits."""
    rows: list[Row] = []
    for atom in _unlimited_atoms(program):
        if isinstance(atom, kernel.ShannonRate):
            rows += _rate_tangents(atom, distance)
        elif isinstance(atom, kernel.LogDet):
            rows += _log_det_tangent(atom, distance)
        elif isinstance(atom, kernel.Bivariate) and (side := _curvature(atom)):
            is_sampled = isinstance(atom, kernel.Special | kernel.Monotone)
            rows += (_secants if is_sampled else _tangents)(atom, side, distance)
    return rows


def _unlimited_atoms(program: kernel.Program) -> list[kernel.Atom]:
    return [atom for atom in program.atoms if any(map(_is_unlimited, atom.arguments()))]


def _is_unlimited(node: Node) -> bool:
    return node.high - node.low == math.inf


def _corner_planes(atom: Node) -> Iterator[Row]:
    """McCormick's planes of a product or a ratio, at the corners that are finite."""
    product: Node
    if isinstance(atom, kernel.Product):
        product, a, b = atom, atom.a, atom.b
    elif isinstance(atom, kernel.Ratio) and not atom.b.low <= 0 <= atom.b.high:
        product, a, b = atom.a, atom, atom.b
    else:
        return
    for x, x_side in (a.low, 1), (a.high, -1):
        for y, y_side in (b.low, 1), (b.high, -1):
            side = x_side * y_side
            yield [(product, -side), (a, side * y), (b, side * x)], side * x * y


def _least_ratio(atom: Node) -> Iterator[Row]:
    """`a >= expm1(r) * b`, where `log(1 + a / b)` is at least `r`."""
    if isinstance(atom, kernel.ShannonRate) and atom.low > UNDERFLOW and atom.b.low > 0:
        yield [(atom.a, -1.0), (atom.b, math.expm1(min(atom.low, _LARGEST_RATE)))], 0.0


def _rate_tangents(atom: kernel.ShannonRate, distance: float) -> Iterator[Row]:
    """Tangents above `log(1 + a / b)` at the least `b`, where it is concave in `a`."""
    if atom.a.low >= 0 and atom.b.low > 0:
        for x in _places(atom, atom.a, distance):
            value, slope, _ = atom.expansion(x, atom.b.low)
            if slope > UNDERFLOW:
                yield [(atom, 1.0), (atom.a, -slope)], value - slope * x + ROUNDING * value


def _log_det_tangent(atom: kernel.LogDet, distance: float) -> Iterator[Row]:
    """A tangent above a log-determinant, far out along each argument that has no upper limit."""
    plane = atom.far_tangent([max(_places(atom, node, distance)) for node in atom.nodes])
    if plane and math.isfinite(sum(plane)):
        terms = zip(atom.nodes, plane[1:], strict=True)
        yield [(atom, 1.0), *((node, -slope) for node, slope in terms)], plane[0]


def _tangents(atom: kernel.Bivariate, side: float, distance: float) -> Iterator[Row]:
    """Tangents below a convex operation (side 1), or above a concave one."""
    for x, y in itertools.product(_places(atom, atom.a, distance), _places(atom, atom.b, distance)):
        if atom.a is atom.b and x != y:
            continue
        value, slope_a, slope_b = atom.expansion(x, y)
        parts = [slope_a * x, slope_b * y, -value]
        # A slope that underflows is off by more than a share of itself.
        is_exact = isinstance(atom, kernel.Hypot | kernel.Maximum)
        slopes = [slope_a] if atom.a is atom.b else [slope_a, slope_b]
        if is_exact or min(map(abs, slopes)) > UNDERFLOW:
            terms = [(atom, -side), (atom.a, side * slope_a), (atom.b, side * slope_b)]
            yield terms, side * sum(parts) + ROUNDING * sum(map(abs, parts))


def _secants(atom: kernel.Bivariate, side: float, distance: float) -> Iterator[Row]:
    """Secants below a convex function (side 1) or above a concave one, moved by their own rise.

    A secant holds beyond its two samples. Between them the function is monotonic, and so no further
    from it than that rise.
    """
    centre, *others = _places(atom, atom.a, distance)
    first = atom.expansion(centre, centre)[0]
    for x in others:
        last = atom.expansion(x, x)[0]
        error = _SAMPLE_ERROR * (abs(first) + abs(last)) + UNDERFLOW
        slope, slope_error = (last - first) / (x - centre), error / abs(x - centre)
        # Two terms that cancel add to the size of an entry, and so to its allowance.
        blur = slope_error / ROUNDING
        terms = [(atom, -side), (atom.a, side * slope), (atom.a, blur), (atom.a, -blur)]
        room = abs(last - first) + 2 * (error + slope_error * abs(centre))
        yield terms, side * (slope * centre - first) + room


def _curvature(atom: kernel.Bivariate) -> float:
    """1 if an operation is convex within its arguments' limits, -1 if it is concave, or else 0."""
    if isinstance(atom, kernel.Monotone):
        return atom.curvature
    if not isinstance(atom, kernel.Curve):
        return float(isinstance(atom, kernel.Hypot | kernel.LogAddExp | kernel.Maximum))
    if not _is_unlimited(atom):  # Its tangents limit nothing, and a flat tail's are inexact.
        return 0.0
    if atom.left == atom.right or atom.a.low >= atom.middle:
        return atom.right
    return atom.left if atom.a.high <= atom.middle else 0.0


def _places(atom: Node, argument: Node, distance: float) -> list[float]:
    """The point of an argument's range that is nearest to zero, and one on each infinite side."""
    low, high = argument.low, argument.high
    if isinstance(atom, kernel.Curve):
        low, high = max(low, atom.start), min(high, atom.end)
    centre = min(max(0.0, low), high)
    reach = distance * max(abs(centre), 1.0)
    ends = [(low, centre - reach), (high, centre + reach)]
    return [centre, *(place for end, place in ends if math.isinf(end))]
