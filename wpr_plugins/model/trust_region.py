"""The trust-region subproblem: the largest `2 Re eᴴb - eᴴAe` with `‖e‖ <= r`.

Given the eigenvalues of A, `best_multiplier` finds the μ of its solution `(A + μ I) e = b`.

A chance constraint has `A = Lᴴ D L` and `b = Lᴴ D u`, and the eigenvalues cost a second at 1,000
relays. So `projected_spectrum` works in a small subspace, as the generalised Lanczos method does
(Gould, Lucidi, Roma and Toint, 1999). It grows by one residual at a time, which costs only
products with L.

The function is concave, so with `g = b - Ae` nothing in the ball passes its value at e by more
than `2 (r ‖g‖ - Re gᴴe)`. That proves when the subspace is large enough.
"""

import math

import numpy as np

from wpr_plugins.model.fields import Complexes, Floats

# Soundness:
# A projection understates a level that is scaled to at least 1 by no more than this. It stops only
# once the gap above is at most SHORTFALL r², and the level holds the maximum divided by r².
# `ChanceConstraint.load` adds it back, so any value is safe. A smaller one costs more steps.
SHORTFALL = 1e-13

# Tuning:
# A subspace of this size is given up, and all eigenvalues are computed instead.
_MOST_STEPS = 150
# Newton's method stops after so many steps, or this near its root. Every μ errs on the safe side,
# so these trade only time against tightness.
_NEWTON_STEPS, _NEWTON_TOLERANCE = 50, 1e-9
# Up to this many terms are summed faster by a loop than by NumPy.
_MOST_IN_A_LOOP = 16
# μ starts no lower than this, so that a zero eigenvalue divides nothing by zero.
_LEAST_MULTIPLIER = 1e-16


def best_multiplier(values: Floats, weights: Floats) -> float:
    """Return the μ that minimises `μ + Σ weights / (values + μ)`, for data of order one or less.

    This is Newton's method on the secular equation (Moré and Sorensen, "Computing a trust region
    step", 1983). It starts below the root, and rises to it.
    """
    multiplier = max(float((np.sqrt(weights) - values).max()), _LEAST_MULTIPLIER)
    is_short = len(values) <= _MOST_IN_A_LOOP
    pairs = list(zip(values.tolist(), weights.tolist(), strict=True)) if is_short else []
    for _ in range(_NEWTON_STEPS):
        total = slope = 0.0
        for value, weight in pairs:
            term = weight / (shifted := value + multiplier) / shifted
            total, slope = total + term, slope + term / shifted
        if not is_short:
            inverse = 1 / (values + multiplier)
            terms = weights * inverse * inverse
            total, slope = float(terms.sum()), float(terms @ inverse)
        if total <= 1 + _NEWTON_TOLERANCE:
            break
        multiplier += total * (math.sqrt(total) - 1) / slope
    return multiplier


def best_multipliers(values: Floats, weights: Floats) -> Floats:
    """Return `best_multiplier` for each row of `weights`. With one term, its start is the root."""
    if len(values) == 1:
        return np.asarray(np.maximum(np.sqrt(weights[:, 0]) - values, _LEAST_MULTIPLIER))
    return np.array([best_multiplier(values, row) for row in weights])


def projected_spectrum(
    factor: Complexes,
    mean: Complexes,
    power: Floats,
    odds: float,
    start: Complexes,
) -> tuple[Floats, Complexes, Complexes] | None:
    """Return the Ritz values of A, and b and L in the basis of its Ritz vectors, or `None`.

    `None` means that no small subspace was proven large enough.

    Args:
        factor: L.
        mean: u.
        power: The diagonal of D.
        odds: r².
        start: A guess at the direction of e.
    """
    basis, images = (np.empty((_MOST_STEPS, size), complex) for size in factor.shape[::-1])
    projected = np.empty((_MOST_STEPS, _MOST_STEPS), complex)
    direction = start if start.any() else np.ones_like(start)
    for last in range(_MOST_STEPS):
        for _ in range(2):  # Gram-Schmidt needs a second pass.
            before = np.linalg.norm(direction)
            direction = direction - (basis[:last] @ direction.conj()).conj() @ basis[:last]
        # If that pass removes much too, only rounding is left. It would skew the basis, so that
        # e could leave the ball, and a tangent cut off designs that are allowed.
        if not (length := np.linalg.norm(direction)) > before / 2:
            return None
        basis[last] = direction / length
        images[last] = factor @ basis[last]
        known = images[: last + 1]
        projected[last, : last + 1] = known @ (power * images[last].conj())
        values, vectors = np.linalg.eigh(projected[: last + 1, : last + 1], UPLO="L")
        values = np.maximum(values, 0)
        coefficients = (known @ (power * mean.conj()) @ vectors).conj()
        multiplier = best_multiplier(values, np.abs(coefficients) ** 2 / odds)
        step = vectors @ (coefficients / (values + multiplier))
        gradient = ((power * (mean - step @ known)).conj() @ factor).conj()
        covered = multiplier * (float(np.vdot(step, step).real) + odds)
        if 2 * math.sqrt(odds) * np.linalg.norm(gradient) - covered <= SHORTFALL * odds:
            return values, coefficients, known.T @ vectors
        direction = gradient
    return None
