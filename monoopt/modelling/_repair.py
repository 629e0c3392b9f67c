"""Proposes points near a solver's solution that may meet the constraints. None is trusted.

`repairs` moves a solution inwards. `boundary_points` is for a point on the very boundary, which a
solver only comes near.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from monoopt._arrays import Booleans, Floats, Indices
from monoopt.conic.cones import Cones, pack, triangle, unpack
from monoopt.modelling._form import ConicForm

# Tuning: every point is checked, so these trade only time against the chance of finding a design.
# A slack or an eigenvalue above this counts as room to move.
_LEAST_FREE_SLACK = 1e-6
# A violation above this is no solver's noise, and so not worth a repair.
_LARGEST_REPAIRED = 1e-5
# The shares of the way by which a solution is moved towards the centre, in turn.
_RETREATS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
# The sizes below which its entries are taken for zero, in turn.
_ZEROING_SIZES = (0.0, 1e-8, 1e-6, 1e-4)
# The steps of the Gauss-Newton method.
_MOST_STEPS = 24
# The decimals of a number that a user might have written.
_DECIMALS = 4
# How near to such a number an entry is taken to be it. A solver finds a root's zero less sharply.
_SOLVER_NOISES, _NEWTON_NOISE = (1e-6, 0.0, 1e-2), 1e-13


def repairs(form: ConicForm, z: Floats, centre: Floats | None) -> Iterator[Floats]:
    """Yield copies of `z`, put on its tight constraints and moved towards a feasible `centre`."""
    cones, slack = form.cones, form.slack(z if centre is None else centre)
    if centre is None:
        yield z
        if (cones.margins(slack + _LARGEST_REPAIRED * cones.interior())[cones.zero :] < 0).any():
            return
    distinct = {np.count_nonzero(np.abs(z) >= size): size for size in reversed(_ZEROING_SIZES)}
    for faces in _faces(form, slack):
        for negligible in sorted(distinct.values()):
            moved = _project_onto_faces(form, faces, np.where(np.abs(z) < negligible, 0.0, z))
            if centre is None:
                yield moved
            else:
                yield from (moved + share * (centre - moved) for share in _RETREATS)


def _faces(form: ConicForm, slack: Floats) -> Iterator[Any]:
    """Yield matrices whose product with a slack should vanish.

    The equalities come first. They are joined by the inequalities and eigenvectors that `slack`
    has crossed, and then by those that it is near.
    """
    from scipy import sparse

    cones = form.cones
    rows = sparse.eye_array(cones.rows, format="csr")

    def stacked(tight: Indices, nulls: list[Floats]) -> Any:
        pairs = zip(nulls, cones.matrices, strict=True)
        products = [_products(null) @ rows[span] for null, (_, span) in pairs]
        return sparse.vstack([rows[tight], *products], format="csr")

    yield rows[: cones.zero]
    spectra = [np.linalg.eigh(unpack(slack[span], order)) for order, span in cones.matrices]
    for room in (0.0, _LEAST_FREE_SLACK):
        crossed = cones.zero + np.flatnonzero(slack[cones.zero : cones.linear] < room)
        tight = np.append(np.arange(cones.zero), crossed)
        nulls = [vectors[:, values < room] for values, vectors in spectra]
        yield stacked(tight, nulls)
    if len(tight) and any(null.size for null in nulls):
        yield stacked(tight, _forced_null_vectors(form, tight, nulls))


def _products(vectors: Floats) -> Any:
    """Return the map from a packed matrix to its products with the columns of `vectors`."""
    from scipy import sparse

    order = len(vectors)
    rows, columns, weights = triangle(order)
    places = np.empty((order, order), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    unpacking = sparse.diags_array(1 / weights, format="csr")[places.ravel()]
    return sparse.kron(sparse.eye_array(order), vectors.T, format="csr") @ unpacking


def _forced_null_vectors(form: ConicForm, tight: Indices, nulls: list[Floats]) -> list[Floats]:
    """Return the null vectors near `nulls` that linear rows force, as `h @ W @ h == 0` does `h`.

    A solver finds only half their digits. The rest follow from the multipliers that make those
    rows and the semidefinite blocks cancel, which is one step of facial reduction.
    """
    from scipy import sparse

    data = sparse.hstack([form.matrix, sparse.csr_array(form.offset[:, None])], format="csr").T
    y, used = np.zeros(form.cones.rows), tight
    for null, (_, span) in zip(nulls, form.cones.matrices, strict=True):
        if null.size:
            y[span], used = pack(null @ null.T), np.r_[used, span]
    for rows in (tight, used, used):
        y[rows] -= _least_squares(data[:, rows], data @ y)
    return [
        np.linalg.eigh(-unpack(y[span], order))[1][:, : null.shape[1]]
        for null, (order, span) in zip(nulls, form.cones.matrices, strict=True)
    ]


def _project_onto_faces(form: ConicForm, faces: Any, z: Floats) -> Floats:
    """Return the point on the faces that is nearest to `z` and has the same zeros."""
    free = np.flatnonzero(z)
    if faces.shape[0] and len(free):
        matrix, z = (faces @ form.matrix)[:, free], z.copy()
        for _ in range(2):  # The second pass removes what the first one's tolerance left.
            z[free] += _least_squares(matrix, faces @ form.slack(z))
    return z


def _least_squares(matrix: Any, target: Floats) -> Floats:
    """Return the shortest vector that `matrix` maps nearest to `target`, to about six digits."""
    from scipy.sparse.linalg import lsqr

    return np.asarray(lsqr(matrix, target, iter_lim=100 + 4 * matrix.shape[1])[0])


def boundary_points(form: ConicForm, z: Floats, fixed: Booleans, units: Floats) -> Iterator[Floats]:
    """Yield points near `z` that keep its `fixed` entries and lie on the constraints it crosses.

    Round numbers come first, since they meet round constraints without any rounding.
    """
    for noise in _SOLVER_NOISES:
        start, is_round = _rounded(z, fixed, units, noise, decimals=0)
        moved = _gauss_newton(form, start, np.flatnonzero(~is_round))
        yield _rounded(moved, fixed, units, _NEWTON_NOISE, _DECIMALS)[0]
        yield moved


def _rounded(
    z: Floats, fixed: Booleans, units: Floats, noise: float, decimals: int
) -> tuple[Floats, Booleans]:
    """Round the entries that are nearly round in the user's units. Return `z`, and which are."""
    nearest = np.where(fixed, z, np.round(z * units, decimals) / units + 0.0)
    is_round = fixed | (np.abs(nearest - z) < noise * np.maximum(np.abs(z), 1))
    return np.where(is_round, nearest, z), is_round


def _gauss_newton(form: ConicForm, z: Floats, free: Any) -> Floats:
    """Move the `free` entries onto the equalities, and onto every block that has been crossed."""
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
        z[free] += _least_squares(planes @ columns, misses)
        before = size
    return z


def _supporting_planes(cones: Cones, slack: Floats, tight: Booleans) -> Any:
    """Return rows whose product with a nearby slack vanishes on the edges of the tight blocks."""
    from scipy import sparse

    tables: list[Any] = [sparse.eye_array(cones.linear, format="csr")[tight[: cones.linear]]]
    for (cone, rows), is_tight in zip(cones.curved, tight[cones.linear :], strict=True):
        tables.append(cone.normals(slack[rows]) if is_tight else np.zeros((0, len(slack[rows]))))
    return sparse.csr_array(sparse.block_diag(tables))
