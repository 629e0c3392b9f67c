"""A traced problem: the kernel's program, beside the user's functions that evaluate its points."""

import functools
import math
from collections.abc import Callable
from typing import cast

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.agreement import Agreement
from monoopt.formula.constraints import limits_on_nodes
from monoopt.formula.domains import are_positive, prove_domains
from monoopt.formula.evaluation import Evaluator
from monoopt.formula.forms import LinearForm, MakeForms
from monoopt.formula.graph import MOST_OPERATIONS, UNDERFLOW, Graph, growing, too_large
from monoopt.formula.limits import beyond_doubt, ends, is_open, narrow_graph, window
from monoopt.formula.loading import kernel, warn_if_slow
from monoopt.formula.problem import FormulaProblem, UserFunction
from monoopt.formula.rewriting import logarithms
from monoopt.formula.rewriting.quadratics import as_squares
from monoopt.formula.sides import TraceMismatchError
from monoopt.formula.slots import Slots
from monoopt.formula.structure.finding import restructure
from monoopt.formula.structure.spectra import limits_of_ellipsoids
from monoopt.formula.tracing.comparisons import trace_constraint
from monoopt.formula.tracing.feasible import ConstraintsWantedError
from monoopt.formula.tracing.running import refuse_kept_variables, trace_objective
from monoopt.formula.tracing.writes import keeping_leftovers

# Soundness:
_LOG_OF_ZERO = -1e250  # The kernel rounds -inf up to -1e290, and a weight may shrink that.
_OVERFLOW_EXPONENT = 709  # `exp` overflows a little above this.
_LOG_ROUNDING = 1e-15  # Four units in the last place, for a `log` and the `exp` that undoes it.
# Tuning:
_SAMPLES = 8  # More catch more functions that differ from their trace, at a call of each function.
_SAMPLE_RADIUS = 3.0  # How far samples go where there is no limit.
_BELOW_THE_TOP = 1e-3  # How near one sample lies to the upper corner, which may be a pole.
# Outward rounding adds up to about so many times the noise to a bound. With less, a search goes on
# where it can gain nothing. With more, it gives up on gaps that it could close.
_NOISES_IN_A_BOUND = 500


class TracedFormula:
    """A problem's graph, checked against its functions. The program maximises `sign` times them.

    Attributes:
        program: The graph with its objective and constraints.
        limits: An interval that holds the program's objective on the whole box.
        increases: Whether the signs of all derivatives prove the user's objective increasing. It
            is only worked out for a problem with a set, as no other depends on it.
        typical: The size of the objective at random points.
        lacks_limits: Whether the user left a variable without a limit.
        is_open: Whether the constraints have not given it one either.
        layout: Names a variable or a point in a message.
    """

    def __init__(self, problem: FormulaProblem, check_time: Callable[[], None]) -> None:
        warn_if_slow()
        self.layout = problem.layout
        self.lacks_limits = is_open(problem.lower, problem.upper)
        self._unlimited: list[int] = []
        if self.lacks_limits:
            is_unlimited = np.isinf(problem.lower) & np.isinf(problem.upper)
            self._unlimited = np.flatnonzero(is_unlimited).tolist()
        self._has_sets = problem.normal is not None or problem.conormal is not None
        self.sign = -1.0 if problem.minimize else 1.0
        self._are_positive: Callable[[MakeForms], bool] | None = None
        try:
            self._build_or_retrace(problem, check_time)
        except ConstraintsWantedError:
            nothing = UserFunction("objective", lambda _: 0.0)
            alone = TracedFormula(attrs.evolve(problem, objective=nothing), check_time)
            variables, limits = alone.program.variables, alone.program.constraints
            self._are_positive = functools.partial(are_positive, alone._graph, limits)
            lower, upper = np.array([(it.lower, it.upper) for it in variables]).T
            self._build_or_retrace(attrs.evolve(problem, lower=lower, upper=upper), check_time)

    def _build_or_retrace(self, problem: FormulaProblem, check_time: Callable[[], None]) -> None:
        try:
            self._build(problem, Graph(check_time))
        except TraceMismatchError:  # As for `.real` of an array that NumPy itself made of terms.
            self._build(problem, Graph(check_time, needs_stand_ins=True))

    def _build(self, problem: FormulaProblem, graph: Graph, is_first: bool = True) -> None:
        """Trace, compare with the functions, derive limits, prove domains, and make the program."""
        graph.layout, graph.are_positive = self.layout, self._are_positive
        graph.awaits_constraints = bool(problem.constraints) and self._are_positive is None
        samples = _samples(problem, self.lacks_limits)
        with growing(graph), np.errstate(all="ignore"):
            objective = self._trace(problem, graph, samples)
            self.limits = _without_underflow(objective.low), _without_underflow(objective.high)
            self.increases = self._has_sets and self._proves_increase(graph, objective)
            _require_finite(graph, objective)
            self._agreement = Agreement(graph, objective, self.sign, self._evaluator, samples)
            self.typical = self._agreement.typical
            limits = limits_on_nodes(self._agreement.widened)
            used = graph.below([*objective.arguments(), *(limit.node for limit in limits)])
            _check_size(used)
            if self.lacks_limits:
                sure = beyond_doubt(graph, limits)
                box = narrow_graph(graph, sure + limits_of_ellipsoids(sure))
                signed = _with_signs(problem, *box)
                if is_first and signed is not problem:
                    self._build(signed, Graph(graph.check_time, graph.needs_stand_ins), False)
                    return
            self._evaluator.slots = Slots.of(graph, used, objective, limits, self.sign)
            logarithm, stated = _logarithm_of_product(objective), len(limits)
            limits += prove_domains(
                graph, used, limits, samples, self._evaluator, objective, self.sign
            )
            if self.lacks_limits and graph.requirements:
                narrow_graph(graph, limits)
            self._is_logarithmic = logarithm is not None
            objective = logarithm or objective
        if logarithm is not None or len(limits) > stated:
            used = graph.below([*objective.arguments(), *(limit.node for limit in limits)])
        self.program = kernel.Program([*used, objective], objective, limits)
        self.is_open = self.lacks_limits and is_open(*ends(self.program.variables))
        self._graph = graph

    def structured(self, floor: float = -math.inf) -> kernel.Program:
        """The program to search on the present box: `program`, or one for it from `floor` up."""
        unlimited = {self.program.variables[i] for i in self._unlimited}
        with growing(self._graph), np.errstate(all="ignore"):
            return restructure(self.program, self._has_sets, unlimited, floor)

    def _trace(self, problem: FormulaProblem, graph: Graph, samples: Floats) -> kernel.Linear:
        corners = problem.lower.tolist(), problem.upper.tolist()
        for lower, upper, integer in zip(*corners, problem.integer.tolist(), strict=True):
            graph.add_variable(lower, upper, integer)
        statement = cast(UserFunction, problem.objective)
        conditions = []
        with keeping_leftovers():
            form = trace_objective(statement, samples[0])
            form = -as_squares(logarithms.as_rates(form) * -self.sign)
            # Each function is asked after the traces of those before it, and after all others.
            for constraint in problem.constraints:
                refuse_kept_variables(constraint, samples)
                conditions.append(trace_constraint(constraint, samples[0]))
            for function in (statement, *problem.constraints):
                refuse_kept_variables(function, samples)
        self._evaluator = Evaluator(statement, conditions, problem.equation_tolerance)
        return kernel.Linear(form.constant, form.weights)

    def _proves_increase(self, graph: Graph, objective: kernel.Linear) -> bool:
        variables = _with_directions(graph, objective).variables
        return not any(v.gains_down if self.sign > 0 else v.gains_up for v in variables)

    def from_program(self, bound: float) -> float:
        """A bound on `sign` times the user's objective, from one on the program's."""
        if not self._is_logarithmic or bound == -math.inf:
            return bound
        if bound <= _LOG_OF_ZERO:
            return 0.0
        if bound > _OVERFLOW_EXPONENT:
            return math.inf
        return math.nextafter(math.exp(bound), math.inf)

    def to_program(self, cutoff: float) -> float:
        """A value of the program's objective that `from_program` does not put above `cutoff`."""
        if not self._is_logarithmic:
            return cutoff
        if cutoff <= UNDERFLOW:
            return _LOG_OF_ZERO
        return math.log(cutoff) - _LOG_ROUNDING * (1 + abs(math.log(cutoff)))

    def value(self, point: Floats) -> float:
        """The user's objective. It is NaN where that is not defined."""
        return self._evaluator.value(point)

    def values(self, points: Floats) -> Floats:
        """The user's objective at `(points, dim)`. It is infinitely bad where it is not defined."""
        values = np.array([self.value(point) for point in points])
        return np.where(np.isnan(values), -self.sign * math.inf, values)

    def beside_empty_slots(self, point: Floats) -> Floats:
        """`point`, or a feasible one next to it if the user's functions are 0 * inf there."""
        return self._evaluator.beside_empty_slots(point)

    def accepts(self, point: Floats) -> bool:
        """Whether the user's constraints hold at a point, and their objective is defined."""
        if not self._evaluator.meets_constraints(point):
            return False
        if self.sign * (value := self.value(point)) == math.inf:
            if self.is_open:  # Far out, most formulas overflow.
                return False
            raise InputError(
                "objective",
                f"is {value} at the feasible point "
                f"{self.layout.show_exactly(point)}, by a pole or an overflow; narrow the box, or "
                "add a constraint that keeps it finite",
            )
        return not math.isnan(value)

    def overflows(self, point: Floats) -> bool:
        """Whether `accepts` refuses a point only because it is infinitely good."""
        is_feasible = self.is_open and self._evaluator.meets_constraints(point)
        return is_feasible and self.sign * self.value(point) == math.inf

    @property
    def has_constraints(self) -> bool:
        """Whether the user gave any constraints."""
        return bool(self._evaluator.conditions)

    def repaired_within(self, corner: Floats, side: float) -> Floats:
        """A point below (side 1) or above `corner` that meets the constraints, or else `corner`."""
        found = [corner]

        def try_point(point: list[float]) -> bool:
            is_accepted = self.accepts(np.array(point))
            if is_accepted and (side * np.array(point) <= side * corner).all():
                found.append(np.array(point))
            return is_accepted

        kernel.PrimalHeuristics(self.program, try_point).offer_within(corner.tolist(), side)
        return found[-1]

    def check(self, point: Floats) -> None:
        """Raise if the graph differs from the objective or from a constraint at a point."""
        self._agreement.check(point)

    def rounding(self, point: Floats) -> float:
        """The finest gap that bounds resolve near a point."""
        value = self.program.move_to(point.tolist())
        noise = _NOISES_IN_A_BOUND * self.program.noise(self.program.objective)
        return noise * max(self.from_program(value), 0.0) if self._is_logarithmic else noise


def _check_size(nodes: list[kernel.Node]) -> None:
    if len(nodes) > MOST_OPERATIONS:
        size = sum(isinstance(node, kernel.Atom) for node in nodes)
        if size > MOST_OPERATIONS:
            raise too_large("objective", f"{size:,} nonlinear operations", f"{MOST_OPERATIONS:,}")


def _with_signs(problem: FormulaProblem, lower: Floats, upper: Floats) -> FormulaProblem:
    """The problem with the signs that derived limits give its variables, as rewrites need them."""
    rises, falls = (lower >= 0) & (problem.lower < 0), (upper <= 0) & (problem.upper > 0)
    if not (rises | falls).any():
        return problem
    lower = np.where(rises, lower, problem.lower)
    upper = np.where(falls, upper, problem.upper)
    return attrs.evolve(problem, lower=lower, upper=upper)


def _logarithm_of_product(objective: kernel.Linear) -> kernel.Linear | None:
    """The logarithm of an objective that is a product, or `None`. That sum is often concave."""
    form = LinearForm.of(objective)
    node, weight = form.single()
    if node is None or weight < 0 or form.constant != 0:
        return None
    exponents = logarithms.factors(node)[0].values()
    if len(exponents) < 2 or min(exponents) < 0:
        return None
    form = logarithms.log(form)
    return kernel.Linear(form.constant, form.weights)


def _with_directions(graph: Graph, objective: kernel.Linear) -> kernel.Program:
    """The objective alone, with each node marked for the directions in which it gains."""
    program = kernel.Program([*graph.below(objective.arguments()), objective], objective, [])
    program.propagate_direction()
    return program


def _require_finite(graph: Graph, objective: kernel.Linear) -> None:
    """Count `log(0)` as a pole where the objective gains from it."""
    if objective.high == math.inf:
        for node in _with_directions(graph, objective).atoms:
            if isinstance(node, kernel.Log) and node.gains_down and node.a in graph.logarithms:
                requirement = graph.logarithms[node.a]
                graph.requirements.setdefault((node.a, requirement.kind), requirement)


def _without_underflow(limit: float) -> float:
    return limit if abs(limit) > UNDERFLOW else 0.0


def _samples(problem: FormulaProblem, lacks_limits: bool) -> Floats:
    shares = _shares(problem.lower.size)
    lower, upper = problem.lower, problem.upper
    if lacks_limits:
        lower, upper = window(lower, upper, _SAMPLE_RADIUS)
    points = (1 - shares) * lower + shares * upper
    if np.count_nonzero(problem.integer):
        points = np.where(problem.integer, np.round(points) + 0.0, points)
    return np.minimum(np.maximum(points, problem.lower), problem.upper)


@functools.lru_cache(maxsize=8)
def _shares(size: int) -> Floats:
    """Points of the unit cube: random ones, some near the corner where small sets lie, and the top.

    A penalty or a kink may hide an operation everywhere but at large values.
    """
    shares = np.random.default_rng(0).random((_SAMPLES, size))
    shares[_SAMPLES // 2 :] *= np.geomspace(1, 0.01, _SAMPLES)[_SAMPLES // 2 :, None]
    shares[_SAMPLES // 2] = 1 - _BELOW_THE_TOP * shares[0]
    return shares
