"""What a relay receives at worst, if the HAP knows its channel f only up to `‖Δ‖ <= r`.

With the eigenpairs (λ_i, q_i) of W and `c_i = |q_iᴴ f|²`, the least of `(f + Δ)ᴴ W (f + Δ)` is

    max over μ >= 0 of  Σ c_i λ_i μ / (λ_i + μ) - μ r²

That is a trust-region problem, and every μ errs on the safe side. For one beam w it is
`(|fᴴ w| - r ‖w‖)²`, or 0 if the difference is negative.
"""

import numpy as np

from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.trust_region import best_multipliers


def least_of_one_beam(amplitudes: Floats, radii: Floats, norm: Floats | float) -> Floats:
    """Return the least power from one beam w of this norm, where `|fᴴ w| = amplitudes`."""
    return np.asarray(np.maximum(amplitudes - radii * norm, 0) ** 2)


def worst_case(channels: Complexes, radii: Floats, beams: Complexes) -> tuple[Floats, Complexes]:
    """Return each channel's least power from the columns of `beams`, and the Δ that gives it."""
    axes, spread, _ = np.linalg.svd(beams, full_matrices=False)
    parts, errors = channels @ axes.conj(), np.zeros(channels.shape, dtype=complex)
    least = np.abs(parts * spread) ** 2 @ np.ones(len(spread))
    if len(turned := np.flatnonzero((radii > 0) & (least > 0))):
        radii = radii[turned]
        values, scaled = (spread / spread[0]) ** 2, parts[turned] / radii[:, None]
        multipliers = best_multipliers(values, np.abs(scaled * values) ** 2)
        steps = scaled * values / (values + multipliers[:, None])
        duals = multipliers * ((scaled.conj() * steps).real.sum(axis=1) - 1)
        least[turned] = np.maximum(duals, 0) * (radii * spread[0]) ** 2
        lengths = radii / np.maximum(np.linalg.norm(steps, axis=1), 1)
        errors[turned] = -lengths[:, None] * (steps @ axes.T)
    return least, errors
