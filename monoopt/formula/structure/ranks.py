"""When a semidefinite X can give way to some `x x'` that serves as well, and how to find that x.

Only then is the joint range of quadratic forms as good as its convex hull. Two cases are known.
Matrices are real and symmetric, or Hermitian. This only advises: the hull holds the range anyway.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Tuning: a smaller share of the largest eigenvalue counts as zero. More takes in sets that are
# further from convex, where the gap may then stay open.
NEGLIGIBLE = 1e-10


def reduction(
    forms: list[Array], rises: list[bool], falls: list[bool]
) -> Callable[[Array], Array] | None:
    """A function from X to an x whose forms are no worse than `<Q, X>`, if one is known.

    Args:
        forms: Each of about unit size. The first is the identity.
        rises: Whether a form can gain by being higher.
        falls: Whether it can gain by being lower.
    """
    wanted = sum((form for form, it in zip(forms, rises, strict=True) if it), 0 * forms[0])
    values, vectors = np.linalg.eigh(wanted)
    is_one_gain = len(values) == 1 or values[-2] <= NEGLIGIBLE * values[-1]
    if is_one_gain and all(np.linalg.eigvalsh(form)[0] >= -NEGLIGIBLE for form in forms):
        return partial(_along, vectors[:, -1] * any(rises))
    freedom = 4 if np.iscomplexobj(wanted) else 3  # Of a matrix with two rows.
    if _rank(forms) < freedom:
        return partial(_merged, np.array(forms), 0 * wanted)
    if _rank(forms) == freedom:
        for i, form in enumerate(forms[1:], 1):
            held = forms[:i] + forms[i + 1 :]
            if rises[i] != falls[i] and _rank(held) < freedom:
                return partial(_merged, np.array(held), form if rises[i] else -form)
    return None


def _rank(forms: list[Array]) -> int:
    """How many of the forms are linearly independent."""
    return int(np.linalg.matrix_rank(np.array([form.ravel() for form in forms]), NEGLIGIBLE))


def _along(gain: Array, covariance: Array) -> Array:
    """`X h / sqrt(h' X h)` keeps the form `h h'`. It raises no semidefinite one, as `x x' <= X`."""
    vector: Array = covariance @ gain
    strength = np.vdot(gain, vector).real
    return vector / math.sqrt(strength) if strength > 0 else 0 * vector


def _merged(held: Array, wanted: Array, covariance: Array) -> Array:
    """Rank reduction (Pataki; Huang and Palomar): merge the columns of a factor of X in pairs.

    A matrix with two rows has more freedom than there are forms to hold. So some change of it holds
    them all, and one of its two signs does not lower `wanted`. It is followed to rank one.
    """
    values, vectors = np.linalg.eigh(covariance)
    columns = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, values >= NEGLIGIBLE * values[-1]]
    changes = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]], covariance.dtype)
    if np.iscomplexobj(covariance):
        changes = np.append(changes, [[[0, 1j], [-1j, 0]]], axis=0)
    vector: Array = columns[:, -1] if columns.size else 0 * values
    for column in columns.T[-2::-1]:
        pair = np.stack([vector, column], axis=1)
        effects = np.einsum("kab,cba->kc", pair.conj().T @ [*held, wanted] @ pair, changes).real
        weights = np.linalg.svd(effects[:-1])[2][-1]
        weights = weights if effects[-1] @ weights >= 0 else -weights
        (low, high), axes = np.linalg.eigh(np.tensordot(weights, changes, 1))
        if low < 0:  # The identity plus the change over `-low` has the eigenvalues 0 and this.
            vector = pair @ axes[:, 1] * np.sqrt(1 - high / low)
    return vector
