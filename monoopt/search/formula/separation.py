"""Convex sets in a formula's search: their cuts become rows of every later linear programme."""

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.loading import kernel
from monoopt.formula.model import TracedFormula
from monoopt.search.mirror import unreflected
from monoopt.search.oracle import CostlyOracle, CutSet
from monoopt.search.run import Run, Stall
from monoopt.sets import Answer, ConvexSet, Member, Verdict, negated

# Tuning:
# The search gives up after so many useless answers in a row. More would outlast a longer run of
# solver failures, at a solve each.
_PATIENCE_ANSWERS = 32
# A cut counts as removing a point if that exceeds it by this share. Less would count rounding.
_LEAST_EXCESS = 1e-12


class Separation:
    """Asks the run's sets about points that meet the formula's constraints and all cuts so far.

    Attributes:
        cause: Why the latest useless answer brought neither a cut nor a better point.
        is_relaxed: Whether a set has answered as a relaxation.
    """

    def __init__(self, run: Run, model: TracedFormula, searched: kernel.Program) -> None:
        self._run, self._model, self._searched = run, model, searched
        normal = _convex(run.problem.normal, run.problem.normal)
        conormal = _convex(run.problem.conormal, unreflected(run.problem.conormal))
        self._normal = CostlyOracle(run, normal, self._offer_normal) if normal else None
        self._conormal = CostlyOracle(run, conormal, self._offer_conormal) if conormal else None
        self.has_sets = bool(self._normal or self._conormal)
        self.cause, self.is_relaxed = Stall.UNDECIDED, False
        self._failures = 0

    @property
    def is_stuck(self) -> bool:
        """Whether the sets have long given neither a cut nor a better point."""
        return self._failures > _PATIENCE_ANSWERS

    def settle(self, point: Floats) -> bool:
        """Ask about a point, and return whether it is now known to be inside or outside."""
        run, before = self._run, self._run.value
        if self.is_stuck:
            return False
        answers = [self._separate(self._normal, point, 1.0)] if self._normal else []
        if self._conormal:
            answers.append(self._separate(self._conormal, negated(point), -1.0))
        is_cut = any(cut for _, cut in answers)
        is_inside = all(verdict is Verdict.INSIDE for verdict, _ in answers)
        is_outside = any(verdict is Verdict.OUTSIDE for verdict, _ in answers)
        if is_cut or is_inside or run.value > before + run.tolerance:
            self._failures = 0
        else:
            self._failures += 1
            self.cause = Stall.NO_CUT if is_outside else Stall.UNDECIDED
            self.cause = Stall.NEVER_BRANCHES if self.is_relaxed else self.cause
        return is_cut or is_outside or run.value >= run.evaluate(point)

    def _separate(self, oracle: CostlyOracle, point: Floats, side: float) -> tuple[Verdict, bool]:
        """A set's verdict, and whether one of its cuts removes the point.

        `side` is 1 for the normal set. It is -1 for the co-normal set, whose oracle holds its
        reflection and is given the negated point.
        """
        answer = oracle.separate(point)
        self.is_relaxed |= answer.relaxed is not None
        return answer.verdict, self._add_cuts(answer, point, side)

    def _offer_normal(self, point: Floats, answer: Answer) -> None:
        if answer.verdict is Verdict.INSIDE:
            self._run.offer(Member(point, answer.member and answer.member.design))
        elif answer.member is not None:
            self._offer_below(answer.member, 1.0)

    def _offer_conormal(self, point: Floats, answer: Answer) -> None:
        if self._normal is not None:  # Only a member of that set may be offered.
            return
        if answer.verdict is Verdict.INSIDE:
            self._run.offer(Member(negated(point)))
        elif answer.member is not None:
            self._offer_below(answer.member, -1.0)

    def _offer_below(self, member: Member, side: float) -> None:
        """Offer the member, or a point below it that also meets the formula's constraints."""
        run, sign = self._run, self._model.sign
        point = side * member.x
        if self._model.has_constraints and member.x.shape == run.problem.lower.shape:
            point = sign * self._model.repaired_within(sign * point, side * sign)
        run.offer(Member(point + 0.0, member.design))

    def _add_cuts(self, answer: Answer, point: Floats, side: float) -> bool:
        """Give the kernel an answer's cuts, and return whether one removes `point`."""
        cuts, program = CutSet(point.size), self._searched
        cuts.add(answer.cuts)
        for normal, offset in zip(
            side * self._model.sign * cuts.normals, cuts.offsets, strict=True
        ):
            pairs = zip(program.variables, normal.tolist(), strict=True)
            weights: dict[kernel.Node, float] = {v: weight for v, weight in pairs if weight}
            program.add_cut(kernel.Linear(0.0, weights), float(offset))
        excess = cuts.normals @ point - cuts.offsets
        return bool((excess > _LEAST_EXCESS * (cuts.normals @ np.abs(point))).any())


def _convex(given: object, region: object) -> ConvexSet | None:
    if given is None or isinstance(region, ConvexSet):
        return region if isinstance(region, ConvexSet) else None
    raise InputError(
        "algorithm",
        "'formula' takes sets as functions, or as a ConvexSet or a model; use 'brb' or 'polyblock'",
    )
