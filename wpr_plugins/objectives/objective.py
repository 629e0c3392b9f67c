"""What every objective provides."""

from abc import ABC, abstractmethod

import numpy as np

from monoopt import InputError, Polytope
from wpr_plugins.model.design import Constraint, Design, Evaluation
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.network import Network

# Tuning:
# An objective is checked at these shares of the largest SNR, and at these time shares. A finer grid
# finds more falls, and delays every solve.
_SAMPLED_SNRS = np.append(0, np.geomspace(1e-6, 1, 48))
_SAMPLED_SHARES = np.append([1e-3, 1e-2], np.linspace(0.025, 0.5, 20))
# A fall within these tolerances is taken for rounding in the user's formula.
_FALL_RTOL, _FALL_ATOL = 1e-9, 1e-12
# `least_time_share` returns one of these. A finer grid would give a slightly smaller box.
_SHORT_SHARES = 0.5 ** np.arange(2.0, 60.0)


class Objective(ABC):
    """A figure to maximise. Only `of` is required.

    Attributes:
        name: What summaries and plots call it.
        unit: Its unit.
    """

    name: str = "value"
    unit: str = ""

    @abstractmethod
    def of(self, snr: Floats, time_share: Floats) -> Floats:
        """Returns its value at each SNR and time share t. It never falls when either rises."""

    def value(self, design: Design, evaluation: Evaluation) -> float:
        """Returns its value for a design that the physical model has evaluated."""
        return float(self.of(np.array([evaluation.snr]), np.array([design.time_share]))[0])

    def constraints(self, evaluation: Evaluation) -> tuple[Constraint, ...]:
        """Returns what it demands of a design beyond the physical model."""
        return ()

    def _radiation_weight(self, network: Network) -> float:
        """See `radiation_weight`."""
        return 0.0

    def least_time_share(self, snr: float, value: float) -> float:
        """Returns a time share below which no design with at most this SNR beats `value`."""
        too_short = self.of(np.full(len(_SHORT_SHARES), snr), _SHORT_SHARES) <= value
        if not too_short.any() and value <= self.of(np.zeros(1), np.full(1, 0.5))[0]:
            raise InputError(
                "objective",
                f"{self.name!r} is no higher with the best single relay than with none, so no "
                "charging time can be ruled out; let it rise with the SNR from zero on",
            )
        if not too_short.any():
            raise InputError(
                "objective",
                f"{self.name!r} does not fall enough with the time share, so charging for ever "
                "would be best; make it fall, as t log2(1 + SNR) does",
            )
        return float(_SHORT_SHARES[np.argmax(too_short)])

    def polytope(self, axes: tuple[str, ...], extent: Floats) -> Polytope | None:
        """Returns a scheme's box as a polytope that maximises this objective fast, if there is one.

        Args:
            axes: The scheme's coordinates, such as `("V", "-X")`.
            extent: How far the box reaches from zero along each.
        """
        return None


def radiation_weight(objective: Objective, network: Network) -> float:
    """Returns the β in the objective's time share `1 / (2 + τ + β tr(W + Ŵ))`, usually 0."""
    return objective._radiation_weight(network)


def check_objective(objective: Objective, most_snr: float) -> None:
    """Refuse an objective that is seen to fall, because every bound rests on its rising."""
    snr, share = np.meshgrid(most_snr * _SAMPLED_SNRS, _SAMPLED_SHARES, indexing="ij")
    with np.errstate(divide="ignore"):
        values = np.asarray(objective.of(snr.flatten(), share.flatten()))
    if values.shape != (snr.size,) or values.dtype.kind not in "biuf" or np.isnan(values).any():
        reason = f"{objective.name!r} must give an array with one number, not NaN, for each SNR"
        raise InputError("objective", reason)
    grid = values.reshape(snr.shape).astype(float)
    for rows, variable in ((grid, "SNR"), (grid.T, "time share")):
        if (
            (rows[1:] < rows[:-1]) & ~np.isclose(rows[1:], rows[:-1], _FALL_RTOL, _FALL_ATOL)
        ).any():
            reason = f"{objective.name!r} falls as the {variable} rises; give one that never does"
            raise InputError("objective", reason)
