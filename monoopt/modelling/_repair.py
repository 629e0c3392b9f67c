"""Points near a solver's solution that may meet the constraints to rounding. None is trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.conic.cones import pack, triangle, unpack
from monoopt.modelling._form import Form

# A slack or an eigenvalue that counts as room.
_ROOM = 1e-6
# A violation that is no solver's noise, and so not worth a repair.
_HOPELESS = 1e-5
# How far to move a solution towards the centre, and which of its entries to take for zero.
_RETREATS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_NEGLIGIBLE = (0.0, 1e-8, 1e-6, 1e-4)


def repairs(form: Form, z: Floats, centre: Floats | None) -> Iterator[Floats]:
    """`z`, put on the constraints that leave no room and moved towards a feasible `centre`."""
    cones, slack = form.cones, form.slack(z if centre is None else centre)
    if centre is None:
        yield z
        if (cones.margins(slack + _HOPELESS * cones.interior())[cones.zero :] < 0).any():
            return
    distinct = {np.count_nonzero(np.abs(z) >= size): size for size in reversed(_NEGLIGIBLE)}
    for faces in _faces(form, slack):
        for negligible in sorted(distinct.values()):
            moved = _onto(form, faces, np.where(np.abs(z) < negligible, 0.0, z))
            if centre is None:
                yield moved
            else:
                yield from (moved + share * (centre - moved) for share in _RETREATS)


def _faces(form: Form, slack: Floats) -> Iterator[Any]:
    """Matrices whose product with a slack should vanish.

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
    for room in (0.0, _ROOM):
        crossed = cones.zero + np.flatnonzero(slack[cones.zero : cones.linear] < room)
        tight = np.append(np.arange(cones.zero), crossed)
        nulls = [vectors[:, values < room] for values, vectors in spectra]
        yield stacked(tight, nulls)
    if len(tight) and any(null.size for null in nulls):
        yield stacked(tight, _forced(form, tight, nulls))


def _products(vectors: Floats) -> Any:
    """The map from a packed matrix to its products with the columns of `vectors`."""
    from scipy import sparse

    order = len(vectors)
    rows, columns, weights = triangle(order)
    places = np.empty((order, order), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    unpacking = sparse.diags_array(1 / weights, format="csr")[places.ravel()]
    return sparse.kron(sparse.eye_array(order), vectors.T, format="csr") @ unpacking


def _forced(form: Form, tight: Indices, nulls: list[Floats]) -> list[Floats]:
    """The null vectors near `nulls` that linear rows force, as `h @ W @ h == 0` forces `h`.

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
        y[rows] -= least_squares(data[:, rows], data @ y)
    return [
        np.linalg.eigh(-unpack(y[span], order))[1][:, : null.shape[1]]
        for null, (order, span) in zip(nulls, form.cones.matrices, strict=True)
    ]


def _onto(form: Form, faces: Any, z: Floats) -> Floats:
    """The nearest point on the faces that has the same zeros."""
    free = np.flatnonzero(z)
    if faces.shape[0] and len(free):
        matrix, z = (faces @ form.matrix)[:, free], z.copy()
        for _ in range(2):  # The second pass removes what the first one's tolerance left.
            z[free] += least_squares(matrix, faces @ form.slack(z))
    return z


def least_squares(matrix: Any, target: Floats) -> Floats:
    """The shortest vector that `matrix` maps nearest to `target`, to about six digits."""
    from scipy.sparse.linalg import lsqr

    return np.asarray(lsqr(matrix, target, iter_lim=100 + 4 * matrix.shape[1])[0])
