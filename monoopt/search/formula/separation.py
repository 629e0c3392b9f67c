"""Convex sets in a formula's search: their cuts become rows of every later linear programme."""

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.loading import kernel
from monoopt.formula.model import TracedFormula
from monoopt.search import stalls
from monoopt.search.checks.answers import as_answer
from monoopt.search.memory import CutSet, Memory
from monoopt.search.mirror import unreflected
from monoopt.search.run import Run
from monoopt.sets import Answer, ConvexSet, Member, Verdict, negated

_MOST_FAILURES = 32


class Separation:
    """Asks the run's sets about points that meet the formula's constraints and all cuts so far.

    Attributes:
        cause: Why the latest answer that was of no use was so.
        is_relaxed: Whether a set has answered as a relaxation.
    """

    def __init__(self, run: Run, model: TracedFormula) -> None:
        self._run, self._model, self._memory = run, model, Memory(run)
        self._normal = _convex(run.problem.normal, run.problem.normal)
        self._conormal = _convex(run.problem.conormal, unreflected(run.problem.conormal))
        self.has_sets = bool(self._normal or self._conormal)
        self.cause, self.is_relaxed = stalls.UNDECIDED, False
        self._failures = 0

    @property
    def is_stuck(self) -> bool:
        """Whether the sets have long given neither a cut nor a better point."""
        return self._failures > _MOST_FAILURES

    def settle(self, point: Floats) -> bool:
        """Ask about a point, and return whether it is now known to be inside or outside."""
        run, before = self._run, self._run.value
        if self.is_stuck:
            return False
        answers = [self._ask_normal(point)] if self._normal else []
        if self._conormal:
            answers.append(self._ask_conormal(point))
        is_cut = any(cut for _, cut in answers)
        is_inside = all(verdict is Verdict.INSIDE for verdict, _ in answers)
        is_outside = any(verdict is Verdict.OUTSIDE for verdict, _ in answers)
        if is_cut or is_inside or run.value > before + run.tolerance:
            self._failures = 0
        else:
            self._failures += 1
            self.cause = stalls.NO_CUT if is_outside else stalls.UNDECIDED
            self.cause = stalls.NEVER_BRANCHES if self.is_relaxed else self.cause
        return is_cut or is_outside or run.value >= run.evaluate(point)

    def _ask_normal(self, point: Floats) -> tuple[Verdict, bool]:
        answer = self._ask(self._normal, point)
        self._memory.add_cuts(answer.cuts)
        if answer.member is not None:
            self._memory.add_member(answer.member)
        if answer.verdict is Verdict.INSIDE:
            self._run.offer(Member(point, answer.member and answer.member.design))
        elif answer.member is not None:
            self._offer_below(answer.member, 1.0)
        return answer.verdict, self._add_cuts(answer, point, 1.0)

    def _ask_conormal(self, point: Floats) -> tuple[Verdict, bool]:
        """The set was reflected, so this asks about the negated point."""
        answer = self._ask(self._conormal, negated(point))
        if self._normal is None:  # The run proves for itself that a point is in the co-normal set.
            if answer.verdict is Verdict.INSIDE:
                self._run.offer(Member(point))
            elif answer.member is not None:
                self._offer_below(answer.member, -1.0)
        return answer.verdict, self._add_cuts(answer, negated(point), -1.0)

    def _ask(self, region: ConvexSet | None, point: Floats) -> Answer:
        assert region is not None
        self._run.check_time()
        self._run.counts["oracle_calls"] += 1
        answer = as_answer(region.separate(point.copy()), region, point)
        self.is_relaxed |= answer.relaxed is not None
        return answer

    def _offer_below(self, member: Member, side: float) -> None:
        """Offer the member, or a point below it that also meets the formula's constraints."""
        run, sign = self._run, self._model.sign
        point = side * member.x
        if self._model.has_constraints and member.x.shape == run.problem.lower.shape:
            point = sign * self._model.repaired_within(sign * point, side * sign)
        run.offer(Member(point + 0.0, member.design))

    def _add_cuts(self, answer: Answer, point: Floats, side: float) -> bool:
        """Give the kernel an answer's cuts, and return whether one removes `point`."""
        cuts, program = CutSet(point.size), self._model.program
        cuts.add(answer.cuts)
        for normal, offset in zip(
            side * self._model.sign * cuts.normals, cuts.offsets, strict=True
        ):
            pairs = zip(program.variables, normal.tolist(), strict=True)
            weights: dict[kernel.Node, float] = {v: weight for v, weight in pairs if weight}
            program.add_cut(kernel.Linear(0.0, weights), float(offset))
        excess = cuts.normals @ point - cuts.offsets
        return bool((excess > 1e-12 * (cuts.normals @ np.abs(point))).any())


def _convex(given: object, region: object) -> ConvexSet | None:
    if given is None or isinstance(region, ConvexSet):
        return region if isinstance(region, ConvexSet) else None
    raise InputError(
        "algorithm",
        "'formula' takes sets as functions, or as a ConvexSet or a model; use 'brb' or 'polyblock'",
    )
