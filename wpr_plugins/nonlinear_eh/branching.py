"""Spatial branch-and-bound on the harvesters' inputs and on the beam.

This adds two rules to those of `exact.branching`.
"""

import attrs
import numpy as np

from monoopt import Algorithm, Member
from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.branching import BranchingRule, BranchingSet, may_split_beams
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import INFORMATION
from wpr_plugins.exact.node import LinearHarvest, RelayNode
from wpr_plugins.exact.oracle import RelaySet
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Repair
from wpr_plugins.exact.scheme import RelayRelaxation, cannot_branch
from wpr_plugins.model.network import harvests_linearly
from wpr_plugins.nonlinear_eh.choice import default_search
from wpr_plugins.nonlinear_eh.envelope import Envelope
from wpr_plugins.nonlinear_eh.hulls.cells import covering_cells
from wpr_plugins.scheme import Task

# Tuning:
# A search splits into cells at most this often. A gap that is left then is one that the solver
# cannot resolve, or that could take hours.
_MOST_CELL_SPLITS = 200
# A second beam with less than this share of the first one's power is the solver's error.
_LEAST_SECOND_BEAM_SHARE = 1e-9
# The warning below is given if the envelope passes the curve by this factor at one of these shares
# of the largest input. More samples miss fewer bends.
_LEAST_OVERSTATEMENT, _SAMPLED_SHARES = 1 + 1e-9, np.geomspace(1e-6, 1, 128)

_NO_BRANCHING = (
    "polyblock and brb do not branch on this harvester's curve, so their gap may stay wide; "
    "leave the algorithm out, or choose 'cuts'"
)


class EnvelopeRule(BranchingRule):
    """Splits the inputs of the harvester whose envelope overstates its relay's signal most."""

    stage = 2

    def gain(self, region: RelaySet, relaxed: Member) -> float:
        """See `BranchingRule.gain`."""
        repair: Repair = relaxed.design
        return 0.0 if region.node.harvest.is_exact else region.loss(repair.on_true_curves, relaxed)

    def children(self, region: RelaySet, relaxed: Member) -> list[RelayNode]:
        """See `BranchingRule.children`. It passes over intervals that have no room."""
        repair: Repair = relaxed.design
        envelope, promised = region.node.harvest, repair.relaxed
        assert isinstance(envelope, Envelope)
        overstated = promised.amplitude - repair.on_true_curves.amplitude
        for relay in np.argsort(-overstated)[: np.count_nonzero(overstated > 0)].tolist():
            if halves := envelope.split(relay, float(promised.inputs[relay])):
                return [attrs.evolve(region.node, harvest=it) for it in halves]
        return []


class CellRule(BranchingRule):
    """Covers all single beams by cells, none of which holds the solution's covariance."""

    stage = 2

    def __init__(self) -> None:
        self._splits = 0

    def gain(self, region: RelaySet, relaxed: Member) -> float:
        """See `BranchingRule.gain`."""
        repair: Repair = relaxed.design
        if repair.is_rank_one or region.formulation.reduced.hap.has_one_best_beam:
            return 0.0
        return region.loss(repair.with_one_beam, relaxed)

    def children(self, region: RelaySet, relaxed: Member) -> list[RelayNode]:
        """See `BranchingRule.children`."""
        repair: Repair = relaxed.design
        if not may_split_beams(region, repair) or self._splits >= _MOST_CELL_SPLITS:
            return []
        covariance, node = repair.solution.covariances[INFORMATION], region.node
        if factorize(covariance, _LEAST_SECOND_BEAM_SHARE).shape[1] < 2:
            return []
        self._splits += 1
        kept = [] if node.cell is None else [node.cell]
        return [
            attrs.evolve(node, cell=np.concatenate([*kept, rows]))
            for rows in covering_cells(covariance)
        ]


class BranchingRelaxation(RelayRelaxation):
    """Takes every network, as even one with linear harvesters may need cells."""

    name = "branching"
    summary = "Branches on nonlinear harvesters, and between a covariance and one beam"

    def fits(self, task: Task) -> bool:
        """See `RelayRelaxation.fits`."""
        return True

    def region(self, task: Task, formulation: Formulation) -> BranchingSet:
        """See `RelayRelaxation.region`. Only the harvesters of live relays count."""
        reduced = formulation.reduced
        harvest = (
            LinearHarvest(reduced) if reduced.is_linear else Envelope.root(reduced, task.solver)
        )
        return BranchingSet.root(task, formulation, harvest, EnvelopeRule(), CellRule())

    def algorithm(self, task: Task, region: BranchingSet) -> Algorithm | str:
        """See `RelayRelaxation.algorithm`."""
        return default_search(task, region)

    def caveat(self, task: Task) -> str:
        """See `RelayRelaxation.caveat`."""
        if cannot_branch(task) and not harvests_linearly(task.network) and _needs_branching(task):
            return _NO_BRANCHING
        return super().caveat(task)


def _needs_branching(task: Task) -> bool:
    """Returns whether the first envelope lies above the harvester's curve by more than rounding."""
    reduced = ReducedNetwork(task.network)
    if reduced.relays == 0:
        return False
    envelope = Envelope.root(reduced, task.solver)
    samples = np.outer(_SAMPLED_SHARES, reduced.most_received)
    return any(
        (envelope.output(row) > reduced.harvest(row) * _LEAST_OVERSTATEMENT).any()
        for row in samples
    )
