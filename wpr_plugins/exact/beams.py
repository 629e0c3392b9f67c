"""From a covariance to beams, by rank reduction (Huang and Palomar, 2010).

Only what each relay receives matters. While r beams have more real degrees of freedom, r², than
there are relays, their covariance can move unnoticed until one eigenvalue is zero.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from monoopt import InputError
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.network import Network

# Tuning:
# By default an eigenvalue below this share of the largest counts as rounding, and gives no beam.
_NEGLIGIBLE_EIGENVALUE_SHARE = 1e-13
# A step is divided by at least this, so that a direction with no negative eigenvalue is harmless.
_LEAST_EIGENVALUE = 1e-100


def squares(rows: Complexes | Floats) -> Floats:
    """Returns the squared norm of each row."""
    return np.asarray(np.vecdot(rows, rows).real)


def factorize(covariance: Complexes, negligible: float = _NEGLIGIBLE_EIGENVALUE_SHARE) -> Complexes:
    """Returns beams, as columns from weak to strong, for the positive part of a covariance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > negligible * max(values[-1], 0)
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def reduce_rank(
    beams: Complexes,
    channels: Complexes,
    weights: Floats | None = None,
    lengths: Floats | float = 1.0,
) -> Complexes:
    """Returns at most `sqrt(relays)` beams that give each relay the same, with no more power.

    With `weights`, they keep `weights @ received` instead of each received power. The power of a
    beam w is `‖lengths * w‖²`.
    """
    most = max(math.isqrt(len(channels if weights is None else weights)), 1)
    beams = factorize(beams @ beams.conj().T)
    while beams.shape[1] > most:
        merged = _drop_one(beams[:, : most + 1], channels, weights, lengths)
        beams = np.hstack([merged, beams[:, most + 1 :]])
    return beams


def one_beam(beams: Complexes, channels: Complexes) -> Complexes:
    """Returns one beam of unit norm, from which up to three relays receive no less."""
    return strongest(reduce_rank(beams, channels))


def strongest(beams: Complexes) -> Complexes:
    """Returns the direction, of unit norm, in which these beams send most."""
    return np.asarray(np.linalg.eigh(beams @ beams.conj().T)[1][:, -1])


def random_mixtures(count: int, beams: int) -> Complexes:
    """Returns `count` rows of weights on that many beams, for Gaussian randomisation.

    Every second row has phases alone, which suit orthogonal channels. The draws are seeded.
    """
    weights = np.random.default_rng(0).normal(size=(count, beams, 2)) @ np.array([1, 1j])
    weights[::2] /= np.abs(weights[::2])
    return np.asarray(weights)


def single_beam(network: Network, covariance: ArrayLike) -> Complexes:
    """One beam of unit norm in place of a covariance W, by rank reduction.

    If `tr W <= 1`, up to three relays each receive at least `P f_nᴴ W f_n` from it. With more
    relays it is the strongest beam of a covariance that does so.
    """
    matrix, order = np.asarray(covariance, dtype=complex), network.antennas
    if matrix.shape != (order, order) or not np.isfinite(matrix).all():
        raise InputError("covariance", f"give a finite {order} by {order} matrix")
    return one_beam(factorize(matrix), network.hap_to_relay)


def _drop_one(
    beams: Complexes, channels: Complexes, weights: Floats | None, lengths: Floats | float
) -> Complexes:
    """Move the covariance of these beams in a direction that no relay notices, to its boundary."""
    count = beams.shape[1]
    heard = channels.conj() @ beams
    products = (heard[:, :, None] * heard.conj()[:, None, :]).reshape(-1, count**2)
    products = products if weights is None else weights @ products
    products /= np.maximum(np.abs(products).max(axis=1, keepdims=True), np.finfo(float).tiny)
    # A real matrix stands for a Hermitian one: its symmetric part plus i times its skew part.
    unnoticed = np.linalg.svd(products.real - products.imag)[2][-1].reshape(count, count)
    direction = unnoticed + unnoticed.T + 1j * (unnoticed - unnoticed.T)
    sent = (beams.T * lengths).T
    if np.vdot(sent, sent @ direction).real > 0:
        direction = -direction
    values, vectors = np.linalg.eigh(direction)
    shares = 1 + values[1:] / max(-values[0], _LEAST_EIGENVALUE)
    return np.asarray(beams @ (vectors[:, 1:] * np.sqrt(np.maximum(shares, 0))))
