"""Monotonic problems, and what they can tell an algorithm about their structure."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Booleans, Floats, frozen_floats
from monoopt.errors import InputError
from monoopt.sets import HalfSpace, Member, NormalSet

# Limit: some arrays of a search grow with the square of the number of variables. A formula's has
# one, to repair points, and that of a black box has several for each box or vertex.
MOST_VARIABLES = 5000
MOST_IN_BLACK_BOX = 1000
# Limit: floats end at 1.8e308, and widths, midpoints and rays need room beyond a box's corners.
# A larger limit is taken as infinite.
_LARGEST_LIMIT = 1e300

_WRONG_SIDE = {
    "conormal": (
        "which holds everything below its points; give it as normal=, or state the constraints "
        "as a monoopt.modelling.ConormalModel, which holds everything above its points"
    ),
    "normal": (
        "which holds everything above its points; give it as conormal=, or state the constraints "
        "as a monoopt.modelling.ConvexModel, which holds everything below its points"
    ),
}

# A polytope, a bounder or a start is only true for these fields, which `attrs.evolve` may replace.
_MADE_FOR = {
    "polytope": ("objective", "lower", "upper"),
    "bounder": ("objective", "minimize", "normal", "conormal", "constraint", "integer"),
    "start": ("normal", "conormal", "minimize"),
}


class Polytope(ABC):
    """The box less what cuts have removed, and a way to maximise the objective over it."""

    @property
    def nbytes(self) -> int:
        """The memory held, if that is enough to count towards the memory limit."""
        return 0

    @abstractmethod
    def add(self, cut: HalfSpace) -> None:
        """Remove the points outside `cut`."""

    @abstractmethod
    def copy(self) -> Self:
        """A polytope that takes further cuts independently of this one."""

    @abstractmethod
    def peak(self, value: float, tolerance: float) -> tuple[Floats | None, float]:
        """A point near the maximum, and a true upper bound on that maximum.

        Args:
            value: The best objective reached so far, or `-inf`.
            tolerance: The gap at which the search ends.

        Returns:
            A point of the polytope, and the bound. The point should fall short of the bound by
            no more than a tenth of `max(bound - value, tolerance)`. It may be `None` if the
            bound is within `value + tolerance`. An empty polytope has the bound `-inf`.
        """


class Objective(ABC):
    """An increasing function that owns its fast polytope.

    Unlike `Problem.polytope`, that goes with it when a problem gets another objective.
    """

    @abstractmethod
    def __call__(self, points: Floats) -> Any:
        """The value at each of `(points, dim)`."""

    def polytope(self, problem: "Problem") -> Polytope | None:
        """The problem's box as a `Polytope` for this objective, or `None` for the general one.

        Only a maximisation with no co-normal set and no integer variable asks for it.
        """
        return None


@attrs.frozen(eq=False)
class Boxes:
    """A batch of boxes. A `Bounder` may write into all three arrays.

    Attributes:
        lower: The lower corners, `(boxes, dim)`.
        upper: The upper corners, `(boxes, dim)`.
        state: The bounder's own numbers, `(boxes, size)`. A box inherits its parent's.
    """

    lower: Floats
    upper: Floats
    state: Floats


class Bounder:
    """What a problem knows about boxes beyond monotonicity. Override any of the methods.

    Both `reduce` and `bound` get the best value so far, and may ignore points that do not beat it.
    """

    def initial_state(self) -> ArrayLike:
        """The state of the whole box, `(size,)`."""
        return ()

    def reduce(self, boxes: Boxes, value: float) -> None:
        """Shrink boxes in place, so that each keeps one of its best feasible points."""

    def bound(self, boxes: Boxes, value: float) -> ArrayLike | None:
        """For each box, a value that no feasible point in it beats. `None` keeps the engine's."""
        return None


def too_many_variables(field: str, size: int) -> InputError:
    """The error for a box past its limit."""
    limits = f"at most {MOST_IN_BLACK_BOX} variables, or {MOST_VARIABLES} to a formula"
    return InputError(field, f"has {size} entries; give {limits}")


def _corner(values: ArrayLike, field: str) -> Floats:
    try:
        if not isinstance(values, (float, int)) and np.iscomplexobj(values):
            raise TypeError
        corner = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(field, f"got {values!r}; give real numbers") from None
    if corner.ndim != 1 or corner.size == 0:
        raise InputError(field, f"has shape {corner.shape}; give one number per variable")
    if corner.size > MOST_VARIABLES:
        raise too_many_variables(field, corner.size)
    if not abs(corner).max() <= _LARGEST_LIMIT:
        unlimited = -np.inf if field == "lower" else np.inf
        corner[np.sign(unlimited) * corner > _LARGEST_LIMIT] = unlimited
        if not (is_limit := (abs(corner) <= _LARGEST_LIMIT) | (corner == unlimited)).all():
            raise InputError(
                field,
                f"{corner.tolist()} is not finite at index {np.argmin(is_limit)}; give a number, "
                f"or {unlimited} for no limit",
            )
    return corner


def _box(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    if lower.size != upper.size and 1 not in (lower.size, upper.size):
        raise InputError(
            "upper", f"has {upper.size} entries and lower has {lower.size}; give one per variable"
        )
    if lower.size != upper.size:
        size = max(lower.size, upper.size)
        lower, upper = lower.repeat(size // lower.size), upper.repeat(size // upper.size)
    lower, upper = frozen_floats(lower), frozen_floats(upper)
    if np.count_nonzero(lower > upper):
        raise InputError(
            "lower",
            f"{lower.tolist()} is above upper {upper.tolist()} at index "
            f"{np.argmax(lower > upper)}; swap the limits",
        )
    return lower, upper


def require_finite_box(
    problem: "Problem", why: str, name: Callable[[int], str] = "index {}".format
) -> None:
    """Raise if a variable lacks a limit, and say `why` it needs one."""
    for field, corner in (("upper", problem.upper), ("lower", problem.lower)):
        if not (is_finite := np.isfinite(corner)).all():
            raise InputError(
                field,
                f"{corner.tolist()} is not finite at {name(int(np.argmin(is_finite)))}, or as "
                f"good as infinite; give limits that are known to hold an optimum. {why}",
            )


def _flags(integer: ArrayLike, dim: int) -> Booleans:
    flags = np.array(integer)
    if flags.dtype != np.bool_ or flags.shape not in ((), (dim,)):
        raise InputError(
            "integer", f"got {integer!r}; give True, False or {dim} booleans, one per variable"
        )
    flags = flags if flags.ndim else flags.repeat(dim)
    flags.flags.writeable = False
    return flags


def _instance_of(kinds: Any, wanted: str) -> Callable[[object, "attrs.Attribute[Any]", Any], None]:
    def check(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if value is field.default:
            return
        if isinstance(value, type) and issubclass(value, NormalSet | Bounder):
            raise InputError(field.name, f"got a class; give an instance: {value.__name__}(...)")
        if not isinstance(value, kinds):
            raise InputError(field.name, f"got {value!r}; give {wanted}")

    return check


def _array(values: ArrayLike) -> Any:
    """Tells type checkers that a field takes anything like an array."""
    return values


def _on_its_side(_: object, field: "attrs.Attribute[Any]", region: object) -> None:
    if region is None:
        return
    if isinstance(region, NormalSet) and region.given_as not in (None, field.name):
        raise InputError(field.name, f"got a {type(region).__name__}, {_WRONG_SIDE[field.name]}")


_function = _instance_of(Callable, "a function")
_set = attrs.validators.and_(
    _instance_of((NormalSet, Callable), "a NormalSet, or a function that returns booleans"),
    _on_its_side,
)


@attrs.frozen(eq=False)
class Problem:
    """Optimise an increasing function over the points of a box that lie in two sets.

    Functions are only called inside the box, and at whole values of integer variables. A polytope
    or a bounder belongs to the problem that it was given with: `solve` refuses one that
    `attrs.evolve` has carried over to another objective.

    Attributes:
        objective: Maps `(points, dim)` to `(points,)`, and never falls when a coordinate rises.
        lower: The box's lower corner. One number stands for all variables.
        upper: The box's upper corner. Only a search of formulas takes infinite limits.
        normal: A set that holds everything below its points.
        conormal: A set that holds everything above its points. Of a set object, only `contains`
            is used.
        integer: Which variables are whole numbers: one boolean for all, or one for each.
        minimize: Whether to look for the least value.
        vectorized: If false, functions take one point, `(dim,)`, and count as costly.
        start: A feasible point that is known beforehand.
        polytope: Makes the whole box as a `Polytope`, for a faster cuts algorithm.
        bounder: Tighter bounds and reductions, for a faster branch-reduce-and-bound.
    """

    objective: Callable[..., Any] = attrs.field(validator=_function)
    lower: Floats = attrs.field(converter=_array)
    upper: Floats = attrs.field(converter=_array)
    normal: NormalSet | Callable[[Floats], Any] | None = attrs.field(
        default=None, kw_only=True, validator=_set
    )
    conormal: NormalSet | Callable[[Floats], Any] | None = attrs.field(
        default=None, kw_only=True, validator=_set
    )
    integer: Booleans = attrs.field(default=False, kw_only=True, converter=_array)
    minimize: bool = attrs.field(default=False, kw_only=True)
    vectorized: bool = attrs.field(default=True, kw_only=True)
    start: Member | None = attrs.field(
        default=None, kw_only=True, validator=_instance_of(Member, "a Member")
    )
    polytope: Callable[[], Polytope] | None = attrs.field(
        default=None, kw_only=True, validator=_function
    )
    bounder: Bounder | None = attrs.field(
        default=None, kw_only=True, validator=_instance_of(Bounder, "a Bounder")
    )
    # Each key of `_MADE_FOR` with its fields as first given. As an argument, it survives `evolve`.
    _given: Mapping[str, Mapping[str, Any]] = attrs.field(
        factory=dict, kw_only=True, repr=False, alias="_given"
    )
    # The read-only box and flags that have passed the checks, which a copy need not repeat.
    _checked: tuple[Any, Any, Any] | None = attrs.field(
        default=None, kw_only=True, repr=False, alias="_checked"
    )

    def __attrs_post_init__(self) -> None:
        box = self.lower, self.upper, self.integer
        if self._checked is None or not all(map(_is_untouched, box, self._checked)):
            lower, upper = _box(_corner(self.lower, "lower"), _corner(self.upper, "upper"))
            object.__setattr__(self, "lower", lower)
            object.__setattr__(self, "upper", upper)
            object.__setattr__(self, "integer", _flags(self.integer, lower.size))
            object.__setattr__(self, "_checked", (lower, upper, self.integer))
        given = {}
        for name, fields in _MADE_FOR.items():
            if (aid := getattr(self, name)) is not None:
                is_kept = name in self._given and self._given[name][name] is aid
                present = {field: getattr(self, field, None) for field in (name, *fields)}
                given[name] = self._given[name] if is_kept else present
        object.__setattr__(self, "_given", given)


def _is_untouched(array: Any, checked: Any) -> bool:
    return array is checked and not array.flags.writeable  # Unpickling makes it writeable.


def changed_since(problem: Problem, name: str) -> list[str]:
    """The fields that have been replaced since the polytope, bounder or start was given."""
    then = problem._given.get(name, {})
    return [field for field in then if not _is_same(then[field], getattr(problem, field, None))]


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    # Each look-up of a method makes a new object.
    return one is other or (inspect.ismethod(one) and one == other)


@attrs.frozen
class _SideBySide:
    """Several constraints as one function, with a column for each."""

    functions: tuple[Callable[[Floats, Floats], Any], ...]

    def __call__(self, x: Floats, y: Floats) -> Any:
        # Copies, because a function may write into its argument.
        answers = [function(x.copy(), y.copy()) for function in self.functions]
        for index, answer in enumerate(answers):
            # Beside numbers, `False` would pass for a 0, which meets the constraint.
            if isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_:
                reason = "returned booleans; return numbers that must not be negative"
                raise InputError(f"constraints[{index}]", reason)
            if x.ndim == 2 and np.shape(answer)[:1] != x.shape[:1]:
                reason = (
                    f"returned shape {np.shape(answer)}; return a row for each of {len(x)} points"
                )
                raise InputError(f"constraints[{index}]", reason)
        return np.column_stack(answers) if x.ndim == 2 else np.hstack(answers)


def _joined(constraints: Any) -> Any:
    if not isinstance(constraints, list | tuple):
        return constraints
    if len(constraints) <= 1:
        return constraints[0] if constraints else None
    for index, function in enumerate(constraints):
        if not callable(function):
            raise InputError(f"constraints[{index}]", f"got {function!r}; give a function")
    return _SideBySide(tuple(constraints))


@attrs.frozen(eq=False)
class MixedProblem(Problem):
    """A problem whose `objective(x, y)` rises in x and falls in y. A point's value has y = x.

    This covers differences and ratios of increasing functions, such as `f(x) - g(y)`.

    Attributes:
        constraint: A function of the same form that must not be negative. It returns `(points,)`,
            or `(points, constraints)` for several. A list of such functions serves too.
    """

    constraint: Callable[[Floats, Floats], Any] | None = attrs.field(
        default=None, kw_only=True, converter=_joined, validator=_function
    )
