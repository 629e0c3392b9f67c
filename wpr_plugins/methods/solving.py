"""From a user's arguments to a task, and from that to a problem or a result."""

from collections.abc import Callable
from typing import Any

from monoopt import Algorithm, InputError, Options, PluginError, Problem, Progress, Result
from monoopt.conic import Backend, ConicSolver
from monoopt.plugins import Registry
from wpr_plugins.catalogue import installed
from wpr_plugins.methods.least_power import PowerSearch
from wpr_plugins.methods.method import Method
from wpr_plugins.model.design import Design
from wpr_plugins.model.features import unmet
from wpr_plugins.model.network import Network, most_snr, variant
from wpr_plugins.objectives.efficiency import EnergyEfficiency
from wpr_plugins.objectives.least_power import LeastHapPower
from wpr_plugins.objectives.objective import Objective, check_objective
from wpr_plugins.objectives.rate import is_rate, objective_of
from wpr_plugins.scheme import Scheme, Task, check_design_type


def solve(
    network: Network,
    scheme: Scheme | str,
    *,
    method: Method | Callable[[Network, str], Design] | str = "exact",
    objective: Objective | None = None,
    backend: Backend | str | None = None,
    algorithm: Algorithm | str | None = None,
    rtol: float = Options.UNSET,
    atol: float | None = Options.UNSET,
    time_limit: float | None = Options.UNSET,
    iteration_limit: int | None = Options.UNSET,
    memory_limit: float | None = Options.UNSET,
    callback: Callable[[Progress], object] | None = Options.UNSET,
    options: Options | None = None,
    registry: Registry | None = None,
) -> Result:
    """The best design, and a bound on the value of any design.

    Args:
        network: What to design.
        scheme: `"ts"` for time switching, `"ps"` for power splitting, or a plugin's.
        method: `"exact"` proves the global optimum. `"paper"` runs the paper's Algorithm 1 or 2,
            and `"best-relay"` and `"crb"` are its baselines. A function of the network and the
            scheme's name that returns a `Design` is a method too. All but `"exact"` are
            heuristics: their bound is true, but loose.
        objective: What to optimise; by default the network's, or else the rate, in bit/s/Hz.
        backend: The conic solver, by default `"clarabel"`.
        algorithm: The exact method's search. By default the library chooses.
        rtol: The relative gap at which to stop; by default 1e-4.
        atol: The absolute gap at which to stop.
        time_limit: Seconds of wall time.
        iteration_limit: How often the search may advance.
        memory_limit: Bytes for what is still to be searched.
        callback: Gets a `Progress` after each iteration. A true return stops the search.
        options: The six above as one object. Any that is also given by itself wins.
        registry: The plugins in which names are looked up; by default the installed ones.

    Returns:
        A result whose `design` is a `Design`.

    Raises:
        InputError: Also if a method's design breaks a constraint.
    """
    options = Options.merged(
        options,
        rtol=rtol,
        atol=atol,
        time_limit=time_limit,
        iteration_limit=iteration_limit,
        memory_limit=memory_limit,
        callback=callback,
    )
    task = make_task(network, scheme, objective, backend, algorithm, options, registry)
    chosen = find_method(method, task)
    chosen.check(task)
    return chosen.solve(task)


def problem(
    network: Network,
    scheme: Scheme | str,
    *,
    objective: Objective | None = None,
    backend: Backend | str | None = None,
    rtol: float = 1e-4,
    registry: Registry | None = None,
) -> Problem:
    """The design of a network as a monotonic problem, for `monoopt.solve` or your own search.

    Its `normal` is the scheme's oracle, and each member's `design` is a `Design`. In the basic
    model the coordinates are `(V, -X)` under power splitting, and `(V², -X, -τ)` under time
    switching. The box holds an optimum of `objective`, and may leave out longer charging times.
    So under time switching, `monoopt.solve` refuses that box with another objective.

    Args:
        network: What to design.
        scheme: As for `solve`.
        objective: As for `solve`.
        backend: The conic solver behind the oracle.
        rtol: The smallest relative gap that searches will ask for. It sets the oracle's accuracy.
        registry: As for `solve`.
    """
    task = make_task(network, scheme, objective, backend, None, Options(rtol=rtol), registry)
    task.scheme.check(task)
    return task.scheme.problem(task)


def make_task(
    network: Network,
    scheme: Scheme | str,
    objective: Objective | None,
    backend: Backend | str | None,
    algorithm: Algorithm | str | None,
    options: Options,
    registry: Registry | None,
) -> Task:
    """Check the arguments of `solve`, look up their names, and start the clock."""
    if not isinstance(network, Network):
        raise InputError("network", f"got a {type(network).__name__}; give a Network")
    if not isinstance(objective, Objective | None):
        raise InputError("objective", f"got {objective!r}; give a wpr_plugins.Objective")
    if objective is not None and network.objective is not None:
        network = variant(network, objective=objective)
    objective = objective or objective_of(network)
    if not (is_rate(objective) or isinstance(objective, LeastHapPower)):
        check_objective(objective, most_snr(network))
    if not isinstance(registry, Registry | None):
        raise InputError("registry", f"got {registry!r}; give what build_registry returns")
    registry = registry or installed()
    task = Task(
        network=network,
        scheme=find_scheme(scheme, registry),
        objective=objective,
        algorithm=registry.algorithm(algorithm),
        solver=ConicSolver(registry.backend(backend), options.time_limit),
        options=options,
        registry=registry,
    )
    _check_features(task)
    return task


def _check_features(task: Task) -> None:
    """Refuse what the scheme would ignore."""
    scheme, objective = task.scheme, task.objective
    if scheme.features == "all":
        return
    reason = unmet(task.network, scheme.features)
    counts_power = isinstance(objective, EnergyEfficiency | LeastHapPower)
    if counts_power and objective.name not in scheme.features:
        reason = f"cannot honour the objective {objective.name!r}"
    if reason:
        raise InputError("scheme", f"{scheme.name!r} {reason}; leave that out, or choose another")


def find_scheme(scheme: Scheme | str, registry: Registry) -> Scheme:
    """Returns the scheme that a name stands for."""
    found: Scheme = _entry(scheme, Scheme, registry, "scheme")
    check_design_type(found)
    return found


def find_method(
    method: Method | Callable[[Network, str], Design] | str, task: Task
) -> Method | PowerSearch:
    """Returns the method that a name or a function stands for, fitted to the objective."""
    if callable(method):
        found = Method(name=getattr(method, "__name__", type(method).__name__), design=method)
    else:
        found = _entry(method, Method, task.registry, "method")
    return PowerSearch(found) if isinstance(task.objective, LeastHapPower) else found


def _entry(given: object, kind: type, registry: Registry, field: str) -> Any:
    if isinstance(given, kind):
        return given
    hook = f"monoopt_relay_{field}s"
    entry = registry.find(hook, given if isinstance(given, str) else repr(given), field)
    if not isinstance(entry, kind):
        raise PluginError(f"{hook} returned {entry!r}; return instances of {kind.__name__}")
    return entry
