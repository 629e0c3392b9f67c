"""The points that a scheme can reach, as a normal set that the engine can question."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

import monoopt
from monoopt import Answer, HalfSpace, Member, Options, Relaxation, Status, Verdict
from monoopt.conic import ConicSolver
from wpr_plugins.exact.envelope import Envelope
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.program import CHARGING, CONSTANT, Draft, RelayProgram, Solved
from wpr_plugins.exact.repair import Repair
from wpr_plugins.exact.schemes import Scheme
from wpr_plugins.exact.subspace import Subspace
from wpr_plugins.model.fields import Complexes, Floats

_ROUNDS = 100
_RANDOM_BEAMS = 512
_REFINED_BEAMS = 3
_REFINEMENTS = 30
_FINAL_ITERATIONS = 40


@attrs.define(eq=False)
class _Findings:
    """The best that the solves at one point have shown."""

    point: Floats
    cut: HalfSpace | None = None
    ceiling: float = math.inf
    member: Member | None = None
    relaxed: Member | None = None

    def add_cut(self, cut: HalfSpace) -> None:
        ceiling = cut.offset - float(cut.normal[1:] @ self.point[1:])
        if ceiling < self.ceiling:
            self.cut, self.ceiling = cut, ceiling

    def add_points(self, member: Member, relaxed: Member | None) -> None:
        self.member = _higher(self.member, member)
        self.relaxed = _higher(self.relaxed, relaxed)

    def allowance(self, accuracy: float) -> float:
        """The error that does not matter here. The further out the point, the more."""
        return max(accuracy, 0.2 * (1 - self.ceiling / float(self.point[0])))

    def suffice(self, accuracy: float) -> bool:
        best = _higher(self.member, self.relaxed)
        reached = 0.0 if best is None else float(best.x[0])
        return reached >= min(float(self.point[0]), self.ceiling * (1 - self.allowance(accuracy)))

    def answer(self) -> Answer:
        verdict = Verdict.UNDECIDED
        if self.member is not None and (self.member.x >= self.point).all():
            verdict = Verdict.INSIDE
        elif self.cut is not None and self.cut.excludes(self.point):
            verdict = Verdict.OUTSIDE
        # A failed solve gives a cut that is true, but so far away that it could overflow.
        cuts = [self.cut] if self.cut and self.ceiling < 1e6 * self.point[0] else []
        return Answer(verdict, self.member, cuts, self.relaxed)


@attrs.define(eq=False)
class RelaySet(Relaxation):
    """All that a scheme reaches with any number of information beams and an envelope's harvest.

    With a linear harvester and up to three relays, that is exactly what real designs reach.

    Attributes:
        accuracy: The relative error that the search can bear.
        anchor: If given, the set holds only what single beams near this one reach.
    """

    scheme: Scheme
    solver: ConicSolver
    envelope: Envelope
    power_limits: PowerLimits
    accuracy: float
    subspaces: dict[int, Subspace]
    anchor: Complexes | None = None
    _program: RelayProgram | None = attrs.field(default=None, init=False)

    @staticmethod
    def whole(scheme: Scheme, solver: ConicSolver, accuracy: float) -> "RelaySet":
        """The set that holds every design."""
        reduced = scheme.reduced
        places = [CONSTANT, CHARGING] if scheme.switching else [CONSTANT]
        subspaces = dict.fromkeys(places, Subspace.first(reduced.channels))
        envelope, limits = Envelope.whole(reduced), PowerLimits(reduced)
        return RelaySet(scheme, solver, envelope, limits, accuracy, subspaces)

    def separate(self, point: Floats) -> Answer:
        """See `ConvexSet.separate`."""
        if point[0] <= 0:
            return Answer(Verdict.INSIDE)
        if cuts := self.scheme.free_cuts(point):
            return Answer(Verdict.OUTSIDE, cuts=cuts)
        findings = _Findings(point)
        guide = None
        for _ in range(2):
            guide = self._solve(findings, guide)
            if findings.suffice(self.accuracy):
                break
        return findings.answer()

    def branch(self, relaxed: Member) -> Sequence["RelaySet"]:
        """Split the interval of the relay whose signal the envelope overstates most."""
        if self.scheme.reduced.is_linear:
            return ()
        repair: Repair = relaxed.design
        promised, true = repair.relaxed(), repair.relaxed(true_harvester=True)
        if self._rate(self.scheme.member(true)) >= self._rate(relaxed) * (1 - self.accuracy):
            return ()
        relay = int(np.argmax(promised.amplitude - true.amplitude))
        envelopes = self.envelope.split(relay, float(promised.inputs[relay]))
        return [attrs.evolve(self, envelope=envelope) for envelope in envelopes]

    def recover(self, relaxed: Member) -> Iterator[Member]:
        """Find one information beam: draw some, refine the best, and choose X and τ anew."""
        repair: Repair = relaxed.design
        if repair.needs_one_beam or self.anchor is not None:
            return
        near = self
        if repair.draft.energy is not None:
            used = Subspace.used_by(repair.draft.energy, self.scheme.reduced.channels)
            near = attrs.evolve(self, subspaces=self.subspaces | {CHARGING: used})
        best = self.scheme.member(repair.real())
        for beam in (best.design.beam, *_promising_beams(repair)):
            for member in near._refine(beam, repair.draft):
                best = max(best, member, key=self._rate)
                yield member
        nearby = self.scheme.problem(attrs.evolve(near, anchor=best.design.beam))
        options = Options(rtol=self.accuracy, atol=0, iteration_limit=_FINAL_ITERATIONS)
        result = monoopt.solve(attrs.evolve(nearby, start=best), "cuts", options)
        if result.x is not None:
            yield Member(result.x, result.design)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt

    def _refine(self, beam: Complexes, draft: Draft) -> Iterator[Member]:
        """Successive convex approximation, at the draft's X and τ."""
        point, height = self.scheme.point(math.inf, draft.noise, draft.charging), 0.0
        for _ in range(_REFINEMENTS):
            findings = _Findings(point)
            attrs.evolve(self, anchor=beam)._solve(findings, None)
            if findings.member is None:
                return
            yield findings.member
            if findings.member.x[0] <= height * (1 + self.accuracy / 4):
                return
            beam, height = findings.member.design.beam, float(findings.member.x[0])

    def _solve(self, findings: _Findings, guide: Draft | None) -> Draft | None:
        """Solve at the findings' point, and again while tangents or directions are lacking."""
        parameters = self.scheme.parameters(findings.point)
        for rounds in range(1, _ROUNDS):
            solved = self._current_program().solve(self.solver, *parameters, guide)
            self._record(findings, solved)
            allowance = findings.allowance(self.accuracy) / 4
            lacking = solved.draft is not None and self.power_limits.tighten(
                solved.draft.power, allowance
            )
            if solved.bound is not None:
                size = abs(solved.bound @ [1, *parameters, 1])
                for place, (shortfall, earners) in solved.lacks.items():
                    if shortfall > self.accuracy / 16 * size:
                        self._improve(place, solved.draft, earners, rounds)
                    lacking |= shortfall > allowance * size
            if not lacking or findings.suffice(self.accuracy):
                break
        return solved.draft

    def _record(self, findings: _Findings, solved: Solved) -> None:
        scheme, reduced, bound = self.scheme, self.scheme.reduced, solved.bound
        if bound is not None:
            # Sending nothing is always allowed, so a negative coefficient proves the set empty.
            findings.add_cut(scheme.cut(bound if (bound >= 0).all() else np.zeros(len(bound))))
        if solved.draft is not None:
            repair = Repair(reduced, self.envelope, solved.draft, self.accuracy)
            is_exact = reduced.is_linear and (repair.needs_one_beam or reduced.relays <= 3)
            relaxed = None if is_exact else scheme.member(repair.relaxed(), repair)
            findings.add_points(scheme.member(repair.real()), relaxed)

    def _improve(self, place: int, draft: Draft | None, earners: Complexes, rounds: int) -> None:
        subspace = self.subspaces[place]
        if draft is not None:
            energy = draft.energy if place == CHARGING else None
            covariance = draft.information if energy is None else energy
            subspace = Subspace.used_by(covariance, self.scheme.reduced.channels)
        improved = subspace.extended(earners, self.subspaces[place], spare=2 + rounds)
        self.subspaces = self.subspaces | {place: improved}
        self._program = None

    def _current_program(self) -> RelayProgram:
        if self._program is None or self._program.tangents < len(self.power_limits.tangents):
            self._program = RelayProgram(
                self.scheme.reduced, self.envelope, self.power_limits, self.subspaces, self.anchor
            )
        return self._program

    def _rate(self, member: Member) -> float:
        return float(self.scheme.rate(member.x[None])[0])


def _higher(first: Member | None, second: Member | None) -> Member | None:
    return first if second is None or (first is not None and first.x[0] >= second.x[0]) else second


def _promising_beams(repair: Repair) -> Complexes:
    """The best of many random mixtures of the draft's beams. The draws are always the same."""
    shape = (_RANDOM_BEAMS, repair.beams.shape[1], 2)
    weights = np.random.default_rng(0).normal(size=shape) @ np.array([1, 1j])
    weights[::2] /= np.abs(weights[::2])  # Phases alone suit channels that are orthogonal.
    beams = weights @ repair.beams.T
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    return np.asarray(beams[np.argsort(-repair.snr_with(beams))[:_REFINED_BEAMS]])
