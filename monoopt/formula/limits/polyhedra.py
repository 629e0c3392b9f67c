"""Limits from linear inequalities `G @ z <= h` between nodes that have no finite range.

Weights `y > 0` with `y @ G = 0` show that no row can fall far below its limit (Stiemke's theorem).
They are found for as many rows as possible. With a left inverse `P` of those rows, `P[j] + m * y`
is not negative for some `m`, and as weights it gives `z[j] <= b[j]`. So does `-P[j]` for `-z[j]`.

Rounding leaves a residual, `abs(z) <= b + R @ abs(z)`, which no limit can be charged for yet. But
if `R @ u <= r * u` for some `u >= b` and `r < 1`, the largest `abs(z) / u` of a point is at most
`1 / (1 - r)`. Only this last check is relied on, and not the weights.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import UNDERFLOW, Node
from monoopt.formula.limits.planes import ROUNDING, Row, fixed_rows, tangent_rows
from monoopt.formula.loading import kernel

_MOST_ROWS = 4000  # Soundness: `ROUNDING` covers sums of so many terms, at half an epsilon each.
# Tuning:
_MOST_ENTRIES = 4_000_000  # The table is dense, and a larger one would take minutes.
_MOST_RESIDUAL = 0.5  # The largest `r`.
_LEAST_UNIT = 1e-6  # The least entry of `u`, as a share of the largest. It keeps `r` small.
_NEGLIGIBLE = 1e-9  # A singular value or a part of a null vector that is smaller counts as zero.
_MOST_PROGRAMS = 4  # Each further one leaves out the columns that the last could not limit.
_SCALING_ROUNDS = 4
_NEWTON_STEPS = 100
_RIDGE = 1e-14  # It keeps Newton's equations regular, and must be far below the next.
_LEAST_WEIGHT = 1e-10  # Less keeps rows of more unlike sizes, at a step for each factor of e.


def limits_by_linear_program(
    program: kernel.Program, distance: float, check_time: Callable[[], None]
) -> tuple[list[kernel.NodeLimits], bool]:
    """New limits, and whether tangents took part, which would differ at another `distance`."""
    nodes = [node for node in program.nodes if not isinstance(node, kernel.Linear)]
    columns = [node for node in nodes if node.high - node.low == math.inf]
    rows, tangents = fixed_rows(program), tangent_rows(program, distance)
    if len(rows + tangents) * len(columns) > _MOST_ENTRIES:
        return [], False
    table, sizes, caps = _tabulate(rows + tangents, columns)
    try:
        found = _limits(table, sizes, caps, check_time) if 0 < len(caps) <= _MOST_ROWS else {}
    except np.linalg.LinAlgError:
        found = {}
    return [kernel.NodeLimits(columns[j], *ends, 0.0) for j, ends in found.items()], bool(tangents)


def _tabulate(rows: list[Row], columns: list[Node]) -> tuple[Floats, Floats, Floats]:
    """`G`, the sizes that went into its entries, and `h`. Other nodes take their weaker limit."""
    places, table, caps = {node: j for j, node in enumerate(columns)}, [], []
    for terms, most in rows:
        if not math.isfinite(most):
            continue
        parts, entries = [most], defaultdict[int, list[float]](list)
        for node, factor in terms:
            form = LinearForm.of(node)
            parts.append(-factor * form.constant)
            for term, weight in form.weights.items() if factor else ():
                if term in places:
                    entries[places[term]].append(factor * weight)
                else:
                    parts.append(-min(factor * weight * term.low, factor * weight * term.high))
        line = np.zeros((2, len(columns)))
        for j, summands in entries.items():
            line[:, j] = sum(summands), sum(map(abs, summands)) + UNDERFLOW
        cap = sum(parts) + ROUNDING * sum(map(abs, parts)) + UNDERFLOW
        if line[0].any() and math.isfinite(cap + line.sum()):
            table.append(line)
            caps.append(cap)
    both = np.reshape(table, (len(caps), 2, len(columns)))
    return both[:, 0], both[:, 1], np.array(caps)


def _limits(
    table: Floats, sizes: Floats, caps: Floats, check_time: Callable[[], None]
) -> dict[int, tuple[float, float]]:
    """Both limits of each column that the rows are proven to limit."""
    scales, units = _equilibrate(sizes)
    table, sizes = (matrix * scales[:, None] * units for matrix in (table, sizes))
    caps, kept = caps * scales + UNDERFLOW, np.arange(len(caps))
    for _ in range(_MOST_PROGRAMS):
        weights = _balance(table[kept], check_time)
        kept, weights = kept[weights > 0], weights[weights > 0]
        if not len(kept):
            break
        used = np.flatnonzero(sizes[kept].any(axis=0))
        part = np.ix_(kept, used)
        if not (loose := _undetermined(table[part])).any():
            low, high = _certify(table[part], sizes[part], caps[kept], weights) * units[used]
            return dict(zip(used.tolist(), zip(low, high, strict=True), strict=True))
        kept = kept[~sizes[part][:, loose].any(axis=1)]
    return {}


def _equilibrate(sizes: Floats) -> tuple[Floats, Floats]:
    """Powers of two for the rows and the columns, which bring the entries near to 1."""
    is_entry = sizes > 0
    logs = np.log2(sizes, where=is_entry, out=np.zeros_like(sizes))
    rows, columns = np.zeros(len(sizes)), np.zeros(sizes.shape[1])
    for _ in range(_SCALING_ROUNDS):
        rows = -((logs + columns) * is_entry).sum(axis=1) / is_entry.sum(axis=1)
        columns = -((logs.T + rows) * is_entry.T).sum(axis=1) / is_entry.sum(axis=0).clip(1)
    return np.exp2(rows.round().clip(-100, 100)), np.exp2(columns.round().clip(-100, 100))


def _balance(table: Floats, check_time: Callable[[], None]) -> Floats:
    """Weights with `weights @ table = 0`, of which as many as possible are positive.

    They are `exp(table @ z)` where their sum is least, and Newton's method finds that. A row that
    can fall without end loses its weight on the way.
    """
    weights = np.full(len(table), float(np.isfinite(table).all()))
    for _ in range(_NEWTON_STEPS):
        if not len(kept := np.flatnonzero(weights)):
            break
        check_time()
        roots = np.sqrt(weights[kept])
        rows = table[kept] * roots[:, None]
        rows = rows[:, rows.any(axis=0)]
        rows /= np.linalg.norm(rows, axis=0)
        hessian = rows.T @ rows + _RIDGE * np.eye(rows.shape[1])
        change = -(rows @ np.linalg.solve(hessian, roots @ rows)) / roots
        if change.min() > -0.5:
            weights[kept] *= 1 + change
            return weights
        weights[kept] *= np.exp(change / max(change.max(), 1.0))
        weights[weights < _LEAST_WEIGHT] = 0.0
    return np.zeros(len(table))


def _undetermined(table: Floats) -> Booleans:
    """Which columns can move without changing any row."""
    _, values, vectors = np.linalg.svd(table, full_matrices=len(table) < table.shape[1])
    rank = int((values > _NEGLIGIBLE * values[0]).sum())
    return np.asarray((abs(vectors[rank:]) > _NEGLIGIBLE).any(axis=0))


def _certify(table: Floats, sizes: Floats, caps: Floats, balance: Floats) -> Floats:
    """The lower and the upper limits of all columns. They are infinite if the check fails."""
    size = table.shape[1]
    targets = np.vstack([-np.eye(size), np.eye(size)])
    # In these units all rows have the same weight, and the same room below their limits.
    table, sizes, caps = table * balance[:, None], sizes * balance[:, None], caps * balance
    inverse = np.linalg.pinv(table)
    level = (1 - inverse.T @ table.sum(axis=0)).clip(_NEGLIGIBLE)  # Less its own residual.
    weights = targets @ inverse
    weights = (weights + (-weights / level).max(axis=1, keepdims=True) * level).clip(0.0)
    most = weights @ caps + ROUNDING * (weights @ abs(caps)) + UNDERFLOW
    residual = abs(weights @ table - targets) + 2 * ROUNDING * (weights @ sizes)
    units = abs(most).reshape(2, size).max(axis=0)
    units += _LEAST_UNIT * units.max()
    if not (residual @ units <= _MOST_RESIDUAL * np.tile(units, 2)).all():
        return np.repeat([[-math.inf], [math.inf]], size, axis=1)
    most += (1 + ROUNDING) * (residual @ units) / (1 - _MOST_RESIDUAL)
    return np.asarray(most.reshape(2, size) * [[-1], [1]])
