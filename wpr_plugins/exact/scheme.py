"""The entry point of the exact method, for any scheme that has a `Formulation`.

It chooses the relaxation, runs the search, and turns allocations into designs. The hook through
which a plugin offers a relaxation is not public, as its entries use this package's internals.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

import monoopt
from monoopt import (
    Algorithm,
    Answer,
    BranchReduceBound,
    ConvexSet,
    HalfSpace,
    InputError,
    Member,
    Polyblock,
    Problem,
    Progress,
    Result,
    Status,
    Verdict,
)
from monoopt.plugins import hookspec
from wpr_plugins.exact.branching import BranchingSet
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.node import LinearHarvest
from wpr_plugins.exact.oracle import RelayOracle
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.network import harvests_linearly
from wpr_plugins.objectives.objective import Objective
from wpr_plugins.scheme import Scheme, Task, metered


class ConicScheme(Scheme):
    """A scheme whose oracle is the relays' conic program.

    Attributes:
        silent_axes: The coordinates of a network in which nothing reaches the receiver.
    """

    features = "all"
    silent_axes: ClassVar[tuple[str, ...]]

    @abstractmethod
    def formulate(self, reduced: ReducedNetwork, objective: Objective) -> Formulation:
        """Returns the scheme on a network in which something reaches the receiver."""

    def check(self, task: Task) -> None:
        """See `Scheme.check`. It warns if the algorithm may be unable to close the gap."""
        if caveat := _relaxation(task).caveat(task):
            warnings.warn(f"algorithm: {caveat}", stacklevel=4)

    def problem(self, task: Task) -> Problem:
        """See `Scheme.problem`."""
        if (formulation := self._formulate(task)) is None:
            return self._silent_problem(task)
        region = _DesignSet(_relaxation(task).region(task, formulation))
        return formulation.problem(region, region.with_design(formulation.start))

    def solve(self, task: Task) -> Result:
        """See `Scheme.solve`."""
        if (formulation := self._formulate(task)) is None:
            value, design = self._silent_value(task), self.silence(task.network)
            steps = (Progress(0, 0.0, value, value),)
            result = Result(
                status=Status.OPTIMAL,
                x=None,
                value=value,
                bound=value,
                design=design,
                history=steps,
            )
            return metered(task, result)
        relaxation = _relaxation(task)
        region = relaxation.region(task, formulation)
        options = task.options
        if (time_left := task.solver.time_left) != options.time_limit:
            options = attrs.evolve(options, time_limit=time_left)
        result = monoopt.solve(
            formulation.problem(region, formulation.start),
            task.algorithm or relaxation.algorithm(task, region),
            options,
        )
        if result.status is Status.RELAXATION_GAP:
            result = attrs.evolve(result, reason=relaxation.caveat(task) or result.reason)
        # Ctrl-C can come before the search has taken in the start.
        design = formulation.design(result.design or formulation.start.design)
        return metered(task, attrs.evolve(result, design=design))

    def ceiling(self, task: Task) -> float:
        """See `Scheme.ceiling`."""
        formulation = self._formulate(task)
        return self._silent_value(task) if formulation is None else formulation.ceiling()

    def _formulate(self, task: Task) -> Formulation | None:
        """Returns `None` if no relay is live, and there is no direct link."""
        reduced = ReducedNetwork(task.network)
        return self.formulate(reduced, task.objective) if len(reduced.hap.channels) else None

    def _silent_value(self, task: Task) -> float:
        design = self.silence(task.network)
        assert design is not None
        return task.objective.value(design, self.evaluate(task.network, design))

    def _silent_problem(self, task: Task) -> Problem:
        axes, value = self.silent_axes, self._silent_value(task)
        origin = Member(np.zeros(len(axes)), self.silence(task.network))

        def constant(points: Floats) -> Floats:
            return np.full(len(points), value)

        return Problem(constant, origin.x, origin.x, normal=_SilentSet(axes, origin), start=origin)


class RelayRelaxation(ABC):
    """A convex set around what a network reaches, and the search that tightens it."""

    name: str
    summary: str

    @abstractmethod
    def fits(self, task: Task) -> bool:
        """Returns whether it takes this task. At most one relaxation does."""

    @abstractmethod
    def region(self, task: Task, formulation: Formulation) -> BranchingSet:
        """Returns the set that holds every design."""

    def algorithm(self, task: Task, region: BranchingSet) -> Algorithm | str:
        """Returns the search, if the user chose none. Its witnesses are allocations."""
        return "cuts"

    def caveat(self, task: Task) -> str:
        """Returns why the algorithm that the user chose may leave a gap, if it may."""
        if cannot_branch(task) and ReducedNetwork(task.network).has_switches:
            return (
                "polyblock and brb do not branch on which relays are on, so their gap may stay "
                "wide; leave the algorithm out, or choose 'cuts'"
            )
        return ""


def cannot_branch(task: Task) -> bool:
    """Returns whether the user chose an algorithm that takes a relaxation as it is."""
    by_class = isinstance(task.algorithm, Polyblock | BranchReduceBound)
    return by_class or task.algorithm in ("polyblock", "brb")


@hookspec
def monoopt_relay_relaxations() -> Iterable[RelayRelaxation]:
    """Relaxations for the exact method."""
    raise NotImplementedError


class _AnyRank(RelayRelaxation):
    """With a linear harvester, all that is relaxed is the rank of the information covariance."""

    def fits(self, task: Task) -> bool:
        return harvests_linearly(task.network)

    def region(self, task: Task, formulation: Formulation) -> BranchingSet:
        return BranchingSet.root(task, formulation, LinearHarvest(formulation.reduced))


def _relaxation(task: Task) -> RelayRelaxation:
    offered: list[RelayRelaxation] = [*task.registry.entries("monoopt_relay_relaxations").values()]
    for relaxation in (*offered, _AnyRank()):
        if relaxation.fits(task):
            return relaxation
    raise InputError("harvester", "is not linear, so it needs the plugin nonlinear-eh; install it")


@attrs.frozen(eq=False)
class _DesignSet(RelayOracle):
    """The points that a network reaches under one scheme, with a `Design` as each witness.

    Users get this set. Making a design takes a good part of the time of a conic solve, so `solve`
    searches the wrapped set instead, and makes only one.
    """

    _region: BranchingSet

    def answer(self, point: Floats, *, along_gradient: bool) -> Answer:
        """See `RelayOracle.answer`."""
        formulation = self._region.formulation
        point = _checked(point, formulation.axes)
        if cuts := _above_zero(point, formulation.is_gain == 0):
            return Answer(Verdict.OUTSIDE, cuts=cuts)
        if not (point * formulation.is_gain > 0).any():
            beam = formulation.start.design.beam
            silent = formulation.without_relays(0 * beam if formulation.energy_weight else beam)
            return Answer(Verdict.INSIDE, self.with_design(formulation.member(silent)))
        answer = self._region.answer(point, along_gradient=along_gradient)
        return attrs.evolve(answer, member=answer.member and self.with_design(answer.member))

    def branch(self, relaxed: Member) -> Sequence["_DesignSet"]:
        """See `Relaxation.branch`."""
        return [_DesignSet(child) for child in self._region.branch(relaxed)]

    def recover(self, relaxed: Member) -> Iterator[Member]:
        """See `Relaxation.recover`."""
        return map(self.with_design, self._region.recover(relaxed))

    def check_problem(self, problem: Problem) -> None:
        """See `Formulation.check_box`."""
        self._region.formulation.check_box(problem)

    def with_design(self, member: Member) -> Member:
        """Returns the member with a design in place of its allocation."""
        return Member(member.x, self._region.formulation.design(member.design))


@attrs.frozen(eq=False)
class _SilentSet(ConvexSet):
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
