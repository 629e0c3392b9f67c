"""The interference at one cellular user, and the distribution that makes it pass a limit most."""

import math

import attrs
import numpy as np

from wpr_plugins.model.chance import CellularUser, covariance_factor
from wpr_plugins.model.design import CONSTRAINT_RTOL
from wpr_plugins.model.fields import Complexes, Floats

# As in `Constraint.holds`, a limit that is met to nine digits is met.
_PASSING_LEVEL = 1 + CONSTRAINT_RTOL
# Tuning:
# The worst case is a limit of distributions. One with this share of its probability passes the
# user's limit by more than rounding.
_SHORT_OF_WORST = 1 - 1e-4
# Searches over a logarithm end here, and a smaller probability counts as 0.
_LEAST_LOG = math.log(1e-100)
# So many numbers are drawn at a time, which trades memory against calls.
_BATCH_ENTRIES = 2**20


@attrs.frozen(eq=False)
class Distribution:
    """Takes the value `points[i]` with the probability `weights[i]`."""

    points: Complexes
    weights: Floats


class Interference:
    """The interference `‖x‖²` in units of the user's limit, where `x_n = sqrt(p_n) z_n`.

    A rotation leaves that norm alone, so x is taken as `axes @ (mean + spread * e)`, with real
    vectors `mean` and `spread`, and e of zero mean and unit covariance.
    """

    def __init__(self, user: CellularUser, relay_power: Floats) -> None:
        self._user, self._power = user, relay_power
        roots = np.sqrt(relay_power / user.interference_limit)
        axes, spread, _ = np.linalg.svd(roots[:, None] * covariance_factor(user))
        mean = axes.conj().T @ (roots * user.mean)
        self._axes, self._mean = axes * np.exp(1j * np.angle(mean)), np.abs(mean)
        self._spread = np.append(spread, np.zeros(len(mean) - len(spread)))

    def worst_case_probability(self) -> float:
        """Return the most often that any distribution with the user's moments passes the limit."""
        from scipy.optimize import brentq

        def load(log_chance: float) -> float:
            level = self._user.worst_case_interference(self._power, math.exp(log_chance))
            return level / (_PASSING_LEVEL * self._user.interference_limit)

        nearly_sure = -1e-12  # At a probability of 1, the odds would be infinite.
        if not load(nearly_sure) < 1:
            return 1.0
        if load(_LEAST_LOG) <= 1:
            return 0.0
        return math.exp(brentq(lambda log: math.log(load(log)), _LEAST_LOG, nearly_sure))

    def worst_distribution(self, chance: float) -> Distribution:
        """Return the distribution of x whose `‖x‖²` is highest with the probability `chance`.

        Otherwise x rests at the lowest point that the moments allow. The high values lie on one
        sphere, in pairs along the columns of a factor of their covariance.
        """
        odds = chance / (1 - chance)
        shift = self._lowest_shift(odds)
        low, centre = self._mean + self._spread * shift, self._mean - self._spread * shift / odds
        # The high part of e has the covariance (I - shift shiftᵀ / odds) / chance. Take its root.
        bend = 1 / (odds * (1 + math.sqrt(max(1 - float(shift @ shift) / odds, 0))))
        columns = (np.eye(len(shift)) - bend * np.outer(shift, shift)) * self._spread
        columns = columns[np.linalg.norm(columns, axis=1) > 0] / math.sqrt(chance)
        high, shares = _on_one_sphere(centre, columns)
        return Distribution(
            np.vstack([low, high]) @ self._axes.T, np.append(1 - chance, chance * shares)
        )

    def worst_case_rate(self, samples: int, random: np.random.Generator) -> float:
        """Return the share of samples from the worst distribution that pass the limit."""
        chance = self.worst_case_probability() * _SHORT_OF_WORST
        if chance == 0:
            return 0.0
        distribution = self.worst_distribution(chance)
        counts = random.multinomial(samples, distribution.weights / distribution.weights.sum())
        return float(counts[_passes(distribution.points)].sum() / samples)

    def gaussian_rate(self, samples: int, random: np.random.Generator) -> float:
        """Return the share of circular Gaussian samples that pass the limit."""
        relays, passed = len(self._mean), 0
        batch = max(_BATCH_ENTRIES // relays, 1)
        for start in range(0, samples, batch):
            parts = random.normal(0, math.sqrt(0.5), (min(batch, samples - start), 2 * relays))
            passed += int(_passes(self._mean + self._spread * parts.view(complex)).sum())
        return passed / samples

    def _lowest_shift(self, odds: float) -> Floats:
        """Return the e with `‖e‖² <= odds` that makes `‖mean + spread * e‖` least."""
        from scipy.optimize import brentq

        coefficients = self._spread * self._mean
        if not coefficients.any():
            return np.zeros(len(coefficients))
        most = math.hypot(*coefficients) / math.sqrt(odds)

        def shift(log_share: float) -> Floats:
            return np.asarray(-coefficients / (self._spread**2 + most * math.exp(log_share)))

        def excess(log_share: float) -> float:
            return float(np.linalg.norm(shift(log_share))) - math.sqrt(odds)

        is_inside = excess(_LEAST_LOG) <= 0
        return shift(_LEAST_LOG if is_inside else brentq(excess, _LEAST_LOG, 1, xtol=1e-14))


def _on_one_sphere(centre: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Return points of one norm, and weights, with this mean and the covariance `Σ c cᵀ`."""
    if not len(columns):
        return centre[None], np.ones(1)
    lengths = np.linalg.norm(columns, axis=1)
    directions, variance = columns / lengths[:, None], float(lengths @ lengths)
    along = directions @ centre
    # The two steps along a direction that reach the sphere have the product `-variance`.
    far = -(along + np.copysign(np.sqrt(along**2 + variance), along))
    steps = np.array([far, -variance / far])
    weights = np.abs(steps[::-1]) / np.abs(steps).sum(axis=0) * lengths**2 / variance
    return (centre + steps[:, :, None] * directions).reshape(-1, len(centre)), weights.ravel()


def _passes(points: Complexes | Floats) -> np.ndarray:
    return np.asarray((np.abs(points) ** 2).sum(axis=1) > _PASSING_LEVEL)
