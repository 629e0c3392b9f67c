"""Bound tightening: a node's amplitudes, its harvesters' inputs and the cuts limit each other."""

import attrs
import numpy as np

from wpr_plugins.exact.arrays.intervals import Amplitudes
from wpr_plugins.exact.arrays.rows import BeamCuts
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import INFORMATION
from wpr_plugins.exact.node import RelayNode
from wpr_plugins.exact.reduced import ROOM


def tightened(node: RelayNode, cuts: BeamCuts, formulation: Formulation) -> RelayNode:
    """Returns a node with the same designs, and intervals that are no wider.

    Under power splitting, no harvester takes in more than the square of its relay's amplitude.
    """
    amplitudes = node.amplitudes or Amplitudes.root(cuts.antennas)
    harvest, norms, relays = node.harvest, cuts.antennas.norms, formulation.reduced.relays
    if is_split := formulation.harvest_phase == INFORMATION:
        floors = np.pad(harvest.floor, (0, len(norms) - relays))
        amplitudes = amplitudes.above(np.sqrt(floors) / norms)
    if not formulation.energy_weight:
        amplitudes = cuts.tightened(amplitudes)
    if is_split:
        harvest = harvest.below((amplitudes.high * norms)[:relays] ** 2 * ROOM)
    return attrs.evolve(node, amplitudes=amplitudes if node.amplitudes else None, harvest=harvest)
