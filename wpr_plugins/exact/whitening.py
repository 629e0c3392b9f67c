"""Coordinates for a HAP's beams in which no covariance within its limits has a trace above 1.

The radiated power and each positive semidefinite load are at most 1, and so is their mean. The
coordinates whiten that mean. A decomposition mixes the antennas, and its rounding would drown one
that is all but switched off. So such a *faint* antenna keeps an axis of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from monoopt import InputError
from wpr_plugins.model.beam_limits import SumOfSquares
from wpr_plugins.model.fields import Complexes, Flags, Floats, watts

# Soundness:
# A direction is left out of the span if no channel has more than this share of its norm in it.
# That is the rounding of the decomposition that finds the span, and a hundredth of `ROOM`.
_LEAST_SINGULAR_VALUE = 1e-14
# Singular values are rounded by about 1e-16 times the largest. Their squares may span this many
# decibels, so the least is off by some 3e-9 of itself. A covariance in floats has no deeper null.
_DEEPEST_NULL = 150
# The basis is stretched by this, which is an engineering margin of 30 times that error.
_WHITENING_ROOM = 1 + 1e-7

# Tuning:
# An antenna is faint if its peak is below this share of the highest. Rounding costs the designs
# of one that is not faint up to 2e-15 of their power, divided by this share.
_FAINT_SHARE = 1e-7
# Nor is it faint if it adds more than this to the root of a load, as it then helps to form a null.
_MOST_FAINT_PART = 10
# A refusal suggests a null of this many decibels, which costs a design 2e-5 of its power.
_EASY_NULL = 100


class Whitening(NamedTuple):
    """A basis with orthogonal columns, and their norms.

    The antennas that are `is_mixed` share the first columns. Each other has one of the last.
    """

    basis: Complexes
    lengths: Floats
    is_mixed: Flags


def span(rows: Complexes) -> Complexes:
    """Returns an orthonormal basis, as columns, for the rows."""
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    _, strengths, basis = np.linalg.svd(rows / np.where(norms, norms, 1), full_matrices=False)
    return np.asarray(basis[strengths > _LEAST_SINGULAR_VALUE].T)


def whiten(rows: Complexes, limits: list[SumOfSquares], power: float) -> Whitening:
    """Returns coordinates for the span of `rows`, which must include those of the limits."""
    definite = [it for it in limits if (it.weights >= 0).all()]
    factors = [it.factor(power) for it in definite]
    peaks = antenna_peaks(factors, rows.shape[1])
    # The most that each antenna adds to the root of each load, or cancels of it.
    parts = np.sqrt(peaks) * np.reshape(
        [np.linalg.norm(it, axis=0) for it in factors], (-1, len(peaks))
    )
    is_mixed = (peaks >= _FAINT_SHARE * peaks.max()) | (parts > _MOST_FAINT_PART).any(axis=0)
    faint, leaks = np.sqrt(peaks[~is_mixed]), parts[:, ~is_mixed].sum(axis=1)
    factors = [it[:, is_mixed] for it in factors]
    mixed = span(rows[:, is_mixed])
    order = mixed.shape[1]
    # The other antennas alone may pass the root of a limit by what the faint ones can cancel.
    loads = [it.conj() @ mixed / (1 + leak) for it, leak in zip(factors, leaks, strict=True)]
    _, gains, axes = np.linalg.svd(np.vstack([np.eye(order), *loads]), full_matrices=False)
    rooms = np.array([it.room(power) for it in definite])
    norms = np.sqrt(rooms) * [np.linalg.norm(it) for it in factors]
    _check_depth(definite, norms, gains.min(initial=math.inf))
    basis = np.zeros((len(peaks), order + len(faint)), dtype=complex)
    basis[is_mixed, :order] = mixed @ axes.conj().T
    basis[~is_mixed, order:] = np.eye(len(faint))
    lengths = math.sqrt(1 + len(definite)) * _WHITENING_ROOM * np.append(1 / gains, faint)
    return Whitening(basis * lengths, lengths, is_mixed)


def antenna_peaks(factors: list[Complexes], antennas: int) -> Floats:
    """Returns the share of the power that the limits on a single antenna leave to each."""
    peaks = np.ones(antennas)
    for factor in factors:
        if len(used := np.flatnonzero(factor.any(axis=0))) == 1:
            peaks[used] = np.minimum(peaks[used], 1 / np.vdot(factor, factor).real)
    return peaks


def _check_depth(limits: list[SumOfSquares], norms: Floats, least_gain: float) -> None:
    """Refuse limits that forbid one direction far more than another. The norms bound the gains."""
    if np.linalg.norm(norms) <= least_gain * 10 ** (_DEEPEST_NULL / 20):
        return
    limit, depth = limits[norms.argmax()], 20 * math.log10(norms.max())
    easy = limit.limit * 10 ** ((depth - _EASY_NULL) / 10)
    raise InputError(
        "network",
        f"the limit of {limit.limit:.3g} W on {limit.name!r} asks for a null of {depth:.0f} dB, "
        f"and rounding allows {_DEEPEST_NULL} dB; raise it, say to {watts(easy)}",
    )
