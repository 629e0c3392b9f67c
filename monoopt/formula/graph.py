"""The graph that grows while a function is traced, and the errors that stop it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NoReturn, TypeAlias

import attrs

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.formula.frames import Line, users_frame
from monoopt.formula.layout import Layout
from monoopt.formula.loading import kernel

Node: TypeAlias = kernel.Node
# Limit: past this, the first box alone takes minutes.
MOST_OPERATIONS = 50_000
_MOST_TRACED = 10 * MOST_OPERATIONS  # Linear forms count too, and rewriting leaves many unused.
# Soundness:
UNDERFLOW = 1e-290  # The kernel's allowance for an underflow, 1e-300, with room for sums of it.
# Tuning:
_STEPS_BETWEEN_CHECKS = 64  # Fewer look at the clock more often.
VARIABLE_POWER = "a variable power"
INDEX = "an index"
TANGENT = "a tangent"
_LOGARITHMS = kernel.Log, kernel.ShannonRate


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
        known_logarithms: The form of the logarithm of each node that has been asked for.
        matrices: What `rewriting.matrices` has proven of each matrix, and knows of its atoms.
        squares: The form of the square of each Euclidean norm.
        removable: Denominators whose zero is harmless where they also multiply their logarithm.
        guarded: Arguments in doubt that a choice has replaced. They only matter if still in use.
        compared: Arguments in doubt whose NaN a comparison or `int` would turn into a number.
        bare_steps: The arguments in doubt below each step that no choice guards. Those of steps
            that were decided at once are under `None`.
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
        self.known_logarithms: dict[Node, Any] = {}
        self.matrices: dict[object, Any] = {}
        self.squares: dict[Node, Any] = {}
        self.removable: set[Node] = set()
        self.guarded: set[Node] = set()
        self.compared: set[Node] = set()
        self.bare_steps: dict[Node | None, set[Node]] = {}
        self.whole: set[Node] = set()
        self.tables: dict[Node, Entries] = {}
        self.awaits_constraints = self.needs_feasibility = False
        self.are_positive: Callable[[Any], bool] | None = None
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
