"""Limits from a polynomial that grows in all directions, and yet must stay below a number.

Intervals miss these: for `x**4 - x**2` they give infinity less infinity. A node is multiplied out
into a polynomial in its *unknowns*, the nodes below it that have an infinite range and are no
polynomials themselves. Any other such node is a constant that is known to within an interval.

An unknown with one limit is measured from that limit, so that it is not negative.
"""

import math
from collections.abc import Callable

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel

Monomial = tuple[int, ...]  # The numbers of its unknowns, sorted, and repeated for a power.
Polynomial = dict[Monomial, tuple[float, float]]  # An interval for each coefficient.
Ranges = dict[int, tuple[float, float]]

# Soundness: each sum of two coefficients moves outwards by this share of both. That is some twenty
# roundings, for the sum and for the product that went into it.
_ROUNDING = 5e-15
# Soundness: a coefficient that is not zero stays between this and its inverse, so that no product
# underflows or overflows.
_SMALLEST = 1e-100
# Soundness: each later result moves outwards by this share, which covers a sum of 1e5 terms.
_MARGIN = 1e-10
# Tuning:
_MOST_PRODUCTS = 300_000  # For one node, at a microsecond or two each.
_HIGHEST_POWER = 20
_LARGEST_ELLIPSOID = 1500  # Its matrices are dense, and more unknowns would take many seconds.


class _TooLargeError(Exception):
    """The polynomial has too many terms, or a coefficient that could overflow."""


def limits_by_growth(
    program: kernel.Program, check_time: Callable[[], None]
) -> list[kernel.NodeLimits]:
    """The limits that follow from those of the objective and of each constraint."""
    expansion, found = _Expansion(program, check_time), []
    for node in [program.objective, *_outermost(program)]:
        for side, most in ((1.0, node.high), (-1.0, -node.low)):
            if not math.isfinite(most):
                continue
            try:
                excess = expansion.excess(node, side, most)
            except _TooLargeError:
                break
            if max(map(len, excess)) > 1:
                terms = _without_harmless(excess, expansion.is_signed)
                ranges = _ellipsoid(terms) or _by_top_powers(terms, expansion.is_signed)
                found += [expansion.limits(index, *ends) for index, ends in ranges.items()]
    return found


def _outermost(program: kernel.Program) -> list[Node]:
    """The sums and products that a constraint may limit, or an operation that they enter."""
    inner = [argument for atom in program.atoms for argument in atom.arguments()]
    nodes = dict.fromkeys([*(limit.node for limit in program.constraints), *inner])
    return [
        node
        for node in nodes
        if isinstance(node, kernel.Product)
        or (isinstance(node, kernel.Linear) and any(map(_is_polynomial, node.arguments())))
    ]


def _is_polynomial(node: Node) -> bool:
    if isinstance(node, kernel.Power):
        is_absolute = isinstance(node, kernel.EvenPower) and node.exponent % 2 != 0
        return node.exponent in range(2, _HIGHEST_POWER + 1) and not is_absolute
    return isinstance(node, kernel.Linear | kernel.Product)


class _Expansion:
    """Multiplies nodes out, within their present limits.

    Attributes:
        is_signed: For each unknown, whether it is never negative.
    """

    def __init__(self, program: kernel.Program, check_time: Callable[[], None]) -> None:
        self.is_signed: list[bool] = []
        self._unknowns: list[tuple[Node, float, float]] = []  # A node is origin + side * unknown.
        self._known: dict[Node, Polynomial] = {}
        self._check_time, self._products = check_time, 0
        self._expanded: set[Node] = set()
        reached: set[Node] = {v for v in program.variables if v.high - v.low == math.inf}
        for node in program.nodes:
            if not reached.isdisjoint(node.arguments()):
                reached.add(node)
                if _is_polynomial(node):
                    self._expanded.add(node)

    def excess(self, node: Node, side: float, most: float) -> Polynomial:
        """`side * node - most`."""
        self._products = 0
        total: Polynomial = {(): _widened(-most, -most)}
        try:
            self._add_product(total, self._of(node), {(): (side, side)})
        except RecursionError:
            raise _TooLargeError from None
        return total

    def limits(self, index: int, low: float, high: float) -> kernel.NodeLimits:
        """The limits of a node, from those of its unknown."""
        node, origin, side = self._unknowns[index]
        low, high = sorted((origin + side * low, origin + side * high))
        return kernel.NodeLimits(node, low, high, abs(origin))

    def _of(self, node: Node) -> Polynomial:
        if node not in self._known:
            self._known[node] = self._expand(node) if node in self._expanded else self._leaf(node)
        return self._known[node]

    def _leaf(self, node: Node) -> Polynomial:
        if max(-node.low, node.high) < 1 / _SMALLEST:
            return {(): _widened(node.low, node.high)}
        origin, side = (node.low, 1.0) if node.low > -math.inf else (node.high, -1.0)
        self.is_signed.append(abs(origin) < 1 / _SMALLEST)
        origin = origin if self.is_signed[-1] else 0.0
        self._unknowns.append((node, origin, side))
        constant: Polynomial = {(): _widened(origin, origin)} if origin else {}
        return constant | {(len(self._unknowns) - 1,): (side, side)}

    def _expand(self, node: Node) -> Polynomial:
        total: Polynomial = {}
        if isinstance(node, kernel.Linear):
            total = {(): _widened(node.constant, node.constant)} if node.constant else {}
            for term, weight in LinearForm.of(node).weights.items():
                self._add_product(total, self._of(term), {(): _widened(weight, weight)})
            return total
        first, second = map(self._of, node.arguments())
        for _ in range(int(node.exponent) - 1 if isinstance(node, kernel.Power) else 1):
            total = {}
            self._add_product(total, first, second)
            first = total
        return total

    def _add_product(self, total: Polynomial, first: Polynomial, second: Polynomial) -> None:
        self._check_time()
        self._products += len(first) * len(second)
        if self._products > _MOST_PRODUCTS:
            raise _TooLargeError
        for one, (a, b) in first.items():
            for other, (c, d) in second.items():
                monomial = tuple(sorted(one + other)) if other else one
                corners = a * c, a * d, b * c, b * d
                least, most, (low, high) = min(corners), max(corners), total.get(monomial, (0, 0))
                total[monomial] = _widened(
                    low + least - _ROUNDING * (abs(low) + abs(least)),
                    high + most + _ROUNDING * (abs(high) + abs(most)),
                )


def _widened(low: float, high: float) -> tuple[float, float]:
    """An interval around this one, whose ends are safe to multiply."""
    if not max(-low, high) < 1 / _SMALLEST:
        raise _TooLargeError
    if abs(low) < _SMALLEST:
        low = -_SMALLEST if low < 0 else 0.0
    if abs(high) < _SMALLEST:
        high = _SMALLEST if high > 0 else 0.0
    return low, high


def _never_negative(monomial: Monomial, is_signed: list[bool]) -> bool:
    return all(is_signed[index] or monomial.count(index) % 2 == 0 for index in monomial)


def _without_harmless(excess: Polynomial, is_signed: list[bool]) -> Polynomial:
    """`excess` less the terms that are never negative, and have an unknown that no others have."""
    harmless = {m for m, (low, _) in excess.items() if low >= 0 and _never_negative(m, is_signed)}
    needed = {index for monomial in excess.keys() - harmless for index in monomial}
    return {m: ends for m, ends in excess.items() if m not in harmless or needed.issuperset(m)}


def _ellipsoid(excess: Polynomial) -> Ranges:
    """Where a positive definite quadratic is not positive. Nothing for any other polynomial.

    The quadratic is `[z, 1] @ M @ [z, 1]`. An estimated centre `c` and Cholesky factor give a
    change of variables `z = c + T @ u`, after which it is about `u @ u - r**2`. That is checked.
    """
    places = {index: place for place, index in enumerate({i for m in excess for i in m})}
    if max(map(len, excess), default=0) != 2 or len(places) > _LARGEST_ELLIPSOID:
        return {}
    size = len(places)
    table = np.zeros((2, size + 1, size + 1))
    for monomial, ends in excess.items():
        row, column, *_ = (*(places[index] for index in monomial), size, size)
        table[:, row, column] = ends
    low, high = (table + table.transpose(0, 2, 1)) / 2
    low[size, size] = high[size, size] = low[size, size]  # Only the least constant matters.
    middle, change = (low + high) / 2, np.eye(size + 1)
    try:
        change[:size, :size] = np.linalg.inv(np.linalg.cholesky(middle[:size, :size])).T
    except np.linalg.LinAlgError:
        return {}
    axes = change[:size, :size]
    centre = change[:size, size] = -axes @ (axes.T @ middle[:size, size])
    # Each entry of the product is a sum of sums of `size + 1` terms.
    error = (high - low) / 2 + (size + 4) * _ROUNDING * abs(middle)
    radius = _ball(change.T @ middle @ change, abs(change).T @ error @ abs(change))
    reach = (1 + _MARGIN) * radius * np.linalg.norm(axes, axis=1) + _ROUNDING * abs(centre)
    if not np.isfinite(reach).all():
        return {}
    return {i: (centre[at] - reach[at], centre[at] + reach[at]) for i, at in places.items()}


def _ball(matrix: Floats, error: Floats) -> float:
    """A radius for `u` with `[u, 1] @ M @ [u, 1] <= 0`, if `M` is within `error` of `matrix`."""
    most = (1 + _MARGIN) * (abs(matrix - np.eye(len(matrix))) + error)
    # By Gershgorin's theorem, the quadratic part is at least `curvature * u @ u`.
    curvature = 1 - _MARGIN - most[:-1, :-1].sum(axis=1).max()
    slope, room = np.linalg.norm(most[-1, :-1]), (1 + _MARGIN) * error[-1, -1] - matrix[-1, -1]
    if not curvature > 0.1:
        return math.inf
    return float((slope + np.sqrt(slope**2 + curvature * max(room, 0.0))) / curvature)


def _by_top_powers(excess: Polynomial, is_signed: list[bool]) -> Ranges:
    """Where a polynomial is not positive, if a power of each unknown outgrows all other terms.

    With those powers `c * abs(z)**d`, let `N` be the largest of them at a point. Each unknown is
    at most `(N / c)**(1 / d)` there, so a term that can be negative is at most `k * N**t` in size.
    If no `t` is above 1, the sum of `k * N**(t - 1)` falls with `N`, and it must reach 1.
    """
    tops: dict[int, tuple[int, float]] = {}
    harmful: dict[Monomial, float] = {}
    for monomial, (low, high) in excess.items():
        if not _never_negative(monomial, is_signed):
            harmful[monomial] = max(-low, high)
        elif low < 0:
            harmful[monomial] = -low
        elif low > 0 and len(set(monomial)) == 1:
            tops[monomial[0]] = max(tops.get(monomial[0], (0, 0.0)), (len(monomial), low))
    if not all(index in tops for monomial in harmful for index in monomial):
        return {}
    common = math.lcm(*(degree for degree, _ in tops.values()))
    shares = np.array([sum(common // tops[index][0] for index in m) / common for m in harmful])
    if not harmful or shares.max() > 1:
        return {}
    units = {index: math.log(factor) / degree for index, (degree, factor) in tops.items()}
    sizes = np.log(list(harmful.values())) - [sum(units[index] for index in m) for m in harmful]
    low, high = math.log(_SMALLEST), -math.log(_SMALLEST)  # The logarithm of `N` is bisected.

    def is_beyond(level: float) -> bool:
        return bool(np.exp(sizes + (shares - 1) * level).sum() < 1 - _MARGIN)

    if not is_beyond(high):
        return {}
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (low, middle) if is_beyond(middle) else (middle, high)
    reach = {i: (1 + _MARGIN) * math.exp(high / tops[i][0] - units[i]) for i in tops}
    return {index: (-most, most) for index, most in reach.items()}
