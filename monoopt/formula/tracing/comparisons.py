"""A constraint function's comparisons: as forms when it is traced, and as numbers at a point.

Both runs use the same sites. The function cannot branch on a variable, so the same visit to the
same site is the same comparison in both.
"""

import functools
import math
import operator
from collections.abc import Callable
from types import FrameType, ModuleType
from typing import Any

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.graph import current
from monoopt.formula.problem import UserFunction
from monoopt.formula.rewriting.conditions import Comparison
from monoopt.formula.tracing.arrays import is_traced, numbers, objects, traced
from monoopt.formula.tracing.operands import check_argument
from monoopt.formula.tracing.rebinding import LIBRARIES, Rebinder
from monoopt.formula.tracing.running import describe, flattened, run
from monoopt.formula.tracing.scalars import Scalar
from monoopt.formula.tracing.terms import Relation
from monoopt.formula.watching import Helpers, Site, observed, watched

Visit = tuple[Site, int]
_NAMED = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal"}
_SITES: dict[Any, Site] = {
    function: Site(kind, function)
    for kind, name in _NAMED.items()
    for function in (getattr(operator, kind), getattr(np, name))
}
_HIDDEN = (
    "makes a comparison where it cannot be checked, as in compiled code or in eval; let that code "
    "return the numbers, and compare them here: lambda x: g(x) <= 0"
)


@attrs.frozen(eq=False)
class Event:
    """One comparison of two arrays, as it was traced.

    Attributes:
        relations: What the comparison gave where it met a term, by the flat index.
        constants: The left side less the right, with NaN in those places, if there are others.
    """

    shape: tuple[int, ...]
    relations: dict[int, Relation]
    constants: Any = None

    def has_moved(self, excess: Any, allowed: Any) -> bool:
        """Whether a difference that was traced as a constant is another at a point."""
        is_lost = np.array(np.isnan(self.constants) & (excess == excess))  # See `writes`.
        is_lost.flat[list(self.relations)] = False
        return bool(np.any(is_lost | (abs(excess - self.constants) > allowed)))


@attrs.frozen(eq=False)
class TracedConstraint:
    """One traced constraint function.

    Attributes:
        statement: The user's function.
        watched: The function or its copy, whose comparisons are sites while `helpers` runs it.
        returned: What it returned for the variables.
        events: Its comparisons that involve a term. If it returned a fixed verdict, also those of
            floats, since a variable may have been lost on the way there.
    """

    statement: UserFunction
    watched: UserFunction
    helpers: Helpers
    returned: list[Relation]
    events: dict[Visit, Event]

    @functools.cached_property
    def traced_visits(self) -> list[Visit]:
        """Those of the events that involve a term, in order."""
        return [visit for visit, event in self.events.items() if event.relations]

    @functools.cached_property
    def never_true(self) -> list[int]:
        """The places in `returned` that hold a plain False."""
        return [place for place, relation in enumerate(self.returned) if relation.never_holds]

    def call(self, point: Floats, observer: Callable[[Visit, Any, Any], Any]) -> list[Any]:
        """The verdicts at a point, where `observer` makes each comparison that has an event."""
        visits: dict[Site, int] = {}

        def observe(site: Site, left: Any, right: Any) -> Any:
            visits[site] = count = visits.get(site, 0) + 1
            if (visit := (site, count)) in self.events:
                return observer(visit, left, right)
            return site.compare(left, right)

        verdicts: list[Any] = self.helpers.run(
            observed, observe, lambda: flattened(self.watched(point))
        )
        return verdicts


def trace_constraint(statement: UserFunction, inside: Floats) -> TracedConstraint:
    """Trace a constraint. Its helpers are only watched if they turn out to compare."""
    condition = _trace(statement, watched(statement.function), Helpers(), inside)
    if _is_all_seen(condition, with_constants=True):
        return condition
    helpers = Helpers.of(lambda: flattened(statement(inside)), _is_helper)
    condition = _trace(statement, statement.function, helpers, inside)
    if not _is_all_seen(condition, with_constants=True):
        condition = _with_named_comparisons(condition, inside)
    if not _is_all_seen(condition, with_constants=False):
        raise InputError(statement.field, _HIDDEN)
    return condition


def _is_helper(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in LIBRARIES


def _with_named_comparisons(condition: TracedConstraint, inside: Floats) -> TracedConstraint:
    """The same from a copy in which `np.less_equal` and its kin are sites too, if that works."""
    statement, helpers = condition.statement, condition.helpers
    rebinder = Rebinder(_with_named_sites, enters_classes=True)
    try:
        copy = helpers.run(rebinder.rebound, statement.function)
        deeper = _trace(statement, copy, helpers, inside)
    except Exception:  # The copy's proxies do not do all that the user's objects do.
        current().check_time()
        return condition
    return deeper if _forms(deeper) == _forms(condition) else condition


def _trace(
    statement: UserFunction, function: Any, helpers: Helpers, inside: Floats
) -> TracedConstraint:
    events: dict[Visit, Event] = {}
    visits: dict[Site, int] = {}

    def observe(site: Site, left: Any, right: Any) -> Any:
        visits[site] = visits.get(site, 0) + 1
        if has_terms := is_traced([left, right]) or _is_series_of_terms(left):
            check_argument([left, right])
        result = site.compare(traced(left), traced(right))
        has_floats = not has_terms and (_is_float(left) or _is_float(right))
        if has_terms and _is_derived(result):  # As for `!=`: it does not compare these sides.
            return result
        if has_terms or (has_floats and np.asarray(result).dtype == bool):
            events[site, visits[site]] = _event(left, right, result)
        return result

    def restart() -> None:
        events.clear()
        visits.clear()

    copy = attrs.evolve(statement, function=function)
    scalars = helpers.run(observed, observe, run, copy, inside, restart)
    for scalar in scalars:
        if not isinstance(scalar, Relation | bool | np.bool_):
            raise InputError(
                statement.field,
                f"returned {describe(scalar)}; return a comparison, such as g(x) <= 0 or "
                "g(x) >= 0, or an array or list of them",
            )
    returned = [Relation.of(scalar) for scalar in scalars]
    if all(it.excess.weights for relation in returned for it in relation.comparisons):
        events = {visit: event for visit, event in events.items() if event.relations}
    return TracedConstraint(statement, copy, helpers, returned, events)


def _is_derived(result: Any) -> bool:
    answers = [result] if isinstance(result, Relation) else objects(result).flat
    return any(isinstance(it, Relation) and it.comparisons[0].is_derived for it in answers)


def _is_series_of_terms(value: Any) -> bool:
    return hasattr(value, "to_numpy") and is_traced(value.to_numpy())


def _is_float(value: Any) -> bool:
    is_numeric = isinstance(value, np.ndarray | np.generic | float)
    return is_numeric and np.asarray(numbers(value)).dtype.kind in "fc"


def _event(left: Any, right: Any, result: Any) -> Event:
    if isinstance(result, Relation):
        return Event((), {0: result})
    answers = enumerate(objects(result).flat) if is_traced(result) else ()
    relations = {place: answer for place, answer in answers if isinstance(answer, Relation)}
    shape = objects(result).shape
    if relations and len(relations) == math.prod(shape):
        return Event(shape, relations)
    return Event(shape, relations, _constants(left) - _constants(right))


def _constants(side: Any) -> Any:
    if not is_traced(side):
        return np.asarray(numbers(side), dtype=complex)
    entries = [math.nan if isinstance(x, Scalar) else x for x in objects(side).flat]
    return np.array(entries, dtype=complex).reshape(np.shape(side))


def comparisons_of(condition: TracedConstraint) -> list[Comparison]:
    """All that must hold for the function to accept a point."""
    return [comparison for relation in condition.returned for comparison in relation.comparisons]


def _is_all_seen(condition: TracedConstraint, with_constants: bool) -> bool:
    """Whether each comparison that was returned has an event. A plain True or False has none."""
    relations = (it for event in condition.events.values() for it in event.relations.values())
    seen = {comparison for relation in relations for comparison in relation.comparisons}
    wanted = (it for it in comparisons_of(condition) if not it.is_derived)
    return all(it in seen or not (with_constants or it.excess.weights) for it in wanted)


def _forms(condition: TracedConstraint) -> list[Any]:
    return [(it.kind, it.excess.constant, it.excess.weights) for it in comparisons_of(condition)]


class _Comparing(ModuleType):
    """NumPy or `operator`, with sites for the functions that compare."""

    def __init__(self, module: ModuleType) -> None:
        super().__init__(module.__name__)
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _with_named_sites(getattr(self._module, name))


def _with_named_sites(value: Any) -> Any:
    if value is np or value is operator:
        return _Comparing(value)
    return next((site for function, site in _SITES.items() if function is value), value)
