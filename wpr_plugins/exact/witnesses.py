"""The oracle as users get it: each witness is a `Design` that the physical model accepts."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from monoopt import Answer, ConvexSet, HalfSpace, InputError, Member, Problem, Verdict
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.oracle import RelaySet
from wpr_plugins.exact.questions import Oracle
from wpr_plugins.exact.reduced import INPUT_MARGIN
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.design import Design, evaluate
from wpr_plugins.model.fields import Floats

_ROUNDING = 1e-9


def witness(formulation: Formulation, allocation: Allocation) -> Design:
    """The design of an allocation, with what rounding has put over a relay's budget mended."""
    network, design = formulation.reduced.network, formulation.design(allocation)
    if not formulation.reduced.is_linear:
        # A relay whose best input is exactly its threshold must not miss it by rounding.
        fainter = evaluate(network, formulation.with_inputs_scaled(design, 1 - INPUT_MARGIN))
        is_short = design.relay_power > fainter.power_budget * (1 + _ROUNDING)
        design = formulation.with_inputs_scaled(design, 1 + 4 * INPUT_MARGIN * is_short)
    budget = evaluate(network, design).power_budget
    if (design.relay_power > budget).any():
        return attrs.evolve(design, relay_power=np.minimum(design.relay_power, budget))
    return design


@attrs.frozen(eq=False)
class DesignSet(Oracle):
    """The points that a network reaches under one scheme.

    A design costs a good part of a solve, so `solve` searches the set inside and makes only one.
    """

    _region: RelaySet

    def answer(self, point: Floats, *, along_gradient: bool) -> Answer:
        """See `Oracle.answer`."""
        formulation = self._region.formulation
        point = _checked(point, formulation.axes)
        if cuts := _above_zero(point, formulation.is_gain == 0):
            return Answer(Verdict.OUTSIDE, cuts=cuts)
        if not (point * formulation.is_gain > 0).any():
            beam = formulation.start.design.beam
            silent = formulation.without_relays(0 * beam if formulation.energy_weight else beam)
            return Answer(Verdict.INSIDE, self.witnessed(formulation.member(silent)))
        answer = self._region.answer(point, along_gradient=along_gradient)
        return attrs.evolve(answer, member=answer.member and self.witnessed(answer.member))

    def branch(self, relaxed: Member) -> Sequence["DesignSet"]:
        """See `Relaxation.branch`."""
        return [DesignSet(child) for child in self._region.branch(relaxed)]

    def recover(self, relaxed: Member) -> Iterator[Member]:
        """See `Relaxation.recover`."""
        return map(self.witnessed, self._region.recover(relaxed))

    def check_problem(self, problem: Problem) -> None:
        """See `Formulation.check_box`."""
        self._region.formulation.check_box(problem)

    def witnessed(self, member: Member) -> Member:
        """A member of the set inside, with a design in place of its allocation."""
        return Member(member.x, witness(self._region.formulation, member.design))


@attrs.frozen(eq=False)
class SilentSet(ConvexSet):
    """The points at or below zero, which is all that a network with no live relay reaches."""

    _axes: tuple[str, ...]
    origin: Member

    def separate(self, point: Floats) -> Answer:
        """See `ConvexSet.separate`."""
        cuts = _above_zero(_checked(point, self._axes), slice(None))
        return Answer(Verdict.OUTSIDE if cuts else Verdict.INSIDE, self.origin, cuts)


def _above_zero(point: Floats, axes: Any) -> list[HalfSpace]:
    return [HalfSpace(axis, 0.0) for axis in np.eye(len(point))[axes] if axis @ point > 0]


def _checked(point: Floats, axes: tuple[str, ...]) -> Floats:
    given = np.asarray(point)
    if given.shape != (len(axes),) or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise InputError("point", f"got {point!r}; give finite numbers for ({', '.join(axes)})")
    return given.astype(float)
