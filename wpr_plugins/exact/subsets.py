"""Tangents of a chance constraint that use the limit on how many relays may send.

Each shift s of the user's mean u with `sᴴ S⁻¹ s <= r²` gives a linear limit on the powers. If only
the relays in A send, it is enough that `s_Aᴴ S_AA⁻¹ s_A <= r²`. A shift that meets this for every
A that may send can be much longer, and its limit keeps a relaxation from spreading its power.
"""

import itertools
import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

from wpr_plugins.exact.reduced import TINY
from wpr_plugins.model.chance import ChanceConstraint, covariance_factor, variances
from wpr_plugins.model.fields import Complexes, Floats

# Soundness:
# Subsets whose correlation matrix has a smaller eigenvalue than this get no tangent. The largest
# is at most the subset's size k, so the inverse is then rounded by a share of about k * 1e-12.
_LEAST_EIGENVALUE = 1e-4
# The shift is shortened by this factor, an engineering margin of 1000 / k times that rounding.
_SHIFT_FACTOR = 1 - 1e-9

# Tuning:
# The subsets' matrices may hold this many numbers in all. With more, there is no such tangent.
_MOST_ENTRIES = 500_000
# More steps give a deeper tangent, and take longer.
_STEPS = 30
# Means that pull less than this share of the odds leave nothing for a shift to gain.
_LEAST_PULL_SHARE = 1e-9
# These keep the matrix regular and the iterates above zero. Any values give a true tangent.
_RIDGE, _LEAST_LENGTH, _LEAST_MULTIPLIER = 1e-12, 1e-30, 1e-100


@attrs.frozen(eq=False)
class Subsets:
    """The relays `on`, with any `room` of those that are `free`. Both index the whole network."""

    constraint: ChanceConstraint
    on: NDArray[np.intp]
    free: NDArray[np.intp]
    room: int

    def tangent(self, power: Floats) -> Floats | None:
        """Returns a tangent near `power` that holds for all these subsets, if it finds one.

        The multiplicative algorithm of optimal design finds the multiplier of each subset. Its
        shift is then shortened to fit them all, so the weights are true however far it got.
        """
        constraint, user, odds = self.constraint, self.constraint.user, self.constraint.odds
        relays = np.append(self.on, self.free)
        spread, mean = np.sqrt(variances(user)[relays]), user.mean[relays]
        share = power[relays] / max(float(constraint.base_weights @ power), TINY)
        pulls = share * spread * mean
        if (forms := self._forms) is None or not np.linalg.norm(pulls) > _LEAST_PULL_SHARE * odds:
            return None
        multipliers = np.full(len(forms), np.linalg.norm(pulls) / math.sqrt(odds) / len(forms))
        curvature, gains = np.diag(share * spread**2 + _RIDGE), np.zeros(len(relays))
        for _ in range(_STEPS):
            step = np.linalg.solve(curvature + (multipliers @ forms).reshape(-1, len(mean)), pulls)
            lengths = np.maximum(
                (forms @ np.outer(step.conj(), step).ravel()).real / odds, _LEAST_LENGTH
            )
            shift = spread * step * (_SHIFT_FACTOR / math.sqrt(max(lengths.max(), 1)))
            trial = (shift.conj() * (2 * mean - shift)).real / odds
            gains = trial if trial @ share > gains @ share else gains
            typical = max(float(multipliers @ lengths / multipliers.sum()), _LEAST_LENGTH)
            multipliers = np.maximum(multipliers * lengths / math.sqrt(typical), _LEAST_MULTIPLIER)
        weights = constraint.base_weights.copy()
        weights[relays] += gains
        return np.asarray(np.maximum(weights, 0) / user.interference_limit)

    @cached_property
    def _forms(self) -> Complexes | None:
        """A row for each subset: the inverse of its correlations, among zeros for the others."""
        fixed, count = len(self.on), len(self.on) + len(self.free)
        if not 1 < math.comb(len(self.free), self.room) <= _MOST_ENTRIES // max(count, 1) ** 2:
            return None
        relays, user = np.append(self.on, self.free), self.constraint.user
        if not (spread := np.sqrt(variances(user)[relays])).all():
            return None
        factor = covariance_factor(user)[relays] / spread[:, None]
        choices = itertools.combinations(range(fixed, count), self.room)
        chosen = np.array([(*range(fixed), *choice) for choice in choices])
        rows, columns = chosen[:, :, None], chosen[:, None, :]
        blocks = (factor @ factor.conj().T)[rows, columns]
        if np.linalg.eigvalsh(blocks).min() < _LEAST_EIGENVALUE:
            return None
        forms = np.zeros((len(chosen), count, count), dtype=complex)
        forms[np.arange(len(chosen))[:, None, None], rows, columns] = np.linalg.inv(blocks)
        return forms.reshape(len(chosen), -1)
