"""Proves the signs that a layer assumes. Unproven, they would shrink the set, and so the bound."""

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.modelling._form import ConicForm
from monoopt.modelling._limits import implied_limits
from monoopt.modelling._source import Source

# Soundness: a row states a factor's sign if, both being normalised, their entries agree to this
# share. This engineering margin must exceed the few roundings of compiling and normalising, about
# 1e-15, and does so tenfold. A factor can then be negative only by that share of its terms.
_PARALLEL_RTOL = 1e-14


def check_premises(source: Source, lower: Floats) -> None:
    """Refuse the model unless its other constraints, and `point >= lower`, imply each premise."""
    if not source.premises:
        return
    doubted = {id(premise.item) for premise in source.premises}
    kept = np.array([id(entry) not in doubted for entry in source.point], dtype=bool)
    factors = [factor for premise in source.premises for factor in premise.factors]
    rest = type(source)(
        [item for item in source.constraints if id(item) not in doubted],
        [entry for entry in source.point if id(entry) not in doubted] + [-f for f in factors],
    )
    floor = lower[np.repeat(kept, source.sizes)]
    form = rest.compile().with_floor(floor)
    columns = form.coordinates[len(floor) :]
    lows = -implied_limits(form)[1][columns]
    signed = (lows >= 0) | _are_stated(form, len(floor))
    ends = np.cumsum(rest.sizes[int(kept.sum()) :])[:-1]
    verdicts = zip(np.split(signed, ends), np.split(lows > 0, ends), strict=True)
    for premise in source.premises:
        own = [next(verdicts) for _ in premise.factors]
        known = [is_signed.all() for is_signed, _ in own]
        settled = any(above.all() for _, above in own) or (premise.positive and any(known))
        if not (all(known) or settled):
            raise premise.refusal


def _are_stated(form: ConicForm, first: int) -> Booleans:
    """Return, for each factor, whether one linear row says that it is not negative."""
    linear = form.cones.linear
    rows = np.column_stack([-form.matrix[:linear].toarray(), form.offset[:linear]])
    rows = np.vstack([rows, -rows[: form.cones.zero]])
    columns = form.coordinates[first:]
    # A factor `f` is in one row, as `-f - coordinate >= 0`.
    own = np.argmax(rows[:, columns] != 0, axis=0)
    factors, rows = -rows[own], np.delete(rows, own, axis=0)
    factors[:, columns] = 0
    for table in (factors, rows):
        sizes = np.abs(table[:, :-1]).max(axis=1, keepdims=True)
        table /= np.where(sizes > 0, sizes, 1)
    return np.array(
        [
            (
                np.isclose(rows[:, :-1], factor[:-1], _PARALLEL_RTOL, 0).all(axis=1)
                & (rows[:, -1] <= factor[-1] + _PARALLEL_RTOL * abs(factor[-1]))
            ).any()
            for factor in factors
        ]
    )
