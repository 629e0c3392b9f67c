"""Linear forms over the nodes of the graph that is growing, and the atoms that they are made of."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from monoopt.formula.graph import Node, current, refuse
from monoopt.formula.loading import kernel

MakeForms: TypeAlias = Callable[[list[Node]], list["LinearForm"]]
# Soundness:
_LEAST_WEIGHT = sys.float_info.min  # A weight below this has lost digits, so it is never formed.
# Tuning:
_LONGEST_COPIED = 64  # A longer form is not copied when a term is added to it.
# A scale is drawn out of a product or a power only if it stays between 1e-30 and 1e30. A wider
# range lets more multiples share a node, but moves the node further from the size that the user
# computes.
LARGEST_SCALE = 1e30
_LOG_OF_LARGEST = math.log(LARGEST_SCALE)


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


def with_arguments(node: Node, arguments: list[Node]) -> Node:
    """The operation of `node`, on other arguments."""
    if isinstance(node, kernel.Linear):
        weights = (summand.weight for summand in node.summands)
        return LinearForm(node.constant, dict(zip(arguments, weights, strict=True))).node()
    kind, given = current().recipes[node]
    others = iter(arguments if isinstance(node, kernel.Ratio) else ())
    new = dict(zip(node.arguments(), arguments, strict=True))

    def replaced(it: Any) -> Any:
        if isinstance(it, tuple):
            return tuple(map(replaced, it))
        return next(others, new.get(it, it)) if isinstance(it, Node) else it

    return atom(kind, *map(replaced, given)).node()
