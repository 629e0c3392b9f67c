"""Designs to start from, which need no solve: one relay alone, or the direct link alone."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from wpr_plugins.exact.layout import Phase, Term
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.objectives.objective import Objective

# The shares of its power that the HAP tries, if power has a cost.
_LEVELS = np.exp(-np.arange(20.0))


class _Formulation(Protocol):
    reduced: ReducedNetwork
    objective: Objective
    energy_weight: float

    @property
    def harvest_phase(self) -> Phase: ...

    def single_relay_grid(self) -> tuple[Floats, Floats, Floats]: ...

    def single_relay_feed(self, beam: Complexes, harvested: Floats) -> Any: ...

    def cost(self, charging: Any, radiated: Any) -> Any: ...

    def without_relays(self, beam: Complexes) -> Allocation: ...


def first_designs(formulation: _Formulation) -> Iterator[Allocation]:
    """The direct link at each level of power, and the best relay on a grid of choices."""
    reduced, levels = formulation.reduced, _LEVELS if formulation.energy_weight else _LEVELS[:1]
    for level in levels.tolist() if reduced.most_direct else ():
        yield formulation.without_relays(math.sqrt(level) * reduced.hap.aims[0][-1])
    if reduced.relays:
        yield _best_single_relay(formulation, levels[:, None, None])


def _best_single_relay(formulation: _Formulation, levels: Floats) -> Allocation:
    """Arrays have the axes (level, choice, relay)."""
    reduced, is_timed = formulation.reduced, formulation.harvest_phase.duration is Term.CHARGING
    beams, gains = reduced.hap.aims[0][: reduced.relays], reduced.hap.aims[1][: reduced.relays]
    charging, harvested, forwarded = (it[:, None] for it in formulation.single_relay_grid())
    inputs, snr = harvested * levels * gains, reduced.input_snr(levels * gains, forwarded)
    harvest = reduced.harvest(inputs)
    if is_timed and reduced.has_switches:  # First charge for the circuit, and a little more.
        paid = np.divide(
            reduced.circuit, harvest, out=np.zeros_like(harvest), where=harvest > 1e-200
        )
        charging = charging + paid * (1 + np.minimum(charging, 1) + 1e-3)
    power = np.clip(charging * harvest - reduced.circuit, 0, reduced.most_allowed * (1 - 1e-12))
    noise = reduced.link_gain * power / (1 + snr)
    direct = levels * (reduced.hap.heard(beams)[:, -1] if reduced.most_direct else 0.0)
    radiated = levels * (np.abs(beams * reduced.hap.lengths) ** 2).sum(axis=1)
    radiated = radiated * (1 + is_timed * charging)
    shares = 1 / (2 + formulation.cost(charging, radiated))
    values = formulation.objective.of((direct + snr * noise / (1 + noise)).ravel(), shares.ravel())
    level, choice, relay = best = np.unravel_index(np.argmax(values), snr.shape)
    alone, beam = np.arange(reduced.relays) == relay, math.sqrt(levels[level, 0, 0]) * beams[relay]
    return Allocation(
        beam=beam,
        feed=formulation.single_relay_feed(beam, alone * harvested[choice]),
        charging=float(np.broadcast_to(charging, snr.shape)[best]),
        inputs=alone * inputs[best],
        power=alone * power[best],
        amplitude=alone * math.sqrt(snr[best] * noise[best]),
        noise=float(noise[best]),
        direct=float(np.broadcast_to(direct, snr.shape)[best]),
        radiated=float(radiated[best]),
    )
