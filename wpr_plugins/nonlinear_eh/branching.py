"""Spatial branch-and-bound on the harvesters' inputs, with concave envelopes as relaxations."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Self

import attrs
import numpy as np

from monoopt import Member
from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.harvest import LinearHarvest
from wpr_plugins.exact.layout import INFORMATION
from wpr_plugins.exact.oracle import RelaySet
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.relaxations import RelayRelaxation, cannot_branch
from wpr_plugins.exact.repair import Allocation, Repair
from wpr_plugins.model.network import harvests_linearly
from wpr_plugins.nonlinear_eh.envelope import Envelope
from wpr_plugins.nonlinear_eh.hulls.cells import covering_cells
from wpr_plugins.scheme import Task

# A gap that so many covers leave is one that the solver cannot resolve, or could take hours.
_MOST_COVERS, _MOST_RECOVERIES = 200, 3
_LEAST_SECOND_BEAM = 1e-9
_NO_BRANCHING = (
    "polyblock and brb do not branch on this harvester's curve, so their gap may stay wide; "
    "leave the algorithm out, or choose 'cuts'"
)


@attrs.define(eq=False)
class BranchingSet(RelaySet):
    """A relay set that also splits its `Envelope`, if it has one, and covers its beams by cells.

    Attributes:
        spent: The work on cells, which all nodes of a search share.
    """

    spent: Counter[str] = attrs.field(factory=Counter, kw_only=True)

    def branch(self, relaxed: Member) -> Sequence[RelaySet]:
        """Split what overstates more: the envelope of the curves, or several beams for one."""
        if children := super().branch(relaxed):
            return children
        repair: Repair = relaxed.design
        splits = [] if self.harvest.is_exact else [(repair.on_true_curves(), self._by_envelope)]
        if not (repair.needs_one_beam or self.formulation.reduced.hap.has_one_best_beam):
            splits.append((repair.with_one_beam(), self._by_cells))
        splits.sort(key=lambda split: -self.loss(split[0], relaxed))
        for true, split in splits:
            if not self.is_as_good(true, relaxed) and (children := split(repair, true)):
                return children
        return ()

    def recover(self, relaxed: Member) -> Iterator[Member]:
        """See `Relaxation.recover`. Cells lie close together, so the best few stand for all."""
        self.spent["recoveries"] += self.walls is not None
        if self.walls is None or self.spent["recoveries"] <= _MOST_RECOVERIES:
            yield from super().recover(relaxed)

    def _by_envelope(self, repair: Repair, true: Allocation) -> list[Self]:
        """Of the intervals with room, split that whose envelope overstates a signal most."""
        assert isinstance(self.harvest, Envelope)
        promised = repair.relaxed
        overstated = promised.amplitude - true.amplitude
        for relay in np.argsort(-overstated)[: np.count_nonzero(overstated > 0)].tolist():
            if envelopes := self.harvest.split(relay, float(promised.inputs[relay])):
                return [self.with_harvest(envelope) for envelope in envelopes]
        return []

    def _by_cells(self, repair: Repair, true: Allocation) -> list[Self]:
        """Cells that hold every single beam, and not the draft's covariance."""
        covariance, whole = repair.draft.covariances[INFORMATION], self._to_split_beams(repair)
        has_two = factorize(covariance, _LEAST_SECOND_BEAM).shape[1] > 1
        if whole is None or not has_two or self.spent["covers"] >= _MOST_COVERS:
            return []
        self.spent["covers"] += 1
        kept = [] if self.walls is None else [self.walls]
        return [
            self._child(walls=np.concatenate([*kept, walls]), subspaces=whole)
            for walls in covering_cells(covariance)
        ]


class EnvelopeBranching(RelayRelaxation):
    """Takes every network, as even one with linear harvesters may need cells."""

    name = "envelopes"
    summary = "Branches on the input of each nonlinear harvester"

    def fits(self, task: Task) -> bool:
        """See `RelayRelaxation.fits`."""
        return True

    def region(self, task: Task, formulation: Formulation) -> RelaySet:
        """See `RelayRelaxation.region`."""
        if formulation.reduced.is_linear:  # Any other harvesters are at relays that are dead.
            return BranchingSet.whole(task, formulation, LinearHarvest(formulation.reduced))
        envelope = Envelope.whole(formulation.reduced, task.solver)
        return BranchingSet.whole(task, formulation, envelope)

    def caveat(self, task: Task) -> str:
        """See `RelayRelaxation.caveat`."""
        if cannot_branch(task) and not harvests_linearly(task.network) and _needs_branching(task):
            return _NO_BRANCHING
        return super().caveat(task)


def _needs_branching(task: Task) -> bool:
    """Whether the first envelope lies above the harvester's curve by more than rounding."""
    reduced = ReducedNetwork(task.network)
    if reduced.relays == 0:
        return False
    envelope = Envelope.whole(reduced, task.solver)
    samples = np.outer(np.geomspace(1e-6, 1, 128), reduced.most_received)
    return any((envelope.output(row) > reduced.harvest(row) * (1 + 1e-9)).any() for row in samples)
