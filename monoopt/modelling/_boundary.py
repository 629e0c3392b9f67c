"""Points on the very boundary of a form, where a solver only comes near. None is trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.conic.cones import Cones
from monoopt.modelling._form import Form
from monoopt.modelling._repair import least_squares

_MOST_STEPS = 24
# The decimals of a number that a user might have written.
_DECIMALS = 4
# How near to such a number an entry is taken to be it. A solver finds a root's zero less sharply.
_SOLVER_NOISES, _NEWTON_NOISE = (1e-6, 0.0, 1e-2), 1e-13


def boundary_points(form: Form, z: Floats, fixed: Booleans, units: Floats) -> Iterator[Floats]:
    """Points near `z` with the same `fixed` entries, moved onto the constraints that they cross.

    Round numbers come first, since they meet round constraints without any rounding.
    """
    for noise in _SOLVER_NOISES:
        start, is_round = _rounded(z, fixed, units, noise, decimals=0)
        moved = _newton(form, start, np.flatnonzero(~is_round))
        yield _rounded(moved, fixed, units, _NEWTON_NOISE, _DECIMALS)[0]
        yield moved


def _rounded(
    z: Floats, fixed: Booleans, units: Floats, noise: float, decimals: int
) -> tuple[Floats, Booleans]:
    """`z` with the entries that are nearly round in the user's units made so, and which are."""
    nearest = np.where(fixed, z, np.round(z * units, decimals) / units + 0.0)
    is_round = fixed | (np.abs(nearest - z) < noise * np.maximum(np.abs(z), 1))
    return np.where(is_round, nearest, z), is_round


def _newton(form: Form, z: Floats, free: Any) -> Floats:
    """The Gauss-Newton method on the equalities and on every block that has been crossed."""
    cones, z, columns = form.cones, z.copy(), form.matrix[:, free]
    tight, before = np.arange(len(cones.sizes)) < cones.zero, np.inf
    for _ in range(_MOST_STEPS if len(free) else 0):
        slack = form.slack(z)
        crossed = (cones.margins(slack) < 0) & ~tight
        tight |= crossed
        planes = _supporting_planes(cones, slack, tight)
        misses = planes @ slack
        size = np.abs(misses).max(initial=0)
        if not (0 < size < np.inf and (crossed.any() or size < before / 2)):
            break
        z[free] += least_squares(planes @ columns, misses)
        before = size
    return z


def _supporting_planes(cones: Cones, slack: Floats, tight: Booleans) -> Any:
    """Rows whose product with a slack near this one vanishes on the edges of the tight blocks."""
    from scipy import sparse

    tables: list[Any] = [sparse.eye_array(cones.linear, format="csr")[tight[: cones.linear]]]
    for (cone, rows), is_tight in zip(cones.curved, tight[cones.linear :], strict=True):
        tables.append(cone.normals(slack[rows]) if is_tight else np.zeros((0, len(slack[rows]))))
    return sparse.csr_array(sparse.block_diag(tables))
