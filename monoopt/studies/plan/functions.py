"""A study whose cases are plain functions."""

import inspect
import io
import marshal
import math
import pickle
import reprlib
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache, partial
from numbers import Real
from pathlib import Path
from types import CodeType
from typing import Any

import attrs
import cloudpickle
import numpy as np

from monoopt.errors import InputError, MonooptError
from monoopt.plugins.loading import explain
from monoopt.result import Result, Status
from monoopt.scenario import Scenario
from monoopt.scenario.records import make_record
from monoopt.studies.plan.code import FUNCTION, source_code
from monoopt.studies.plan.digests import Reach, is_own_definition
from monoopt.studies.plan.grid import Grid, as_json, check_solves
from monoopt.studies.plan.inputs import digest
from monoopt.studies.plan.modules import definitions, is_own, own_modules, search_path
from monoopt.studies.plan.study import Study
from monoopt.studies.store.records import CASE, Manifest, SweepTask

Function = Callable[..., Result | float]

_GENERATOR = "random"
_CACHED = type(cache(len))


class _ReturnError(MonooptError):
    """A function has returned neither a result nor a number."""


@attrs.frozen(eq=False)
class Functions:
    """The work of a study of functions. See `Work`.

    Attributes:
        calls: For each case, what takes the generator and then the varied values by name.
    """

    grid: Grid
    calls: Mapping[str, Callable[..., object]]

    def solve(self, task: SweepTask) -> tuple[Result, dict[str, Any]]:
        case = self.grid.case(task.point)
        random = self.grid.base.with_draw(task.draw).random()
        result = _as_result(case, self.calls[case](random, **self.grid.values(task.point)))
        entries: dict[str, Any] = {"design": result.design}
        # Only the history tells the direction of a search that has closed its gap entirely.
        if gaps := [it for it in result.history if it.bound != it.value]:
            entries["minimize"] = bool(gaps[0].bound < gaps[0].value)
        return result, make_record(attrs.evolve(result, history=()), entries)

    def reason(self, task: SweepTask, error: BaseException) -> str:
        if isinstance(error, _ReturnError):
            return str(error)
        places = [
            f"{Path(frame.f_code.co_filename).name}, line {line}, in {frame.f_code.co_name}: "
            for frame, line in traceback.walk_tb(error.__traceback__)
            if is_own(str(frame.f_globals.get("__name__")), frame.f_code.co_filename)
        ]
        return "".join(places[-1:]) + explain(error)


def check_functions(
    functions: Mapping[str, Function], vary: Mapping[str, Any] | None, draws: int, seed: int
) -> Study:
    """Return the study of `sweep_functions`, or raise `InputError` without calling a function."""
    _check_names(functions)
    varied = _varied({} if vary is None else vary)
    calls = {case: _as_call(case, function, varied) for case, function in functions.items()}
    cases: dict[str, Any] = {case: {} for case in functions}
    table = {"draws": draws, "seed": seed, "vary": varied, "cases": cases}
    # As keys of the scenario, `method` and the like are not taken for solver settings.
    scenario = Scenario({**dict.fromkeys(varied), "sweep": table})
    with _named_as_arguments():
        grid = Grid.of(scenario)
        check_solves(grid.points, grid.draws or 1)
    reaches = {case: Reach(it, functions.values()) for case, it in functions.items()}
    parcels, code, files = {}, {}, dict[str, Path]()
    for case, reach in reaches.items():
        parcels[case], imported = _parcel(case, calls[case], reach)
        modules = own_modules(imported, (), search_path())
        theirs = {word for other in reaches.values() for word in other.words} - reach.words
        code[case] = {FUNCTION: reach.digest}
        code[case] |= source_code(definitions(modules), reach.words, theirs)
        files |= modules
    manifest = Manifest(
        scenario=as_json(scenario.data),
        inputs={},
        axes=grid.axes,
        draws=grid.draws or 1,
        seed=int(grid.base.seed),
        objective="value",
        unit="",
        modules={name: digest(file) for name, file in sorted(files.items())},
        code=code,
    )
    return Study(Functions(grid, parcels), manifest, (), ((None, 0.0),) * grid.points)


def _check_names(functions: object) -> None:
    if not isinstance(functions, Mapping) or not functions:
        mend = 'give a dictionary such as {"optimum": optimum, "greedy": greedy}'
        raise InputError("functions", f"got {reprlib.repr(functions)}; {mend}")
    for case in functions:
        if not isinstance(case, str) or not case.strip():
            raise InputError("functions", f"has the name {case!r}; name each function with text")


def _varied(vary: object) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        mend = 'give a dictionary such as {"power": [1, 10]}'
        raise InputError("vary", f"got {reprlib.repr(vary)}; {mend}")
    varied = {}
    for key, values in vary.items():
        if not isinstance(key, str) or not key.isidentifier():
            raise InputError("vary", f"has the key {key!r}; give the name of a parameter")
        if key in (_GENERATOR, CASE, "sweep"):
            raise InputError(f"vary.{key}", "is a name that the sweep uses; choose another")
        # A set has no order that lasts from one run to the next.
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
        if not is_list or getattr(values, "ndim", 1) != 1:
            raise InputError(f"vary.{key}", f"got {reprlib.repr(values)}; give a list of values")
        varied[key] = [it.item() if isinstance(it, np.generic) else it for it in values]
        for value in varied[key]:
            if not isinstance(value, str | int | float) or value != value:
                mend = "give real numbers or text, and look anything else up by its name"
                raise InputError(f"vary.{key}", f"has the value {reprlib.repr(value)}; {mend}")
    return varied


@contextmanager
def _named_as_arguments() -> Iterator[None]:
    """Let an error about the `[sweep]` table name the argument of `sweep_functions` instead."""
    try:
        yield
    except InputError as error:
        raise InputError(error.field.removeprefix("sweep."), error.reason) from None


def _as_call(case: str, function: Function, keys: Iterable[str]) -> Callable[..., object]:
    """Return what calls `function` with the generator and the varied values, if they fit it."""
    field, wanted = f"functions[{case!r}]", f"({', '.join([_GENERATOR, *keys])})"
    if not callable(function):
        raise InputError(field, f"got {reprlib.repr(function)}; give a function of {wanted}")
    if isinstance(function, partial) and (fixed := function.keywords.keys() & {_GENERATOR, *keys}):
        raise InputError(
            field, f"fixes {min(fixed)}, which the sweep sets; leave it out of partial"
        )
    try:
        signature = inspect.signature(function, follow_wrapped=False)
        # A decorator's wrapper usually passes everything on.
        if all(
            it.kind in (it.VAR_POSITIONAL, it.VAR_KEYWORD) for it in signature.parameters.values()
        ):
            signature = inspect.signature(function)
    except ValueError:  # A compiled function need not tell.
        return function
    named = signature.parameters.get(_GENERATOR)
    is_by_name = named is not None and named.kind != named.POSITIONAL_ONLY
    call = _call_by_name if is_by_name else _call_by_place
    try:
        call(signature.bind, None, **dict.fromkeys(keys))
    except TypeError as error:
        raise InputError(
            field,
            f"takes ({', '.join(signature.parameters)}), but is called with {wanted}: {error}; "
            "give it those parameters, and any other a default",
        ) from None
    return partial(call, function)


def _call_by_name(function: Callable[..., object], random: object, /, **values: object) -> object:
    return function(random=random, **values)


def _call_by_place(function: Callable[..., object], random: object, /, **values: object) -> object:
    return function(random, **values)


@attrs.frozen
class _Parcel:
    """A pickled function, which unpickles as that function."""

    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that keeps the file names of code, and sends what has a cache by value."""

    def reducer_override(self, node: Any) -> Any:
        if isinstance(node, CodeType):
            return marshal.loads, (marshal.dumps(node),)
        if isinstance(node, _CACHED) and is_own_definition(node):
            return _cached, (node.__wrapped__, node.cache_parameters())
        if type(node) is cached_property:  # Before Python 3.12, it holds a lock.
            return cached_property, (node.func,), {"attrname": node.attrname}
        return super().reducer_override(node)


def _cached(function: Callable[..., object], parameters: Mapping[str, Any]) -> object:
    return lru_cache(**parameters)(function)


def _parcel(case: str, call: Callable[..., object], reach: Reach) -> tuple[Any, set[str]]:
    """Return a function as it travels, and the names of the modules that workers import for it.

    Own modules travel by value, so that workers run the code and values that were digested, even
    if a file has changed since its import. Modules that cannot do so are imported from their files.
    """
    for imported in (reach.indirect, reach.modules):
        stream = io.BytesIO()
        try:
            with _by_value(reach.modules - imported):
                _Pickler(stream).dump(call)
        except Exception as error:
            failure = error
        else:
            return _Parcel(stream.getvalue()), imported | reach.imports
    raise InputError(
        f"functions[{case!r}]",
        f"cannot be sent to workers ({explain(failure)}); make that object inside the function",
    ) from failure


@contextmanager
def _by_value(names: set[str]) -> Iterator[None]:
    names = (names & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if sys.modules[name].__name__ == name]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _as_result(case: str, returned: object) -> Result:
    """Return a number as a heuristic's result, whose bound is unknown."""
    if isinstance(returned, Result):
        return returned
    if isinstance(returned, np.ndarray) and returned.ndim == 0:
        returned = returned.item()
    if not isinstance(returned, Real) or isinstance(returned, bool) or math.isnan(returned):
        got = " ".join(reprlib.repr(returned).split())
        raise _ReturnError(f"{case} returned {got}; return a monoopt.Result, or one real number")
    return Result(status=Status.HEURISTIC, x=None, value=float(returned), bound=math.nan)
