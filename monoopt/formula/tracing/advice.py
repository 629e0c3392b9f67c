"""What to say of a ufunc that cannot be traced. Samples show whether wrapping it would be true."""

from typing import Any, NoReturn

import numpy as np

from monoopt.formula.graph import refuse
from monoopt.formula.tracing.arrays import objects
from monoopt.formula.tracing.terms import form_of

# Tuning: these only choose the advice. A wrapped function is checked again as it is used.
_SAMPLES = 257
_MOST_ENTRIES = 20
_FAR = 100.0  # How far the samples go where an argument has no limit.
_REWRITE = "write it with the operations that can"


def refuse_ufunc(ufunc: np.ufunc, inputs: Any) -> NoReturn:
    """Refuse a call of a ufunc that has no rule."""
    mends = {_REWRITE}
    if ufunc.nout == 1 and ufunc.signature is None:
        columns = (it.ravel()[:_MOST_ENTRIES] for it in np.broadcast_arrays(*map(objects, inputs)))
        mends = {_mend(ufunc, scalars) for scalars in zip(*columns, strict=True)} - {""}
    mend = mends.pop() if len(mends) == 1 else _REWRITE
    refuse(f"{ufunc.__name__.lstrip('_')} cannot be traced; {mend}")


def _mend(ufunc: np.ufunc, scalars: tuple[Any, ...]) -> str:
    """The advice for one entry, or none if it is constant."""
    forms = [form for scalar in scalars if (form := form_of(scalar)) is not None]
    varying = [form for form in forms if form.weights]
    if len(forms) < len(scalars) or len(varying) > 1:
        return _REWRITE
    if not varying:
        return ""
    low, high = varying[0].limits()
    low = low if np.isfinite(low) else min(high, 0.0) - _FAR
    points = np.linspace(low, high if np.isfinite(high) else max(low, 0.0) + _FAR, _SAMPLES)
    try:
        steps = np.diff(ufunc(*(points if it.weights else it.constant for it in forms)))
    except TypeError:  # It takes no floats.
        return _REWRITE
    if steps.dtype.kind != "f" or np.isnan(steps).any():
        return _REWRITE
    for word, is_monotonic in (("increasing", steps >= 0), ("decreasing", steps <= 0)):
        if is_monotonic.all():
            return f"it seems to be {word} on this box, and if so, wrap it with monoopt.{word}"
    return f"it is not monotonic on this box, so {_REWRITE}"
