"""The graph that grows while a function is traced, and linear forms over its nodes."""

import dis
import linecache
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, Literal, NoReturn, TypeAlias

import attrs

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.layout import Layout
from monoopt.formula.loading import kernel

Node: TypeAlias = kernel.Node
MakeForms: TypeAlias = Callable[[list[Node]], list["LinearForm"]]
# Limit: past this, the first box alone takes minutes.
MOST_OPERATIONS = 50_000
_MOST_TRACED = 10 * MOST_OPERATIONS  # Linear forms count too, and rewriting leaves many unused.
# Soundness:
_LEAST_WEIGHT = sys.float_info.min  # A weight below this has lost digits, so it is never formed.
UNDERFLOW = 1e-290  # The kernel's allowance for an underflow, 1e-300, with room for sums of it.
# Tuning:
_STEPS_BETWEEN_CHECKS = 64  # Fewer look at the clock more often.
_LONGEST_COPIED = 64  # A longer form is not copied when a term is added to it.
# A scale is drawn out of a product or a power only if it stays between 1e-30 and 1e30. A wider
# range lets more multiples share a node, but moves the node further from the size that the user
# computes.
LARGEST_SCALE = 1e30
_LOG_OF_LARGEST = math.log(LARGEST_SCALE)
VARIABLE_POWER = "a variable power"
INDEX = "an index"
TANGENT = "a tangent"
_LOGARITHMS = kernel.Log, kernel.ShannonRate
_LIBRARIES = ("monoopt", "numpy", "scipy", "pandas", "weakref")


@attrs.frozen
class Line:
    """A place in the user's code, and the argument whose tracing led there."""

    field: str
    file: str = ""
    number: int = 0

    def error(self, reason: str) -> InputError:
        """The error that shows this line."""
        if not self.file:
            return InputError(self.field, reason)
        source = linecache.getline(self.file, self.number).strip()
        shown = f":\n    {source}" if source else ""
        return InputError(self.field, f"{reason}\nat {self.file}, line {self.number}{shown}")


@attrs.frozen
class DomainCondition:
    """What must hold for an operation's argument at every feasible point.

    Attributes:
        outside: What the user's argument is, in words, where `argument` is negative.
    """

    argument: Node
    kind: Literal["not negative", "not zero"]
    operation: str
    line: Line
    outside: str = "negative"


@attrs.frozen(eq=False)
class Entries:
    """A table: entry `index - first` is between that of `lows` and that of `highs`."""

    index: Node
    first: int
    lows: Floats
    highs: Floats


def is_users(frame: FrameType) -> bool:
    """Whether a frame runs the user's code."""
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in _LIBRARIES


def users_frame() -> FrameType | None:
    """The innermost frame that runs the user's code."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and not is_users(frame):
        frame = frame.f_back
    return frame


def scipys_function() -> str:
    """The name of the function of SciPy that the user's code is in a call of, if there is one."""
    frame: FrameType | None = sys._getframe(1)
    name = ""
    while frame is not None and not is_users(frame):
        if str(frame.f_globals.get("__name__")).startswith("scipy."):
            name = frame.f_code.co_name
        frame = frame.f_back
    return name


def users_steps() -> Iterator[str]:
    """The names of the bytecode instruction that the user's code is running, and of the next."""
    frame = users_frame()
    names = (dis.opname[it] for it in (frame.f_code.co_code[frame.f_lasti :: 2] if frame else ()))
    return (name for name in names if name not in ("CACHE", "EXTENDED_ARG"))


class Graph:
    """Nodes in the order of their making. Equal ones are shared.

    Attributes:
        check_time: Raises if the search must end.
        needs_stand_ins: Whether NumPy's protocols alone are known to trace the problem wrongly.
        is_tracing: Whether a function is being called with symbols, and not with numbers.
        is_first_try: Whether the function that is being traced can still be run with stand-ins.
        field: The argument that is being traced.
        layout: Names a variable or a point in a message.
        refusal: The first thing that could not be traced, even if its exception was caught.
        recipes: The class of each node, and what its constructor was given.
        logarithms: Arguments whose logarithm may be `-inf`, in case that turns out to be a pole.
        known_logarithms: The logarithm of each node that has been asked for.
        matrices: What `rewriting.matrices` has proven of each matrix, and knows of its atoms.
        squares: The square of each Euclidean norm.
        removable: Denominators whose zero is harmless where they also multiply their logarithm.
        guarded: Arguments in doubt that a choice has replaced. They only matter if still in use.
        compared: Arguments in doubt whose NaN a comparison or `int` would turn into a number.
        whole: The variables and atoms that only take whole values.
        tables: The entries of each atom that is a table.
        awaits_constraints: Whether a matrix may ask for the trace to start with the constraints.
        are_positive: After that: whether some forms of the variables are, at every feasible point.
        needs_feasibility: Whether the objective is only traced rightly at feasible points.
        has_logarithms: Whether any node is a logarithm or a rate.
        hides_nan: Whether an operation was used that can make a number of NaN, as `np.fmax` does.
    """

    def __init__(
        self, check_time: Callable[[], None] = lambda: None, needs_stand_ins: bool = False
    ) -> None:
        self.check_time, self.needs_stand_ins = check_time, needs_stand_ins
        self.variables: list[Node] = []
        self.nodes: dict[object, Node] = {}
        self.recipes: dict[Node, tuple[Any, tuple[Any, ...]]] = {}
        self.requirements: dict[tuple[Node, str], DomainCondition] = {}
        self.logarithms: dict[Node, DomainCondition] = {}
        self.known_logarithms: dict[Node, LinearForm] = {}
        self.matrices: dict[object, Any] = {}
        self.squares: dict[Node, LinearForm] = {}
        self.removable: set[Node] = set()
        self.guarded: set[Node] = set()
        self.compared: set[Node] = set()
        self.whole: set[Node] = set()
        self.tables: dict[Node, Entries] = {}
        self.awaits_constraints = self.needs_feasibility = False
        self.are_positive: Callable[[MakeForms], bool] | None = None
        self.has_logarithms = self.hides_nan = False
        self.is_tracing = self.is_first_try = False
        self.field = "objective"
        self.layout = Layout()
        self.refusal: InputError | None = None
        self._places: dict[Node, int] = {}
        self._steps = 0

    def add_variable(self, lower: float, upper: float, integer: bool) -> Node:
        """Make the next variable."""
        self.variables.append(self.add(len(self.variables), kernel.Variable, lower, upper, integer))
        if integer:
            self.whole.add(self.variables[-1])
        return self.variables[-1]

    def add(self, key: object, kind: Any, *arguments: Any) -> Node:
        """The node known by `key`, which is made if it is new."""
        node = self.nodes.get(key)
        if node is None:
            self.step()
            if len(self.nodes) >= _MOST_TRACED:
                raise too_large(self.field, "too many intermediate results", f"{_MOST_TRACED:,}")
            node = self.nodes[key] = kind(*arguments)
            self._places[node], self.recipes[node] = len(self._places), (kind, arguments)
            self.has_logarithms |= isinstance(node, _LOGARITHMS)
        return node

    def with_arguments(self, node: Node, arguments: list[Node]) -> Node:
        """The operation of `node`, on other arguments."""
        if isinstance(node, kernel.Linear):
            weights = (summand.weight for summand in node.summands)
            return LinearForm(node.constant, dict(zip(arguments, weights, strict=True))).node()
        kind, given = self.recipes[node]
        others = iter(arguments if isinstance(node, kernel.Ratio) else ())
        new = dict(zip(node.arguments(), arguments, strict=True))

        def replaced(it: Any) -> Any:
            if isinstance(it, tuple):
                return tuple(map(replaced, it))
            return next(others, new.get(it, it)) if isinstance(it, Node) else it

        return atom(kind, *map(replaced, given)).node()

    def step(self) -> None:
        """Count a small piece of work, and look at the clock now and then."""
        self._steps += 1
        if self._steps % _STEPS_BETWEEN_CHECKS == 0:
            self.check_time()

    def line(self) -> Line:
        """The line of the user's code that is running."""
        frame = users_frame()
        if frame is None:
            return Line(self.field)
        return Line(self.field, frame.f_code.co_filename, frame.f_lineno)

    def needed(
        self, roots: Iterable[Node], follow: Callable[[Node], object] | None = None
    ) -> list[Node]:
        """`roots` and what they depend on, each after its arguments.

        With `follow`, only the arguments of the nodes that it accepts are visited.
        """
        needed = set(roots)
        layer = needed.copy()
        while layer:
            followed = layer if follow is None else filter(follow, layer)
            layer = {argument for node in followed for argument in node.arguments()} - needed
            needed |= layer
        return sorted(needed, key=self._places.__getitem__)

    def below(self, roots: Iterable[Node]) -> list[Node]:
        """All variables and what `roots` depend on, each after its arguments."""
        return self.needed([*self.variables, *roots])


_graph: ContextVar[Graph] = ContextVar("graph")
current = _graph.get


@contextmanager
def growing(graph: Graph) -> Iterator[Graph]:
    """The span in which operations on terms add to `graph`."""
    token = _graph.set(graph)
    try:
        yield graph
    finally:
        _graph.reset(token)


def too_large(field: str, count: str, limit: str) -> InputError:
    """The error for a graph past a limit."""
    return InputError(
        field,
        f"the formulas have {count}, and the limit is {limit}; use fewer terms, or "
        "monoopt.maximize, which takes a function as a black box",
    )


def refuse(reason: str, line: Line | None = None) -> NoReturn:
    """Raise an error that shows a line of the user's code, by default the one that is running."""
    graph = _graph.get(None) or Graph()
    error = (line or graph.line()).error(reason)
    graph.refusal = graph.refusal or error
    raise error


class LinearForm:
    """A constant plus a weighted sum of variables and atoms. It is never changed.

    Attributes:
        size: The sum of the absolute values that went into the constant. Where they cancel, the
            user's own sum still rounds by a share of this.
        has_fractions: Whether a number that is not whole took part, as in `0.1 * k * 10`.
    """

    __slots__ = ("constant", "has_fractions", "size", "weights")

    def __init__(
        self,
        constant: float,
        weights: dict[Node, float] | None = None,
        size: float = 0.0,
        has_fractions: bool = False,
    ) -> None:
        self.constant, self.size = constant, size or abs(constant)
        self.weights = weights or {}
        self.has_fractions = has_fractions or constant % 1 != 0

    @classmethod
    def of(cls, node: Node) -> "LinearForm":
        """The form that a node stands for."""
        if isinstance(node, kernel.Linear):
            return cls(node.constant, {term.node: term.weight for term in node.summands})
        return cls(0.0, {node: 1.0})

    @classmethod
    def sum(cls, factors: Iterable[float], forms: Iterable["LinearForm"]) -> "LinearForm":
        """A weighted sum of forms."""
        current().step()
        weights: dict[Node, float] = {}
        constant, size, has_fractions = 0.0, 0.0, False
        for factor, form in zip(factors, forms, strict=True):
            if factor == 0:
                continue
            for weight in form.weights.values():
                if not _LEAST_WEIGHT <= abs(factor * weight) < math.inf:
                    factor, form = 1.0, form * factor
                    break
            has_fractions = has_fractions or form.has_fractions or factor % 1 != 0
            constant += factor * form.constant
            size += abs(factor) * form.size
            for node, weight in form.weights.items():
                weights[node] = weights.get(node, 0.0) + factor * weight
        if not all(weights.values()):
            weights = {node: weight for node, weight in weights.items() if weight}
        return cls(constant, weights, size, has_fractions)

    def __add__(self, other: "LinearForm") -> "LinearForm":
        if len(self.weights) > _LONGEST_COPIED:
            return _RunningSum(self, other)
        if type(other) is _RunningSum:
            return _RunningSum(other, self)
        weights = self.weights
        if other.weights:
            _add_weights(weights := weights.copy(), other.weights)
        size, has_fractions = self.size + other.size, self.has_fractions or other.has_fractions
        return LinearForm(self.constant + other.constant, weights, size, has_fractions)

    def __neg__(self) -> "LinearForm":
        weights = {node: -weight for node, weight in self.weights.items()}
        return LinearForm(0.0 - self.constant, weights, self.size, self.has_fractions)

    def __sub__(self, other: "LinearForm") -> "LinearForm":
        if type(self) is not LinearForm or other.weights:
            return self + -other
        size, has_fractions = self.size + other.size, self.has_fractions or other.has_fractions
        return LinearForm(self.constant + (0.0 - other.constant), self.weights, size, has_fractions)

    def __mul__(self, factor: float) -> "LinearForm":
        if factor == 1:
            return self
        if factor == 0 or not self.weights:
            return LinearForm(self.constant * factor, None, self.size * abs(factor))
        weights = {node: weight * factor for node, weight in self.weights.items()}
        if self._must_keep_apart(factor, weights):
            return atom(kernel.Product, self.node(), LinearForm(factor).node())
        constant, size = self.constant * factor if self.constant else 0.0, self.size * abs(factor)
        return LinearForm(constant, weights, size, self.has_fractions or factor % 1 != 0)

    def __truediv__(self, divisor: float) -> "LinearForm":
        if divisor == 1:
            return self
        if math.isinf(divisor):
            return self * (1 / divisor)
        weights = {node: weight / divisor for node, weight in self.weights.items()}
        if self._must_keep_apart(divisor, weights):
            return atom(kernel.Ratio, self.node(), LinearForm(divisor).node())
        return LinearForm(self.constant / divisor, weights, self.size / abs(divisor), True)

    def _must_keep_apart(self, factor: float, scaled: dict[Node, float]) -> bool:
        """Whether a factor has made a weight underflow or overflow."""
        for weight in scaled.values():
            if not _LEAST_WEIGHT <= abs(weight) < math.inf:
                return math.isfinite(factor) and self.is_finite()
        return False

    def single(self) -> tuple[Node, float] | tuple[None, float]:
        """The only node and its weight, whatever the constant, or `None`."""
        return next(iter(self.weights.items())) if len(self.weights) == 1 else (None, 0.0)

    def node(self) -> Node:
        """The node that stands for this form."""
        constant, weights = self.constant, self.weights
        if constant == 0 and len(weights) == 1:
            ((node, weight),) = weights.items()
            if weight == 1:
                return node
        graph, key = current(), (constant, frozenset(weights.items()))
        if (known := graph.nodes.get(key)) is not None:
            return known
        self.check_finite()
        return graph.add(key, kernel.Linear, constant, weights)

    def is_finite(self) -> bool:
        """Whether the form holds no NaN and no infinite number."""
        return math.isfinite(self.constant + sum(self.weights.values()))

    def check_finite(self) -> None:
        """Refuse NaN and infinite numbers."""
        if not self.is_finite():
            refuse("a constant in the formula is infinite or NaN; check the data")

    def is_whole(self) -> bool:
        """Whether the form is a whole number at every point, in the user's floats too."""
        if self.has_fractions or not self.weights.keys() <= current().whole:
            return False
        return all(weight % 1 == 0 for weight in self.weights.values())

    def limits(self) -> tuple[float, float]:
        """An interval that holds the form on the whole box."""
        if not self.weights:
            return self.constant, self.constant
        node = self.node()
        return node.low, node.high

    def factored(self, exponent: float = 1.0) -> tuple[float, Node]:
        """A scale and a node whose product is this form, so that multiples share the node.

        If the form has one sign, the node is not negative. The scale is just that sign if it would
        be extreme once raised to `exponent`.
        """
        node, weight = self.single()
        scale = weight or (max(self.weights.values(), key=abs) if self.weights else self.constant)
        if scale != 1 and not max(abs(exponent), 1.0) * abs(math.log(abs(scale))) < _LOG_OF_LARGEST:
            scale = math.copysign(1.0, scale)
        if node is None or self.constant != 0 or weight != scale:
            node = (self / scale).node()
        if node.high <= 0 and node.low < 0:
            return -scale, (-LinearForm.of(node)).node()
        return scale, node


class _RunningSum(LinearForm):
    """A sum whose weights are added when they are first read.

    Nobody reads the partial sums of `sum(terms)`, and copying each would take quadratic time.
    """

    __slots__ = ("_parts",)
    _parts: tuple[LinearForm, dict[Node, float]] | None

    def __init__(self, long: LinearForm, other: LinearForm) -> None:
        self.constant, self.size = long.constant + other.constant, long.size + other.size
        self.has_fractions = long.has_fractions or other.has_fractions
        self._parts = long, other.weights

    def __add__(self, other: LinearForm) -> LinearForm:
        return _RunningSum(self, other) if self._parts else super().__add__(other)

    def __getattr__(self, name: str) -> dict[Node, float]:
        if name != "weights":
            raise AttributeError(name)
        first: LinearForm = self
        later = []
        while isinstance(first, _RunningSum) and first._parts:
            first, weights = first._parts
            later.append(weights)
        self.weights, self._parts = first.weights.copy(), None
        for weights in reversed(later):
            _add_weights(self.weights, weights)
        return self.weights


def _add_weights(weights: dict[Node, float], others: dict[Node, float]) -> None:
    for node, weight in others.items():
        weights[node] = total = weights.get(node, 0.0) + weight
        if total == 0:
            del weights[node]


def interval(lower: float, upper: float, *meaning: object) -> LinearForm:
    """An unknown constant between two limits. Those of one `meaning` are the same constant."""
    key = kernel.Interval, lower, upper, *meaning
    return LinearForm(0.0, {current().add(key, kernel.Interval, lower, upper): 1.0})


def atom(kind: type[kernel.Atom], *arguments: Any) -> LinearForm:
    """The form of one operation on nodes."""
    return LinearForm(0.0, {current().add((kind, *arguments), kind, *arguments): 1.0})


def require(
    argument: Node,
    kind: Literal["not negative", "not zero"],
    operation: str,
    outside: str = "negative",
) -> None:
    """Note what is left to prove of an argument, if its limits do not show it."""
    shown = argument.low > 0 or (argument.high < 0 if kind == "not zero" else argument.low == 0)
    if not shown:
        graph = current()
        requirement = DomainCondition(argument, kind, operation, graph.line(), outside)
        graph.requirements.setdefault((argument, kind), requirement)
