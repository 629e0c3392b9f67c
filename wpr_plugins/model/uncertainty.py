"""What a relay receives at worst, if the HAP knows its channel f only up to `‖Δ‖ <= r`.

With the eigenpairs (λ_i, q_i) of W and `c_i = |q_iᴴ f|²`, the least of `(f + Δ)ᴴ W (f + Δ)` is

    max over μ >= 0 of  Σ c_i λ_i μ / (λ_i + μ) - μ r²

That is a trust-region problem, and every μ errs on the safe side. For one beam w it is
`(|fᴴ w| - r ‖w‖)²`, or 0 if the difference is negative.
"""

import numpy as np

from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.trust_region import best_multiplier


def least_of_one_beam(amplitudes: Floats, radii: Floats, norm: Floats | float) -> Floats:
    """Return the least power from one beam w of this norm, where `|fᴴ w| = amplitudes`."""
    return np.asarray(np.maximum(amplitudes - radii * norm, 0) ** 2)


def worst_case(channels: Complexes, radii: Floats, beams: Complexes) -> tuple[Floats, Complexes]:
    """Return each channel's least power from the columns of `beams`, and the Δ that gives it."""
    axes, spread, _ = np.linalg.svd(beams, full_matrices=False)
    parts, errors = channels @ axes.conj(), np.zeros(channels.shape, dtype=complex)
    least = np.abs(parts * spread) ** 2 @ np.ones(len(spread))
    for relay in np.flatnonzero((radii > 0) & (least > 0)):
        values, scaled = (spread / spread[0]) ** 2, parts[relay] / radii[relay]
        multiplier = best_multiplier(values, np.abs(scaled * values) ** 2)
        step = scaled * values / (values + multiplier)
        dual = multiplier * (float(np.vdot(scaled, step).real) - 1)
        least[relay] = max(dual, 0) * (radii[relay] * spread[0]) ** 2
        errors[relay] = -radii[relay] * (axes @ step) / max(float(np.linalg.norm(step)), 1)
    return least, errors
