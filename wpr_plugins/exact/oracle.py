"""The points that one node reaches, as a convex set that the engine can question."""

import math
from abc import abstractmethod
from typing import Self

import attrs
import numpy as np

from monoopt import Answer, ConvexSet, HalfSpace, Member, Projection, Ray, Relaxation, Verdict
from monoopt.conic import ConicSolver
from wpr_plugins.exact.arrays.separation import ArrayModel
from wpr_plugins.exact.delivery import Delivery
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.interpolation import ChargingBracket
from wpr_plugins.exact.layout import INFORMATION, Phase, Query
from wpr_plugins.exact.node import RelayNode
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.program import RelayProgram, SharedProgram
from wpr_plugins.exact.reduced import TINY
from wpr_plugins.exact.repair import NEGLIGIBLE_SHARE, Allocation, ProgramSolution
from wpr_plugins.exact.subspace import Subspace
from wpr_plugins.exact.tightening import tightened
from wpr_plugins.model.fields import Complexes, Floats

# Tuning:
# A query is solved again with more tangents or columns at most this often. It ends a stall.
_MOST_ROUNDS = 100
# A cut may miss the set by this share of how far it lies below the point. A larger share saves
# solves on each cut, and needs more cuts.
_INEXACT_CUT_SHARE = 0.2
# Missing tangents, or missing columns, may each take this share of the error that is allowed.
_ROUND_ERROR_SHARE = 1 / 4
# A failed solve gives a true cut that is so far away that it could overflow. One that lies this
# many times higher than the point is dropped.
_MOST_CUT_HEIGHT = 1e6
# The first of two solves only finds the gradient for the second, for which this tolerance will do.
_FIRST_LOOK_TOLERANCE = 4e-4
# A solver may stop at this share of the accuracy. With more, more solves must be repeated in full.
# Below the least tolerance, stopping early saves too little to risk that.
_TOLERANCE_SHARE, _LEAST_TOLERANCE = 1 / 16, 1e-7
# With an X below this many times the accuracy, its price hardly matters, and one solve will do.
_LEAST_PRICED_NOISE = 10
# Seeking an array's beams costs more than a solve. It is skipped where the solve beats the best
# design by less than this many accuracies, of the eight that make the tolerance. A node that stays
# open all the same needs designs to branch on, and gets them after this many answers.
_LEAST_LEAD_ACCURACIES, _MOST_BARE_ANSWERS = 7, 3


class RelayOracle(Relaxation):
    """A set that answers all of the engine's questions by one method.

    Cutting planes gain most from a solve along the SNR's gradient. The other algorithms ask about
    one point, and gain most from the largest V at its X and τ.
    """

    @abstractmethod
    def answer(self, point: Floats, *, along_gradient: bool) -> Answer:
        """Say whether `point` is inside. The last resort is the largest V at its X and τ."""

    def separate(self, point: Floats) -> Answer:
        """See `ConvexSet.separate`."""
        return self.answer(point, along_gradient=True)

    def contains(self, point: Floats) -> Answer:
        """See `NormalSet.contains`."""
        return self.answer(point, along_gradient=False)

    def project(self, ray: Ray) -> Projection:
        """See `ConvexSet.project`."""
        return _WithoutGradient(self).project(ray)


@attrs.frozen
class _WithoutGradient(ConvexSet):
    _oracle: RelayOracle

    def separate(self, point: Floats) -> Answer:
        return self._oracle.contains(point)


@attrs.define(eq=False)
class AnswerBuilder:
    """Keeps the deepest cut and the best members of all solves about one point.

    Attributes:
        accuracy: The relative error that the search can bear.
        height: The share of the point's V, and D, that the cut allows at its X and τ.
        least_lead: A promise that leads the best design by a smaller share gets no beams.
        is_beaten: Whether that was so. The cut alone is then likely to close the node.
    """

    formulation: Formulation
    point: Floats
    accuracy: float
    cut: HalfSpace | None = None
    height: float = math.inf
    member: Member | None = None
    relaxed: Member | None = None
    is_inside: bool = False
    least_lead: float = -math.inf
    is_beaten: bool = False

    def add_cut(self, cut: HalfSpace) -> None:
        """Keep `cut` if it is the deepest so far."""
        gains = cut.normal * self.formulation.is_gain
        ceiling = cut.offset - float((cut.normal - gains) @ self.point)
        height = ceiling / max(float(gains @ self.point), TINY)
        if height < self.height:
            self.cut, self.height = cut, height

    def add_points(self, member: Member, relaxed: Member | None) -> None:
        """Keep each if it is the best so far, or proves the point inside."""
        self.is_inside = bool((member.x >= self.point).all())
        self.member = member if self.is_inside else self._better(self.member, member)
        self.relaxed = self._better(self.relaxed, relaxed)

    @property
    def is_outside(self) -> bool:
        """Whether the cut removes the point."""
        return self.cut is not None and self.cut.excludes(self.point)

    @property
    def allowed_error(self) -> float:
        """The relative error that does not matter here. It grows with the point's distance."""
        return max(self.accuracy, _INEXACT_CUT_SHARE * (1 - self.height))

    @property
    def is_tight(self) -> bool:
        """Whether the point is inside, the cut all but touches the set, or no closer one helps."""
        if self.is_inside or self.is_beaten or self.height <= 0:
            return True
        best = self._better(self.member, self.relaxed)
        if best is None or self.cut is None:
            return False
        reached = self.cut.normal * self.formulation.is_gain @ best.x
        return bool(self.cut.offset - self.cut.normal @ best.x <= self.allowed_error * reached)

    def answer(self) -> Answer:
        """Returns what has been found, in the engine's form."""
        verdict = Verdict.OUTSIDE if self.is_outside else Verdict.UNDECIDED
        cuts = [self.cut] if self.cut and self.height < _MOST_CUT_HEIGHT else []
        return Answer(
            Verdict.INSIDE if self.is_inside else verdict, self.member, cuts, self.relaxed
        )

    def _better(self, first: Member | None, second: Member | None) -> Member | None:
        if first is None or second is None:
            return first or second
        return max(first, second, key=self.formulation.value)


@attrs.define(eq=False)
class RelaySet(RelayOracle):
    """All that a scheme reaches at one node, with any number of information beams.

    With a linear harvester, no switches and up to three quadratic forms of the beam, that is
    exactly what real designs reach. A member's witness is an `Allocation`, and a relaxed point's
    is the `Repair` of the solution that gave it.

    Attributes:
        subspaces: Where each phase's covariance is sought. Column generation replaces them.
        accuracy: The relative error that the search can bear.
        anchor: If given, the set holds only what single beams near this one reach.
        array: If given, its cuts stand for the covariances, and there are no subspaces.
    """

    formulation: Formulation
    solver: ConicSolver
    node: RelayNode
    power_limits: PowerLimits
    subspaces: dict[Phase, Subspace]
    accuracy: float
    anchor: Complexes | None = None
    array: ArrayModel | None = None
    _is_first_question: bool = True
    _needs_all_digits: bool = False
    _shared: SharedProgram | None = attrs.field(default=None, init=False)
    _program: RelayProgram | None = attrs.field(default=None, init=False)
    _bracket: ChargingBracket | None = attrs.field(default=None, init=False)
    _questions: int = attrs.field(default=0, init=False)
    _known_cuts: int = attrs.field(default=0, init=False)

    def at(self, node: RelayNode) -> Self:
        """Returns the set of a child node, which starts from this one's tangents and program."""
        if self.array is not None:
            node = tightened(node, self.array.cuts, self.formulation)
        child = attrs.evolve(self, node=node)
        if node.switches is not self.node.switches:
            child.power_limits = self.power_limits.copy()
        if node.limits_beams and not self.subspaces[INFORMATION].is_whole:
            whole = Subspace.whole(self.formulation.reduced.span)
            child.subspaces = self.subspaces | {INFORMATION: whole}
        else:
            child._shared = self._shared
        return child

    def answer(self, point: Floats, *, along_gradient: bool) -> Answer:
        """See `RelayOracle.answer`. The cheapest ways to decide come first."""
        formulation = self.formulation
        if point[0] <= 0 and not (point * formulation.is_gain > 0).any():
            return Answer(Verdict.INSIDE)
        if point[0] > 0 and not self.node.may_send.any():
            return Answer(Verdict.OUTSIDE, cuts=[HalfSpace(np.eye(len(point))[0], 0.0)])
        if self._has_no_beam():
            return Answer(Verdict.OUTSIDE, cuts=[formulation.empty_cut()])
        cuts = formulation.closed_form_cuts(point)
        if along_gradient and not cuts and (answer := self._by_interpolation(point)):
            return answer
        found = AnswerBuilder(formulation, point, self.accuracy)
        self._questions += 1
        if along_gradient and self._questions <= _MOST_BARE_ANSWERS:
            found.least_lead = _LEAST_LEAD_ACCURACIES * self.accuracy
        for where in self._gradient_points(point, cuts) if along_gradient else ():
            self._solve_along_gradient(found, where)
            if not cuts and (found.is_inside or (found.is_outside and self._is_enough(found))):
                return found.answer()
        if cuts:
            answer = found.answer()
            return Answer(Verdict.OUTSIDE, answer.member, [*cuts, *answer.cuts], answer.relaxed)
        query = formulation.query(point)
        solution = self.solve(found, query)
        if not found.is_tight and self.node.harvest.is_infeasible:
            found.add_cut(formulation.empty_cut())
        if not found.is_tight:
            self.solve(found, query, earlier=solution)
        return found.answer()

    def solve(
        self,
        found: AnswerBuilder,
        query: Query,
        earlier: ProgramSolution | None = None,
        tolerance: float | None = None,
    ) -> ProgramSolution | None:
        """Solve a query, and again for as long as tangents or columns are missing.

        Every cut and member goes to `found`. Returns the last solution, if there is one.
        """
        for rounds in range(1, _MOST_ROUNDS):
            result = self._current_program().solve(self.solver, query, earlier, tolerance)
            if result.bound is not None:
                found.add_cut(self.formulation.cut(result.bound, query))
            allowed = found.allowed_error * _ROUND_ERROR_SHARE
            if result.solution is not None:
                self._record(found, result.solution, allowed)
            is_coarse = result.solution is not None and self.power_limits.tighten(
                result.solution.power, allowed, self.node.switches
            )
            is_coarse |= self._has_new_cuts()
            for phase, (reduced_cost, columns) in result.pricing.items():
                if reduced_cost > self.accuracy * NEGLIGIBLE_SHARE:
                    self._add_columns(phase, result.solution, columns, rounds)
                is_coarse |= reduced_cost > allowed
            if not is_coarse or self._is_enough(found):
                break
        return result.solution

    def loss(self, allocation: Allocation, relaxed: Member) -> float:
        """Returns how far the allocation's value is below that of a relaxed point."""
        formulation = self.formulation
        return formulation.value(relaxed) - formulation.value(formulation.member(allocation))

    def allowed_loss(self, relaxed: Member) -> float:
        """Returns the loss that the search can bear at a relaxed point."""
        return self.accuracy * abs(self.formulation.value(relaxed))

    def _has_new_cuts(self) -> bool:
        return self.array is not None and len(self.array.cuts) > self._known_cuts

    def _has_no_beam(self) -> bool:
        """Some solvers give no proof that a program is infeasible, and this one needs no solve."""
        if self.array is None or self.node.amplitudes is None or self.formulation.energy_weight:
            return False
        return self.array.cuts.exclude(self.node.amplitudes)

    def _is_enough(self, found: AnswerBuilder) -> bool:
        """Where relays are still to be chosen, a branch tends to gain more than a closer cut."""
        return found.is_tight or (self.node.switches is not None and found.is_outside)

    @property
    def _is_plain(self) -> bool:
        """Whether no branch or column is to come. Choosing those needs all of a solve's digits."""
        return (
            self.node.harvest.is_exact
            and self.node.switches is None
            and self.formulation.reduced.hap.has_one_best_beam
            and all(subspace.is_whole for subspace in self.subspaces.values())
        )

    def _solve_along_gradient(self, found: AnswerBuilder, where: Floats) -> None:
        """Let the solver stop early, until that once leaves cut and member too far apart."""
        formulation, solution, is_plain = self.formulation, None, self._is_plain
        query, tolerance = formulation.gradient_query(where), self.accuracy * _TOLERANCE_SHARE
        if is_plain and tolerance > _LEAST_TOLERANCE and not self._needs_all_digits:
            solution = self.solve(found, query, tolerance=tolerance)
            self._needs_all_digits = not found.is_tight
        if solution is None or self._needs_all_digits:
            solution = self.solve(found, query)
        if is_plain and solution and found.cut and formulation.axes[2:] == ("-τ",):
            self._bracket = self._bracket or ChargingBracket(formulation, self.accuracy)
            self._bracket.add(self._claimed(solution), found.cut)

    def _gradient_points(self, point: Floats, cuts: list[HalfSpace]) -> list[Floats]:
        """Returns a guess at the optimum if there is one, and `point` unless `cuts` remove it."""
        start, is_first = self.formulation.start.x, self._is_first_question
        self._is_first_question = False
        points = [] if cuts else [point]
        if is_first and start[0] > 0:
            is_priced = len(start) == 2 and -start[1] > _LEAST_PRICED_NOISE * self.accuracy
            may_look = cuts and is_priced and self.formulation.reduced.relays > 1 and self._is_plain
            return [self._first_look(start, cuts) if may_look else start, *points]
        return points

    def _by_interpolation(self, point: Floats) -> Answer | None:
        """Returns the answer, if a solve at a better τ than the point's own cuts the point off."""
        if self._bracket is None or (guess := self._bracket.guess(point)) is None:
            return None
        found = AnswerBuilder(self.formulation, point, self.accuracy)
        self._solve_along_gradient(found, guess)
        self._bracket.has_failed = not found.is_outside
        return found.answer() if found.is_outside else None

    def _first_look(self, start: Floats, cuts: list[HalfSpace]) -> Floats:
        """Returns roughly the optimum, from a solve that is not repaired. Its cut joins `cuts`."""
        query = self.formulation.gradient_query(start)
        result = self._current_program().solve(self.solver, query, tolerance=_FIRST_LOOK_TOLERANCE)
        if result.bound is None or result.solution is None:
            return start
        seen = self._claimed(result.solution)
        cut = self.formulation.cut(result.bound, query)
        if not start[0] < seen[0] or not cut.offset < _MOST_CUT_HEIGHT * start[0]:
            return start
        cuts.append(cut)
        return np.array([seen[0], min(seen[1], start[1])])

    def _claimed(self, solution: ProgramSolution) -> Floats:
        """Returns the point that the solver claims to reach, before any repair."""
        amplitude, snr = solution.amplitude, np.maximum(solution.input_snr, TINY)
        noise = min(float(amplitude @ (amplitude / snr)), solution.query.noise)
        return self.formulation.point(float(amplitude.sum()), noise, solution.query.charging)

    def _record(self, found: AnswerBuilder, solution: ProgramSolution, allowed: float) -> None:
        """Turn the solution into a member and a relaxed point."""
        formulation, reduced, node = self.formulation, self.formulation.reduced, self.node
        if self.array is not None:
            delivery = Delivery(self.array, formulation, solution, allowed)
            if found.is_outside and delivery.lead < found.least_lead:
                found.is_beaten = True
                return
            solution = delivery.solution()
        repair = formulation.repair(reduced, solution, self.accuracy)
        is_exact = (
            node.harvest.is_exact
            and (repair.is_rank_one or reduced.hap.has_one_best_beam)
            and (node.switches is None or not node.switches.free.any())
        )
        relaxed = None if is_exact else formulation.member(repair.relaxed, repair)
        found.add_points(formulation.member(real := repair.real()), relaxed)
        if self.array is not None and not found.is_inside:
            found.add_points(formulation.member(repair.real(keep_power=True)), None)
        if self.array is not None and found.member is not None:
            self.array.best_value = max(self.array.best_value, formulation.value(found.member))
        if reduced.most_direct and not found.is_inside:
            found.add_points(formulation.member(formulation.without_relays(real.beam)), None)

    def _add_columns(
        self, phase: Phase, solution: ProgramSolution | None, columns: Complexes, rounds: int
    ) -> None:
        """Keep the directions that the solution uses, and add more with each round."""
        subspace, hap = self.subspaces[phase], self.formulation.reduced.hap
        if solution is not None:
            subspace = Subspace.used_by(solution.covariances[phase], hap)
        improved = subspace.extended(columns, self.subspaces[phase], 2 + rounds, hap)
        self.subspaces = self.subspaces | {phase: improved}
        self._shared = None

    def _current_program(self) -> RelayProgram:
        if self._shared is None or self._shared.tangents < len(self.power_limits.tangents):
            cuts = None if self.array is None else self.array.cuts
            self._shared = SharedProgram(
                self.formulation, self.power_limits, self.subspaces, self.anchor, cuts
            )
            self._program = None
        if self._program is None or self._has_new_cuts():
            self._known_cuts = 0 if self.array is None else len(self.array.cuts)
            self._program = RelayProgram(self._shared, self.node)
        return self._program
