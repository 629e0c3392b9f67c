"""The points that a scheme can reach, as a normal set that the engine can question."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np

import monoopt
from monoopt import Answer, HalfSpace, Member, Options, Status, Verdict
from monoopt.conic import ConicSolver
from wpr_plugins.exact.beams import random_mixtures
from wpr_plugins.exact.chords import Chords
from wpr_plugins.exact.findings import Findings
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.harvest import Harvest
from wpr_plugins.exact.layout import INFORMATION, Phase, Query
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.program import RelayProgram, Solved
from wpr_plugins.exact.questions import Oracle
from wpr_plugins.exact.repair import Allocation, Draft, Repair
from wpr_plugins.exact.restriction import Restriction
from wpr_plugins.exact.subspace import Subspace
from wpr_plugins.exact.switches import Switches
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.scheme import Task

_ROUNDS = 100
# With more relays that send, or a wider span, branching on the beam is too slow to be of use.
_MOST_FOR_ONE_BEAM, _WIDEST_SPAN = 3, 8
# Chords are split only where errors explain this much of what one beam loses.
_LEAST_SHARE = 0.1
_RANDOM_BEAMS = 512
_REFINED_BEAMS = 3
_REFINEMENTS = 30
_FINAL_ITERATIONS = 40


@attrs.define(eq=False)
class RelaySet(Oracle):
    """All that a scheme reaches with any number of information beams and a concave harvest.

    With a linear harvester, no switches and up to three quadratic forms of the beam, that is
    exactly what real designs reach.

    Attributes:
        switches: Which relays are on, if that matters.
        accuracy: The relative error that the search can bear.
        chords: How well the beam is aimed at each relay, once errors have made that matter.
        walls: Matrices G with `tr(G W) >= 0`, once the information beam is held to a cell. Like
            `chords` they are not priced, so they need the whole span as that beam's subspace.
        anchor: If given, the set holds only what single beams near this one reach.
    """

    formulation: Formulation
    solver: ConicSolver
    harvest: Harvest
    switches: Switches | None
    power_limits: PowerLimits
    accuracy: float
    subspaces: dict[Phase, Subspace]
    chords: Chords | None = None
    walls: Complexes | None = None
    anchor: Complexes | None = None
    _is_fresh: bool = True
    _program: RelayProgram | None = attrs.field(default=None, init=False)

    @classmethod
    def whole(cls, task: Task, formulation: Formulation, harvest: Harvest) -> Self:
        """The set that holds every design."""
        reduced, accuracy = formulation.reduced, min(max(task.options.rtol / 8, 1e-9), 1e-3)
        subspaces = dict.fromkeys(formulation.phases, Subspace.first(reduced.hap.channels))
        switches = Switches.first(reduced, formulation.hopeless) if reduced.has_switches else None
        limits = PowerLimits(reduced)
        return cls(formulation, task.solver, harvest, switches, limits, accuracy, subspaces)

    def with_harvest(self, harvest: Harvest) -> Self:
        """The set under a tighter harvest."""
        return self._child(harvest=harvest)

    def _child(self, **changes: Any) -> Self:
        child = attrs.evolve(self, **changes)
        child._program = self._program if child.subspaces is self.subspaces else None
        return child

    def answer(self, point: Floats, *, along_gradient: bool) -> Answer:
        """See `Oracle.answer`."""
        if point[0] <= 0 and not (point * self.formulation.is_gain > 0).any():
            return Answer(Verdict.INSIDE)
        if point[0] > 0 and self._is_silent:
            return Answer(Verdict.OUTSIDE, cuts=[HalfSpace(np.eye(len(point))[0], 0.0)])
        cuts = self.formulation.free_cuts(point)
        findings = Findings(self.formulation, point, self.accuracy)
        for guess in self._guesses([] if cuts else [point]) if along_gradient else ():
            self._solve(findings, self.formulation.gradient_query(guess))
            if not cuts and (
                findings.is_inside or (findings.is_outside and self._suffice(findings))
            ):
                return findings.answer()
        if cuts:
            found = findings.answer()
            return Answer(Verdict.OUTSIDE, found.member, [*cuts, *found.cuts], found.relaxed)
        query = self.formulation.query(point)
        draft = self._solve(findings, query)
        if not findings.suffice and self.harvest.is_out_of_reach:
            findings.add_cut(self.formulation.empty_cut())
        if not findings.suffice:
            self._solve(findings, query, guide=draft)
        return findings.answer()

    def branch(self, relaxed: Member) -> Sequence["RelaySet"]:
        """See `Relaxation.branch`. A concave harvest leaves nothing to split."""
        return self._by_switches(relaxed) or self._by_chords(relaxed)

    def _by_switches(self, relaxed: Member) -> list[Self]:
        """Decide about the relay that gains most from being on in part, if any does."""
        repair: Repair = relaxed.design
        if self.switches is None or not (free := self.switches.free).any():
            return []
        if self.is_as_good(repair.with_whole_relays(), relaxed):
            return []
        assert repair.draft.shares is not None
        gains = repair.relaxed.amplitude * (1 - repair.draft.shares)
        relay = int(np.argmax(np.where(free, gains, -1)))
        return [
            self._child(switches=switches, power_limits=self.power_limits.branched())
            for switches in self.switches.branches(relay)
        ]

    def _by_chords(self, relaxed: Member) -> list[Self]:
        """Split at the relay that gains most from several beams."""
        repair: Repair = relaxed.design
        reduced = self.formulation.reduced
        if not reduced.hap.is_uncertain or (whole := self._to_split_beams(repair)) is None:
            return []
        chords, beams = self.chords or Chords.whole(reduced.hap), repair.any_rank[0]
        true = repair.if_delivered(chords.of_one_beam(beams))
        if self.is_as_good(true, relaxed):
            return []
        if self.loss(true, relaxed) < _LEAST_SHARE * self.loss(repair.with_one_beam(), relaxed):
            return []
        # What a relay loses is amplitude, or else the SNR that kept its noise low.
        lost = 1 - chords.of_one_beam(beams) / np.maximum(repair.any_rank[1], 1e-300)
        promised = repair.relaxed.amplitude
        gains = promised - true.amplitude + 1e-3 * promised * lost[: reduced.relays]
        branches = chords.branches(int(np.argmax(gains)), beams)
        return [self._child(chords=it, subspaces=whole) for it in branches]

    def _to_split_beams(self, repair: Repair) -> dict[Phase, Subspace] | None:
        """The subspaces of children that limit the information beam, unless that is futile."""
        reduced = self.formulation.reduced
        if repair.needs_one_beam or reduced.most_active > _MOST_FOR_ONE_BEAM:
            return None
        if self.subspaces[INFORMATION].is_whole:
            return self.subspaces
        whole = Subspace(np.eye(reduced.span, dtype=complex))
        return self.subspaces | {INFORMATION: whole} if reduced.span <= _WIDEST_SPAN else None

    def is_as_good(self, allocation: Allocation, relaxed: Member) -> bool:
        """Whether it falls short of a relaxed point by no more than the search can bear."""
        return self.loss(allocation, relaxed) <= self.accuracy * abs(
            self.formulation.value(relaxed)
        )

    def loss(self, allocation: Allocation, relaxed: Member) -> float:
        """How far its value is below that of a relaxed point."""
        formulation = self.formulation
        return formulation.value(relaxed) - formulation.value(formulation.member(allocation))

    def recover(self, relaxed: Member) -> Iterator[Member]:
        """Find one information beam: draw some, refine the best, and choose X and τ anew."""
        repair: Repair = relaxed.design
        if repair.needs_one_beam or self.anchor is not None:
            return
        if self.is_as_good(repair.with_one_beam(), relaxed):
            return
        used = {
            phase: Subspace.used_by(covariance, self.formulation.reduced.hap)
            for phase, covariance in repair.draft.covariances.items()
            if phase != INFORMATION
        }
        near = attrs.evolve(self, chords=None, walls=None, subspaces=self.subspaces | used)
        best = self.formulation.member(repair.real())
        for beam in (best.design.beam, *_promising_beams(repair)):
            for member in near._refine(beam, repair.draft):
                best = max(best, member, key=self.formulation.value)
                yield member
        nearby = Restriction(
            attrs.evolve(near, anchor=best.design.beam), best, self.formulation.is_gain
        )
        options = Options(rtol=self.accuracy, atol=0, iteration_limit=_FINAL_ITERATIONS)
        result = monoopt.solve(self.formulation.problem(nearby, best), "cuts", options)
        yield max(nearby.members, key=self.formulation.value)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt

    @property
    def _is_silent(self) -> bool:
        asleep = self.harvest.asleep
        return bool((asleep if self.switches is None else asleep | self.switches.off).all())

    def _suffice(self, findings: Findings) -> bool:
        """Where relays are still to be chosen, a branch tends to gain more than a closer cut."""
        return findings.suffice or (self.switches is not None and findings.is_outside)

    def _guesses(self, points: list[Floats]) -> list[Floats]:
        """Where to take the gradient. A search's first point is much further off than the start."""
        start, is_fresh, self._is_fresh = self.formulation.start.x, self._is_fresh, False
        return [start, *points] if is_fresh and start[0] > 0 else points

    def _refine(self, beam: Complexes, draft: Draft) -> Iterator[Member]:
        """Successive convex approximation of the solve that gave the draft."""
        query, value = draft.query, -math.inf
        point = self.formulation.point(1e100, query.noise, query.charging, 1e100)
        for _ in range(_REFINEMENTS):
            findings = Findings(self.formulation, point, self.accuracy)
            attrs.evolve(self, anchor=beam)._solve(findings, query)
            if findings.member is None:
                return
            yield findings.member
            previous, value = value, self.formulation.value(findings.member)
            if value - previous <= self.accuracy / 4 * abs(value):
                return
            beam = findings.member.design.beam

    def _solve(self, findings: Findings, query: Query, guide: Draft | None = None) -> Draft | None:
        """Solve, and again for as long as tangents or directions are missing."""
        for rounds in range(1, _ROUNDS):
            solved = self._current_program().solve(self.solver, query, guide)
            self._record(findings, query, solved)
            allowance = findings.allowance / 4
            is_coarse = solved.draft is not None and self.power_limits.tighten(
                solved.draft.power, allowance, self.switches
            )
            for phase, (reduced_cost, columns) in solved.pricing.items():
                if reduced_cost > self.accuracy / 16:
                    self._add_columns(phase, solved.draft, columns, rounds)
                is_coarse |= reduced_cost > allowance
            if not is_coarse or self._suffice(findings):
                break
        return solved.draft

    def _record(self, findings: Findings, query: Query, solved: Solved) -> None:
        formulation, reduced = self.formulation, self.formulation.reduced
        if solved.bound is not None:
            findings.add_cut(formulation.cut(solved.bound, query))
        if solved.draft is None:
            return
        repair = formulation.repair(reduced, self.harvest, solved.draft, self.accuracy)
        is_exact = (
            self.harvest.is_exact
            and (repair.needs_one_beam or reduced.hap.has_one_best_beam)
            and (self.switches is None or not self.switches.free.any())
        )
        relaxed = None if is_exact else formulation.member(repair.relaxed, repair)
        findings.add_points(formulation.member(real := repair.real()), relaxed)
        if reduced.most_direct and not findings.is_inside:
            findings.add_points(formulation.member(formulation.without_relays(real.beam)), None)

    def _add_columns(
        self, phase: Phase, draft: Draft | None, columns: Complexes, rounds: int
    ) -> None:
        subspace, hap = self.subspaces[phase], self.formulation.reduced.hap
        if draft is not None:
            subspace = Subspace.used_by(draft.covariances[phase], hap)
        improved = subspace.extended(columns, self.subspaces[phase], 2 + rounds, hap)
        self.subspaces = self.subspaces | {phase: improved}
        self._program = None

    def _current_program(self) -> RelayProgram:
        if self._program is None or self._program.tangents < len(self.power_limits.tangents):
            self._program = RelayProgram(
                self.formulation,
                self.harvest,
                self.switches,
                self.chords,
                self.walls,
                self.power_limits,
                self.subspaces,
                self.anchor,
            )
        self._program = self._program.for_node(self.harvest, self.switches, self.chords, self.walls)
        return self._program


def _promising_beams(repair: Repair) -> Complexes:
    """The best of many random mixtures of the draft's beams. The draws are always the same."""
    beams, snr = repair.mixtures(random_mixtures(_RANDOM_BEAMS, repair.beams.shape[1]))
    return np.asarray(beams[np.argsort(-snr)[:_REFINED_BEAMS]])
