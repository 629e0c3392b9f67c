"""Tables with a variable index. A function of tables of one index is again one table.

So the gain `abs(h @ F[:, k]) ** 2` of a codebook's beam is one atom, whatever the antennas. Each
entry of such a table is an interval, which carries the rounding of the steps that made it.
"""

import functools
import itertools
import math
import sys
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from monoopt._arrays import Floats
from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import Entries, Node, current
from monoopt.formula.loading import kernel

# Soundness: as `INTERVAL_ROUNDING`, for one call of the C library.
_ROUNDING = 2e-15
# These are monotonic in each argument on either side of zero, so their extremes are easily found.
_FOLDED = frozenset(
    [
        "absolute",
        "divide",
        "exp",
        "exp2",
        "fabs",
        "hypot",
        "log",
        "log10",
        "log1p",
        "log2",
        "maximum",
        "minimum",
        "multiply",
        "power",
        "reciprocal",
        "sqrt",
        "square",
    ]
)


def table(index: Node, first: int, lows: Floats, highs: Floats) -> LinearForm:
    """Entry `index - first`. An index outside the table gives the entry at that end."""
    if (lows == highs[0]).all() and (highs == highs[0]).all():
        return LinearForm(float(lows[0]))
    starts, ends = _places(first, len(lows))
    form = atom(kernel.Piecewise, index, starts, ends, tuple(lows.tolist()), tuple(highs.tolist()))
    current().tables[form.node()] = Entries(index, first, lows, highs)
    if (np.floor(lows) == highs).all():
        current().whole.add(form.node())
    return form


@functools.lru_cache(maxsize=8)
def _places(first: int, count: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    places = [float(k) for k in range(first, first + count)]
    return (-math.inf, *places[1:]), (*places[:-1], math.inf)


def _grid(entries: Entries) -> tuple[Node, int, int]:
    return entries.index, entries.first, len(entries.lows)


def entries_of(form: LinearForm) -> Entries | None:
    """The form as one table, if it is a sum of tables of one index."""
    tables = current().tables
    if not (form.weights and form.weights.keys() <= tables.keys()):
        return None
    parts = [tables[node] for node in form.weights]
    if len(set(map(_grid, parts))) > 1:
        return None
    weights = np.array(list(form.weights.values()))[:, None]
    ends = weights * [it.lows for it in parts], weights * [it.highs for it in parts]
    lows, highs = np.minimum(*ends), np.maximum(*ends)
    is_exact = form.is_whole() or (form.size == 0 and weights.tolist() == [[1]])
    share = 0.0 if is_exact else (len(parts) + 4) * sys.float_info.epsilon  # As in `Linear`.
    least = form.constant + lows.sum(0) - share * (form.size + abs(lows).sum(0))
    most = form.constant + highs.sum(0) + share * (form.size + abs(highs).sum(0))
    return Entries(parts[0].index, parts[0].first, least, most)


def merged(form: LinearForm) -> LinearForm:
    """`form`, with one table for each index."""
    if not (tables := current().tables):
        return form
    groups = defaultdict[object, dict[Node, float]](dict)
    for node in form.weights:
        if node in tables:
            groups[_grid(tables[node])][node] = form.weights[node]
    for weights in groups.values():
        part = LinearForm(0.0, weights, has_fractions=form.has_fractions)
        if len(weights) > 1 and (it := entries_of(part)) and np.isfinite(it.highs - it.lows).all():
            form = form - part + table(it.index, it.first, it.lows, it.highs)
    return form


def folded(name: str, forms: Sequence[LinearForm]) -> LinearForm | None:
    """A function of constants and of tables of one index, if all its entries are finite."""
    if not current().tables or name not in _FOLDED:
        return None
    parts = [entries_of(form) for form in forms if form.weights]
    grids = {it and _grid(it) for it in parts}
    if len(grids) != 1 or (first := parts[0]) is None:
        return None
    found = iter(it for it in parts if it)
    candidates = [_extremes(next(found)) if it.weights else [it.constant] for it in forms]
    values = np.array([getattr(np, name)(*corner) for corner in itertools.product(*candidates)])
    if not np.isfinite(values).all():
        return None
    lows, highs = values.min(0), values.max(0)
    is_exact = name in ("absolute", "fabs", "maximum", "minimum") or (
        name in ("multiply", "square") and all(it.is_whole() for it in forms)
    )
    share = 0.0 if is_exact else _ROUNDING
    return table(first.index, first.first, lows - share * abs(lows), highs + share * abs(highs))


def _extremes(entries: Entries) -> list[Floats]:
    return [entries.lows, entries.highs, np.clip(0.0, entries.lows, entries.highs)]
