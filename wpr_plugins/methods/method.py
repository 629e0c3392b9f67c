"""A way to design a network."""

import inspect
from collections.abc import Callable

import attrs

from monoopt import InputError, Result, Status
from wpr_plugins.methods.attempt import Attempt, Steps, run_heuristic
from wpr_plugins.model.design import Design
from wpr_plugins.model.network import Network
from wpr_plugins.scheme import Task


@attrs.frozen(kw_only=True)
class Method:
    """A heuristic, as a choice for `--method`. Give either `design` or `search`.

    The library evaluates each design, and one that breaks a constraint is an `InputError`.

    Attributes:
        name: What users write.
        design: A function of the network and the scheme's name that returns a `Design`.
        summary: One line for `monoopt list`.
        search: For a method that iterates: a generator function of an `Attempt`. It offers its
            designs to that, and yields after each iteration, where limits can stop it.
        misfit: Says why the method cannot take a `Task`, or returns `None`.
        algorithms: The names that `algorithm=` may have with this method.
    """

    name: str
    design: Callable[[Network, str], Design] | None = None
    summary: str = ""
    search: Callable[[Attempt], Steps] | None = None
    misfit: Callable[[Task], str | None] | None = None
    algorithms: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        if [callable(self.design), callable(self.search)].count(True) != 1:
            raise InputError("design", "give either this or search, as a function")
        if callable(self.design):
            _check_arguments(self.name, self.design, "network", "scheme")
        elif self.search is not None:
            _check_arguments(self.name, self.search, "attempt")

    def check(self, task: Task) -> None:
        """Raise `InputError` if the method does not fit the task. Solves nothing."""
        if misfit := self.misfit and self.misfit(task):
            raise InputError("method", f"{self.name!r} {misfit}; choose another, such as 'exact'")
        if task.algorithm is not None and task.algorithm not in self.algorithms:
            runs = " or ".join(self.algorithms)
            search = f"always runs {runs}" if runs else "has no choice of algorithm"
            reason = f"the method {self.name!r} {search}; leave this out, or choose 'exact'"
            raise InputError("algorithm", reason)

    def solve(self, task: Task) -> Result:
        """Returns the best design that the method finds, and a bound that is true but loose."""
        return run_heuristic(task, self.name, self.search or self._call_once)

    def _call_once(self, attempt: Attempt) -> Steps:
        assert self.design is not None
        attempt.offer(self.design(attempt.task.network, attempt.task.scheme.name))
        yield from ()
        return Status.HEURISTIC


def _check_arguments(name: str, function: Callable[..., object], *arguments: str) -> None:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments)
    except ValueError:  # Compiled functions may have no signature.
        return
    except TypeError:
        reason = f"{name!r} has other arguments; let it take ({', '.join(arguments)})"
        raise InputError("method", reason) from None
