"""What a scheme provides, and what it is asked."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import attrs

import monoopt
from monoopt import Algorithm, InputError, Options, Problem, Result, Status
from monoopt.conic import ConicSolver
from monoopt.plugins import Registry
from wpr_plugins.catalogue import installed
from wpr_plugins.model.design import Design, Evaluation
from wpr_plugins.model.network import Network
from wpr_plugins.model.subclasses import inherits
from wpr_plugins.objectives.objective import Objective


@attrs.frozen(eq=False, kw_only=True)
class Task:
    """One network to design, and how.

    Attributes:
        network: What to design.
        scheme: How its relays work.
        objective: What to optimise.
        solver: The chosen backend, as `solver.backend`, on the task's clock.
        algorithm: The chosen algorithm, or `None` for the one that suits the problem.
        options: Tolerances and limits.
        registry: The plugins.
    """

    network: Network
    scheme: "Scheme"
    objective: Objective
    solver: ConicSolver
    algorithm: Algorithm | str | None
    options: Options
    registry: Registry


class Scheme(ABC):
    """A way for relays to harvest and forward. It needs `evaluate`, `problem` and `design_type`.

    Attributes:
        name: What users pass as the scheme. Its scenarios have `problem = "wpr-NAME"`.
        summary: One line for `monoopt list`.
        design_type: The class of its designs. Their `scheme` is this one.
        features: What it honours beyond the basic model, by the names that its refusals give,
            such as `"hap_to_receiver"`. A task with any other feature is refused.
    """

    name: str
    summary: str = ""
    design_type: type[Design] = Design
    features: Collection[str] | Literal["all"] = ()

    @abstractmethod
    def evaluate(self, network: Network, design: Design) -> Evaluation:
        """Returns the rate and every constraint of a design, feasible or not."""

    @abstractmethod
    def problem(self, task: Task) -> Problem:
        """Returns the task as a monotonic problem, in which each member's witness is a design."""

    def check(self, task: Task) -> None:  # noqa: B027
        """Raise `InputError` if `problem` cannot state this task. Solves nothing."""

    def solve(self, task: Task) -> Result:
        """Search `problem`, and return the result. The library then evaluates its design."""
        return monoopt.solve(self.problem(task), task.algorithm, task.options)

    def ceiling(self, task: Task) -> float:
        """Returns a value that no design passes, without a search. Heuristics report it."""
        self.check(task)
        first_step = Options(iteration_limit=0)
        return monoopt.solve(self.problem(task), options=first_step).bound

    def silence(self, network: Network) -> Design | None:
        """Returns a design in which no relay sends, for a method that stops before it has one."""
        return None

    def describe(self, design: Design) -> Mapping[str, str | Sequence[str]]:
        """Returns entries for a summary. One text makes a line, and one a relay a column."""
        return {"time share": f"{design.time_share:.4g} for each hop"}


def check_design_type(scheme: Scheme) -> None:
    """Refuse a scheme whose plain designs another model would judge."""
    namesake = installed().entries("monoopt_relay_schemes").get(scheme.name)
    if scheme.design_type is Design and not (
        namesake is not None and inherits(scheme, type(namesake), "evaluate")
    ):
        raise InputError(
            "scheme",
            f"{scheme.name!r} has no design_type, so its `evaluate` would not judge its designs; "
            "set that to a subclass of Design whose `scheme` is this one",
        )


def scheme_name(design: Design) -> str:
    """Returns the name of the scheme that judges a design."""
    scheme = design.scheme
    return scheme if isinstance(scheme, str) else scheme.name


def adopted(scheme: Scheme, design: Design) -> Design:
    """Returns `design` as one of `scheme`. A plain `Design` gets the scheme's `design_type`."""
    if type(design) is Design and scheme.design_type is not Design:
        design = scheme.design_type(**attrs.asdict(design, recurse=False))
    if scheme_name(design) != scheme.name:
        raise InputError(
            "design",
            f"is one of the scheme {scheme_name(design)!r}, not of {scheme.name!r}; "
            "give the fields of that scheme, as `Design` lists them",
        )
    return design


def metered(task: Task, result: Result) -> Result:
    """Returns `result` with the solver's counts and seconds.

    A search that stalled because the solver had no time left gets the status `time_limit`.
    """
    solver = task.solver
    is_late = result.status is Status.STALLED and solver.time_left == 0
    return attrs.evolve(
        result,
        status=Status.TIME_LIMIT if is_late else result.status,
        reason="" if is_late else result.reason,
        counts={**result.counts, "conic_solves": solver.solves},
        details={**result.details, "solver_seconds": solver.seconds},
    )
