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

from wpr_plugins.model.chance import ChanceConstraint, covariance_factor, variances
from wpr_plugins.model.fields import Complexes, Floats

_MOST_ENTRIES = 500_000
_LEAST_EIGENVALUE = 1e-4
_STEPS = 30
# More than the rounding in the inverse of a matrix with no smaller eigenvalue than the above.
_MARGIN = 1 - 1e-9


@attrs.frozen(eq=False)
class Subsets:
    """The relays `on`, with any `room` of those that are `free`. Both index the whole network."""

    constraint: ChanceConstraint
    on: NDArray[np.intp]
    free: NDArray[np.intp]
    room: int

    def tangent(self, power: Floats) -> Floats | None:
        """Weights that hold for all these subsets, and that `power` loads about most, if known.

        The multiplicative algorithm of optimal design finds the multiplier of each subset. Its
        shift is then shortened to fit them all, so the weights are true however far it got.
        """
        constraint, user, odds = self.constraint, self.constraint.user, self.constraint.odds
        relays = np.append(self.on, self.free)
        spread, mean = np.sqrt(variances(user)[relays]), user.mean[relays]
        share = power[relays] / max(float(constraint.base_weights @ power), 1e-300)
        pulls = share * spread * mean
        if (forms := self._forms) is None or not np.linalg.norm(pulls) > 1e-9 * odds:
            return None
        multipliers = np.full(len(forms), np.linalg.norm(pulls) / math.sqrt(odds) / len(forms))
        curvature, gains = np.diag(share * spread**2 + 1e-12), np.zeros(len(relays))
        for _ in range(_STEPS):
            step = np.linalg.solve(curvature + (multipliers @ forms).reshape(-1, len(mean)), pulls)
            lengths = np.maximum((forms @ np.outer(step.conj(), step).ravel()).real / odds, 1e-30)
            shift = spread * step * (_MARGIN / math.sqrt(max(lengths.max(), 1)))
            trial = (shift.conj() * (2 * mean - shift)).real / odds
            gains = trial if trial @ share > gains @ share else gains
            typical = max(float(multipliers @ lengths / multipliers.sum()), 1e-30)
            multipliers = np.maximum(multipliers * lengths / math.sqrt(typical), 1e-100)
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
