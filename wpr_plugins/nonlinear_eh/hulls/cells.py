"""Branching between a covariance and one beam.

Let `B = [u_1 / sqrt(λ_1), u_2 / sqrt(λ_2)]ᴴ` hold W's top eigenpairs, and σ the Pauli matrices. For
a covariance C, let `t = tr(B C Bᴴ)`, and let `r = (x, y, z) = tr(σ B C Bᴴ)` be its Bloch vector.
Every single beam lies on the sphere `|r| = t`, and W at its centre.

The sphere is cut into two polar caps, `±z >= h t`, and k sectors of the band between them. A sector
has two sides, a floor, a ceiling, and a facet `d · r >= cos(π/k) sqrt(1 - h²) t`, where d points to
its middle. All are linear in C, so each is a row `tr(G C) >= 0`. The cells hold every beam, and
none holds W. The beams nearest to W mix u_1 and u_2 at some phase, and lie in the band.

Rounding may put a beam just outside its cell. Each G has unit norm, so the margin that
`pricing.lagrangian_cut` adds for each unit of its price covers that.
"""

import math

import numpy as np

from wpr_plugins.model.fields import Complexes, Floats

# Tuning: these are k and h. Any k >= 3 and 0 < h < 1 cover the sphere. More sectors cut deeper and
# make more children. A greater height makes the caps cut deeper, and the sectors less deep.
_SECTORS, _HEIGHT = 6, 0.6

# Their traces with `B C Bᴴ` are t, x, y and z.
_IDENTITY_AND_PAULI = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])])


def _cells() -> list[Floats]:
    """The rows of each cell, as weights on `(t, x, y, z)`."""
    half = math.pi / _SECTORS
    depth = math.cos(half) * math.sqrt(1 - _HEIGHT**2)
    caps = np.array([[-_HEIGHT, 0, 0, 1], [-_HEIGHT, 0, 0, -1]])

    def towards(angle: float, least: float) -> list[float]:
        return [-least, math.cos(angle), math.sin(angle), 0]

    def sector(middle: float) -> Floats:
        sides = [towards(middle + sign * (math.pi / 2 - half), 0) for sign in (1, -1)]
        return np.vstack([towards(middle, depth), sides, -caps])

    return [caps[:1], caps[1:], *(sector(2 * half * index) for index in range(_SECTORS))]


# The rows of each cell, as 2 x 2 matrices.
_FORMS = [np.tensordot(rows, _IDENTITY_AND_PAULI, 1) for rows in _cells()]


def covering_cells(covariance: Complexes) -> list[Complexes]:
    """The matrices G of each cell, of unit norm, for a covariance of rank two or more."""
    values, vectors = np.linalg.eigh(covariance)
    whitening = (vectors[:, :-3:-1] / np.sqrt(values[:-3:-1])).conj().T
    cells = [whitening.conj().T @ forms @ whitening for forms in _FORMS]
    return [rows / np.linalg.norm(rows, axis=(1, 2), keepdims=True) for rows in cells]
