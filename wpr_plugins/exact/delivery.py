"""Turns a solution that only promises powers into one that has beams, and adds the missing cuts."""

import math

import attrs
import numpy as np

from wpr_plugins.exact.arrays.antennas import SMALL
from wpr_plugins.exact.arrays.separation import ArrayModel
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import INFORMATION, Phase
from wpr_plugins.exact.repair import ProgramSolution, Steered
from wpr_plugins.model.fields import Floats

# Tuning:
# Energy beams aim this many allowed errors above a floor, where a curve may jump.
_ABOVE_FLOOR_ERRORS = 2
# A promise may be too high by this share of its lead over the best design. More saves cuts, and
# costs nodes.
_LEAD_SHARE = 0.2
# A listener gets no beam if it adds less than this share of the error that is allowed.
_IDLE_SHARE = 0.1


class Delivery:
    """The beams for one solution.

    Args:
        allowed: The relative error in the query's objective that needs no cut.

    Attributes:
        lead: The share of the promised value by which it passes the best design's.
    """

    def __init__(
        self, array: ArrayModel, formulation: Formulation, solution: ProgramSolution, allowed: float
    ) -> None:
        self._array, self._solution, self._allowed = array, solution, allowed
        self._units, query = array.antennas.norms**2, solution.query
        amplitudes, relays = solution.amplitude * solution.node.may_send, len(solution.amplitude)
        received = solution.promises[INFORMATION][:-1] * self._units
        parts = np.append(query.signal * amplitudes, query.direct * received[relays:])
        total = max(float(parts.sum()), SMALL)
        self._counts = parts > _IDLE_SHARE * allowed * total
        # A relay that barely pays for its circuit magnifies any error in what it receives.
        self._leverage = 1.0
        if solution.prices is not None:
            self._leverage = max(float(solution.prices @ received) / total, 1.0)
        noise = float((amplitudes**2 / np.maximum(solution.input_snr, SMALL)).sum())
        point = formulation.point(
            float(amplitudes.sum()), min(noise, query.noise), query.charging, float(received[-1])
        )
        self.lead = 1 - array.best_value / max(float(formulation.values(point[None])[0]), SMALL)

    def solution(self) -> ProgramSolution:
        """Returns the solution with its beams. A promise that is too high gets a cut."""
        steered = {
            phase: self._information() if phase == INFORMATION else self._energy(phase)
            for phase in self._solution.promises
        }
        return attrs.evolve(self._solution, steered=steered)

    def _promise(self, phase: Phase) -> tuple[Floats, float]:
        """Returns what the listeners that count are promised, and the power of the beams."""
        promise, has_cost = self._solution.promises[phase], self._solution.power_has_cost
        power = min(max(float(promise[-1]), SMALL), 1.0) if has_cost else 1.0
        return np.minimum(promise[:-1], power) * self._counts, power

    def _energy(self, phase: Phase) -> Steered:
        (promised, power), harvest = self._promise(phase), self._solution.node.harvest
        relays, floors = len(harvest.floor), np.zeros(len(promised))
        floors[:relays], promised[relays:] = harvest.floor / self._units[:relays], 0
        promised = np.maximum(promised, floors)
        wanted = np.maximum(promised, floors * (1 + _ABOVE_FLOOR_ERRORS * self._allowed))
        found = self._array.covariance(phase.name, promised, wanted, power, self._allowed)
        return Steered(self._array.in_span(found.beams), wanted * found.share * self._units)

    def _information(self) -> Steered:
        array, solution, known = self._array, self._solution, len(self._array.cuts)
        (promised, power), node = self._promise(INFORMATION), solution.node.amplitudes
        # A node that must be split anyway needs no fine cuts, and a promise that loses needs none.
        allowed = max(self._allowed, _LEAD_SHARE * self.lead if node else 0) / self._leverage
        allowed = allowed if (is_needed := self.lead > 0) else 1.0
        if node is None:
            found = array.covariance(INFORMATION.name, promised, promised, power, allowed)
        else:
            needed = node.needed(promised / power) * math.sqrt(power)
            found = array.single(needed, power, allowed, node, has_cost=solution.power_has_cost)
        beam, rivals = found.beams, None
        if node is None or (is_needed and len(array.cuts) == known):
            phases = node.phases if node else None
            beam = array.beam(np.sqrt(promised), power, allowed, phases, is_rough=bool(node)).beams
        if found.rival is not None and found.weights is not None:
            angles = np.angle(array.antennas.channels.conj() @ np.c_[found.beams, found.rival]).T
            rivals = angles[0], angles[1], found.weights
        # What is tolerated counts as delivered, but only where a split of amplitudes can mend it.
        is_tolerated = not is_needed or (node is not None and found.share >= 1 - allowed)
        offered = promised * self._units * (1.0 if is_tolerated else found.share)
        return Steered(array.in_span(beam), offered, rivals)
