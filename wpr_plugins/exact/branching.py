"""The branching rules of the exact method, and the set that applies a list of them."""

import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import attrs
import numpy as np

from monoopt import Member
from wpr_plugins.exact.arrays.intervals import Amplitudes
from wpr_plugins.exact.arrays.phases import PhaseBox
from wpr_plugins.exact.arrays.separation import ArrayModel
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.layout import INFORMATION, Phase
from wpr_plugins.exact.local_search import search_one_beam
from wpr_plugins.exact.node import Chords, Harvest, RelayNode, Switches
from wpr_plugins.exact.oracle import RelaySet
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.reduced import TINY
from wpr_plugins.exact.repair import Allocation, Repair
from wpr_plugins.exact.subspace import Subspace
from wpr_plugins.model.fields import Floats
from wpr_plugins.scheme import Task

# Tuning:
# The oracle's accuracy is this share of rtol, which leaves room for several errors to add up.
_ACCURACY_SHARE = 1 / 8
# The accuracy stays between what solvers can resolve and what still gives useful cuts.
_FINEST_ACCURACY, _COARSEST_ACCURACY = 1e-9, 1e-3
# With more relays that send, or a wider span, branching on the beam is too slow to be of use.
_MOST_RELAYS_TO_SPLIT_BEAMS, _MOST_SPAN_TO_SPLIT_BEAMS = 3, 8
# Chords are split only where errors explain this share of what one beam loses. Cells do the rest.
_LEAST_CHORD_SHARE = 0.1
# Phases that need a split wait while chords explain this share of what one beam loses.
_CHORDS_BEFORE_PHASES_SHARE = 0.7
# The weight of a relay's lost SNR beside its lost amplitude. It is small, so as only to break ties.
_LOST_SNR_WEIGHT = 1e-3
# Cells lie close together, so this many local searches within cells stand for all.
_MOST_SEARCHES_IN_CELLS = 3


class BranchingRule(ABC):
    """One way to split a node. In each method, `relaxed.design` is a `Repair`.

    Attributes:
        stage: Rules of a lower stage are tried first. Within a stage, the larger gain goes first.
    """

    stage: ClassVar[int]

    @abstractmethod
    def gain(self, region: RelaySet, relaxed: Member) -> float:
        """Returns the value that the point owes to what this rule would tighten, or else 0."""

    @abstractmethod
    def children(self, region: RelaySet, relaxed: Member) -> list[RelayNode]:
        """Returns nodes that together hold all designs of `region.node`, or none if it cannot."""


class SwitchRule(BranchingRule):
    """Turns on, or off, the relay that gains most from being on in part."""

    stage = 0

    def gain(self, region: RelaySet, relaxed: Member) -> float:
        """See `BranchingRule.gain`."""
        repair: Repair = relaxed.design
        if (switches := region.node.switches) is None or not switches.free.any():
            return 0.0
        return region.loss(repair.with_whole_relays(), relaxed)

    def children(self, region: RelaySet, relaxed: Member) -> list[RelayNode]:
        """See `BranchingRule.children`."""
        repair: Repair = relaxed.design
        switches, shares = region.node.switches, repair.solution.shares
        assert switches is not None
        assert shares is not None
        gains = repair.relaxed.amplitude * (1 - shares)
        relay = int(np.argmax(np.where(switches.free, gains, -1)))
        return [attrs.evolve(region.node, switches=it) for it in switches.split(relay)]


class ChordRule(BranchingRule):
    """Splits the alignment of the relay that gains most from several beams, under errors."""

    stage = 1

    def gain(self, region: RelaySet, relaxed: Member) -> float:
        """See `BranchingRule.gain`."""
        repair: Repair = relaxed.design
        if not (region.formulation.reduced.hap.is_uncertain and may_split_beams(region, repair)):
            return 0.0
        return region.loss(self._on_curves(region, repair), relaxed)

    def children(self, region: RelaySet, relaxed: Member) -> list[RelayNode]:
        """See `BranchingRule.children`."""
        repair: Repair = relaxed.design
        true, chords = self._on_curves(region, repair), self._chords(region)
        whole_loss = region.loss(repair.with_one_beam, relaxed)
        if region.loss(true, relaxed) < _LEAST_CHORD_SHARE * whole_loss:
            return []
        # What a relay loses is amplitude, or else the SNR that kept its noise low.
        (beams, delivered), promised = repair.any_rank, repair.relaxed.amplitude
        lost = 1 - chords.of_one_beam(beams) / np.maximum(delivered, TINY)
        gains = promised - true.amplitude + _LOST_SNR_WEIGHT * promised * lost[: len(promised)]
        halves = chords.split(int(np.argmax(gains)), beams)
        return [attrs.evolve(region.node, chords=it) for it in halves]

    def _chords(self, region: RelaySet) -> Chords:
        return region.node.chords or Chords.root(region.formulation.reduced.hap)

    def _on_curves(self, region: RelaySet, repair: Repair) -> Allocation:
        """Returns the relaxed allocation, with the curves in place of their chords."""
        return repair.if_delivered(self._chords(region).of_one_beam(repair.any_rank[0]))


class AmplitudeRule(BranchingRule):
    """With many antennas, splits the amplitude whose chord overstates most, or else the phases."""

    stage = 2

    def gain(self, region: RelaySet, relaxed: Member) -> float:
        """See `BranchingRule.gain`. What only the repair loses counts too, as a last resort."""
        repair: Repair = relaxed.design
        heard = region.formulation.reduced.hap.heard(repair.beams[:, 0])
        priced, least = self._loss(region, relaxed, heard), 2 * region.allowed_loss(relaxed)
        if priced > least:
            return priced
        return min(region.loss(repair.with_one_beam, relaxed), least)

    def children(self, region: RelaySet, relaxed: Member) -> list[RelayNode]:
        """See `BranchingRule.children`."""
        repair: Repair = relaxed.design
        assert region.array is not None
        antennas, solution = region.array.antennas, repair.solution
        node = region.node.amplitudes or Amplitudes.root(antennas)
        beam, offered, rivals = solution.steered[INFORMATION]
        radiated = region.formulation.reduced.hap.radiated(beam)
        power = radiated / antennas.unit if solution.power_has_cost else 1.0
        units = antennas.norms**2 * max(power, TINY)
        on_curves = np.maximum(node.needed(offered / units), 0) ** 2 * units
        losses = [
            self._loss(region, relaxed, np.where(alone, on_curves, offered))
            for alone in np.eye(len(units), dtype=bool)
        ]
        halves = []
        if rivals is None or sum(losses) > _CHORDS_BEFORE_PHASES_SHARE * self.gain(region, relaxed):
            halves = node.split(int(np.argmax(losses)))
        if rivals is not None and not halves:
            first, second, weights = rivals
            box = node.phases or PhaseBox.around(first, int(weights.argmax()))
            halves = [attrs.evolve(node, phases=it) for it in box.split(first, second, weights)]
        return [attrs.evolve(region.node, amplitudes=it) for it in halves]

    def _loss(self, region: RelaySet, relaxed: Member, heard: Floats) -> float:
        """Returns the value that is lost if the listeners get only `heard`, at the duals' prices.

        A repair would overstate it, as it cannot share a shortfall out anew.
        """
        repair: Repair = relaxed.design
        solution, point = repair.solution, repair.relaxed
        if solution.prices is None:
            return region.loss(repair.if_delivered(heard), relaxed)
        lost = solution.prices @ np.maximum(solution.steered[INFORMATION].offered - heard, 0)
        total = solution.query.signal * point.amplitude.sum() + solution.query.direct * point.direct
        kept = max(1 - float(lost) / max(float(total), TINY), 0.0)
        lower = attrs.evolve(point, amplitude=kept * point.amplitude, direct=kept * point.direct)
        return region.loss(lower, relaxed)


def may_split_beams(region: RelaySet, repair: Repair) -> bool:
    """Returns whether the solution uses several beams, and rows against that can be afforded."""
    reduced = region.formulation.reduced
    if region.array is not None:
        return False
    if repair.is_rank_one or reduced.most_active > _MOST_RELAYS_TO_SPLIT_BEAMS:
        return False
    return region.subspaces[INFORMATION].is_whole or reduced.span <= _MOST_SPAN_TO_SPLIT_BEAMS


@attrs.define(eq=False)
class BranchingSet(RelaySet):
    """A relay set that the engine can branch on, and ask for a local search.

    Attributes:
        rules: All branching rules, in the order of their stages.
        counts: The work so far. All nodes of a search share it, as they share the rules.
    """

    rules: Sequence[BranchingRule] = attrs.field(kw_only=True)
    counts: Counter[str] = attrs.field(factory=Counter, kw_only=True)

    @classmethod
    def root(
        cls, task: Task, formulation: Formulation, harvest: Harvest, *rules: BranchingRule
    ) -> Self:
        """Returns the set that holds every design. It branches by `rules` after its own."""
        reduced, accuracy = formulation.reduced, task.options.rtol * _ACCURACY_SHARE
        switches = None
        if reduced.has_switches:
            switches = Switches.root(reduced, off=formulation.unaffordable_relays())
        subspaces: dict[Phase, Subspace] = {}
        feeds_curves = formulation.harvest_phase == INFORMATION and not reduced.is_linear
        if (array := ArrayModel.of(reduced.hap, feeds_curves=feeds_curves)) is None:
            subspaces = dict.fromkeys(formulation.phases, Subspace.first(reduced.hap.channels))
        own = SwitchRule(), ChordRule() if array is None else AmplitudeRule()
        return cls(
            formulation,
            task.solver,
            RelayNode(harvest, switches),
            PowerLimits(reduced),
            subspaces,
            min(max(accuracy, _FINEST_ACCURACY), _COARSEST_ACCURACY),
            array=array,
            rules=sorted([*own, *rules], key=lambda rule: rule.stage),
        )

    def branch(self, relaxed: Member) -> Sequence[Self]:
        """See `Relaxation.branch`. The first rule that gains enough and has children is used."""
        allowed = self.allowed_loss(relaxed)
        for _, rules in itertools.groupby(self.rules, key=lambda rule: rule.stage):
            gains = {rule: rule.gain(self, relaxed) for rule in rules}
            for rule in sorted(gains, key=gains.__getitem__, reverse=True):
                if gains[rule] <= allowed:
                    break
                if children := rule.children(self, relaxed):
                    return [self.at(child) for child in children]
        return ()

    def recover(self, relaxed: Member) -> Iterator[Member]:
        """See `Relaxation.recover`."""
        if self.array is not None:  # Each of its solves has been steered to one beam.
            return
        if self.node.cell is not None:
            self.counts["searches in cells"] += 1
            if self.counts["searches in cells"] > _MOST_SEARCHES_IN_CELLS:
                return
        yield from search_one_beam(self, relaxed)
