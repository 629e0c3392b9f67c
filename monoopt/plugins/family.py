"""What a problem plugin provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import attrs

from monoopt.conic import Backend
from monoopt.errors import PluginError
from monoopt.options import Options
from monoopt.result import NamedValues, Result
from monoopt.search.run import Algorithm

if TYPE_CHECKING:
    from monoopt.scenario import Scenario

Instance = TypeVar("Instance")


@attrs.frozen(kw_only=True)
class Settings:
    """How the user asked for a problem to be solved.

    Attributes:
        method: One of the family's `methods`.
        backend: For families that solve conic programs.
        algorithm: An algorithm, its name, or `None` for the one that suits the problem.
        options: Tolerances and limits.
    """

    method: str
    backend: Backend
    algorithm: Algorithm | str | None = None
    options: Options = attrs.field(factory=Options)


class ProblemFamily(ABC, Generic[Instance]):
    """A kind of problem that scenario files can name.

    Attributes:
        name: The scenario's `problem`.
        summary: One line for `monoopt list`.
        methods: The choices for `--method`. The first is the default.
        objective: What the value measures, for summaries and plots.
        unit: The value's unit.
        labels: What plots call a dotted key, where its own words will not do.
        settling_keys: Names of keys that only lift a refusal, and change no result. A stored
            sweep may gain them, and an error that names one stops a sweep at any draw.
        template: A commented TOML scenario that runs as it is, for `monoopt init`.
    """

    name: str
    summary: str = ""
    methods: tuple[str, ...] = ("exact",)
    objective: str = "value"
    unit: str = ""
    labels: Mapping[str, str] = MappingProxyType({})
    settling_keys: tuple[str, ...] = ()
    template: str = ""

    @abstractmethod
    def load(self, scenario: "Scenario") -> Instance:
        """Read and validate a scenario. Raise `InputError` for anything wrong with it."""

    def measure(self, instance: Instance) -> tuple[str, str]:
        """Return `objective` and `unit` for one instance, if scenarios choose the objective."""
        return self.objective, self.unit

    def check(self, instance: Instance, settings: Settings) -> None:
        """Raise `InputError` if the settings do not fit the instance. Solves nothing."""

    @abstractmethod
    def solve(self, instance: Instance, settings: Settings) -> Result:
        """Solve one instance."""

    def report(self, instance: Instance, result: Result) -> Mapping[str, Any]:
        """Return entries for the result's JSON, `design` among them. They may hold arrays."""
        is_named = isinstance(result.design, NamedValues)
        return {"design": result.design if is_named else {"x": result.x}}

    def describe(self, instance: Instance, result: Result) -> str:
        """Return the design in words and tables, to follow the value and bound in a summary."""
        is_named = isinstance(result.design, NamedValues)
        return "\n".join(result.design.lines()) if is_named else f"x = {result.x}"


def check_return(family: ProblemFamily[Any], method: str, value: object, kind: type) -> None:
    """Blame the plugin if one of its family's methods returned something other than a `kind`."""
    if not isinstance(value, kind):
        got = "None" if value is None else f"a {type(value).__name__}"
        raise PluginError(
            f"the problem {family.name}: {method} returned {got}; return a {kind.__name__}"
        )


def instances_differ(one: object, other: object) -> bool:
    """Return whether two instances may differ, which tells if a draw or a seed matters."""
    import cloudpickle

    try:
        return bool(cloudpickle.dumps(one) != cloudpickle.dumps(other))
    except Exception:  # Instances need not pickle, and then there is no telling.
        return True
