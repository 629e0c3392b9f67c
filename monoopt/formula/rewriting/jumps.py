"""Steps and rounding of forms.

The user's own argument is rounded in another way than the graph's, which decides the side of a jump
that is taken. If their arithmetic is known step by step, each jump is found exactly, by bisection
on that arithmetic. Otherwise the pieces overlap by its rounding, and the bound covers both.
"""

import math
import struct
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

from monoopt.formula.forms import LinearForm, atom
from monoopt.formula.graph import UNDERFLOW, Node, current
from monoopt.formula.loading import kernel

# Soundness: as `NodeLimits.slack`, nine times `epsilon` for each side of a comparison.
_ROUNDING = 4e-15
_LARGEST_WHOLE = 2.0**50  # Beyond this, neighbouring whole numbers are too near to tell apart.
# Tuning: rounding with more levels than this is not located exactly, at a bisection for each.
_MOST_LEVELS = 64
_MOST_WHOLE_LEVELS = 1024  # A bisection on whole numbers is shorter.
_MOST_STEPS = 16  # Longer arithmetic is not replayed.
_LARGEST_END = 2.0**36  # Limit: sums of as many of these as a trace can hold are still exact.
Ends = tuple[float, float]
_ZERO, _ONE = LinearForm(0.0), LinearForm(1.0)


class Replay(NamedTuple):
    """An argument as the user computes it, to the last digit.

    Attributes:
        base: A variable, a table's entry, or a form that is always a whole number.
        steps: Their arithmetic on it. Each step never falls, or never rises.
    """

    base: LinearForm
    steps: tuple[Callable[[float], float], ...] = ()

    def function(self, x: float) -> float:
        """The argument, for a value of the base."""
        for step in self.steps:
            x = step(x)
        return x

    def then(self, step: Callable[[float], float]) -> "Replay | None":
        """The same with one more step."""
        return Replay(self.base, (*self.steps, step)) if len(self.steps) < _MOST_STEPS else None

    def ends(self) -> tuple[float, float]:
        """The least and the most that the base can be."""
        low, high = (
            min(max(it, -sys.float_info.max), sys.float_info.max) for it in self.base.limits()
        )
        return (
            (float(math.ceil(low)), float(math.floor(high)))
            if self.base.is_whole()
            else (low, high)
        )


def whole_ends(ends: Sequence[float]) -> Ends | None:
    """The least and the most of the results at an argument's corners, if they are whole numbers.

    Such corners are computed without rounding, in any order. Rounding is monotonic, so the user's
    floats stay between them too, and a jump at an end of the range needs no overlap.
    """
    for end in ends:
        if end % 1 != 0 or abs(end) >= _LARGEST_END:
            return None
    return min(ends), max(ends)


def pieces(node: Node, jumps: Sequence[tuple[float, float]], levels: Sequence[float]) -> LinearForm:
    """Whole `levels`. Each jump is where the piece before it ends, and where the next starts."""
    ends, starts = zip(*jumps, strict=True)
    values = tuple(levels)
    form = atom(kernel.Piecewise, node, (-math.inf, *starts), (*ends, math.inf), values, values)
    current().whole.add(form.node())
    return form


def exact_steps(replay: Replay) -> LinearForm | None:
    """A replay whose values are whole, or `None` if they are too many."""
    low, high = replay.ends()
    first, last = float(replay.function(low)), float(replay.function(high))
    most = _MOST_WHOLE_LEVELS if replay.base.is_whole() else _MOST_LEVELS
    if not (abs(last - first) <= most and abs(first) < _LARGEST_WHOLE):
        return None
    if first == last:
        return LinearForm(first)
    is_whole, side = replay.base.is_whole(), math.copysign(1.0, last - first)
    jumps, heights = [], [0.0]
    while (level := first + side * heights[-1]) != last:
        before, low = _last_at(level, replay.function, low, high, is_whole)
        jumps.append((before, low))
        heights.append(abs(float(replay.function(low)) - first))
    if is_whole and not max(abs(jumps[0][0]), abs(low)) < _LARGEST_WHOLE:
        return None
    if is_whole and heights == [0, 1] and replay.ends() == jumps[0] == (0, 1):
        rising = replay.base  # A binary is its own step.
    else:
        rising = pieces(replay.base.node(), jumps, heights)
    return LinearForm(first) + rising * side


def _last_at(
    level: float, function: Callable[[float], float], low: float, high: float, is_whole: bool
) -> tuple[float, float]:
    """The last argument at which a function still has its level at `low`, and the next one."""
    rank: Callable[[float], int] = int if is_whole else _rank
    number: Callable[[int], float] = float if is_whole else _ranked
    first, last = rank(low), rank(high)
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if function(number(middle)) == level else (first, middle)
    return number(first), number(last)


def _rank(x: float) -> int:
    """How many floats lie between zero and `x`, with its sign."""
    rank: int = struct.unpack("q", struct.pack("d", abs(x)))[0]
    return rank if x > 0 else -rank


def _ranked(rank: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(rank)))[0], rank)


def is_below_zero(excess: LinearForm, is_strict: bool, replay: Replay | None = None) -> LinearForm:
    """1 where `excess` is negative, or unless `is_strict` zero, and 0 elsewhere."""
    if not excess.weights or math.isinf(excess.constant):
        return LinearForm(float(excess.constant < 0 or (excess.constant == 0 and not is_strict)))
    excess.check_finite()
    test = replay and replay.then(lambda x: x < 0 if is_strict else x <= 0)
    if test and (exact := exact_steps(test)) is not None:
        return exact
    oldest = current().needed(excess.weights, follow=lambda _: False)[0]
    if excess.weights[oldest] > 0:  # So that a comparison and its opposite share their node.
        return _ONE - is_below_zero(-excess, not is_strict)
    varying, threshold = LinearForm(0.0, (-excess).weights), excess.constant
    if excess.is_whole():
        test = Replay(varying, (lambda x: x > threshold if is_strict else x >= threshold,))
        if (exact := exact_steps(test)) is not None:
            return exact
    if margin := _ROUNDING * _size(excess):
        jump = threshold + margin, threshold - margin
    else:  # Rounding keeps the sign.
        jump = (0.0, math.ulp(0.0)) if is_strict else (-math.ulp(0.0), 0.0)
    low, high = varying.limits()
    if low > jump[0] or high < jump[1]:
        return LinearForm(float(low > jump[0]))
    # Where pieces overlap, `>` and `>=` must be free to differ, and so must not share their node.
    return pieces(varying.node(), [(jump[0] + is_strict * margin / 4, jump[1])], [0.0, 1.0])


def _size(form: LinearForm) -> float:
    """The size of the constants in a form. It is only zero if its terms cannot cancel."""
    sides = {
        math.copysign(1.0, weight) * (1 if node.low >= 0 else -1 if node.high <= 0 else 0)
        for node, weight in form.weights.items()
    }
    may_cancel = len(form.weights) > 1 and (len(sides) > 1 or 0 in sides)
    return form.size + may_cancel * UNDERFLOW


def _floor(a: LinearForm, least: float, most: float) -> LinearForm:
    form = atom(kernel.Floor, a.node(), _size(a), least, most)
    current().whole.add(form.node())
    return form


def _floor_of_positive(a: LinearForm, most: float) -> LinearForm:
    """`floor(max(a, 0))`."""
    if a.limits()[1] <= 0:
        return _ZERO
    positive = a if a.limits()[0] >= 0 else atom(kernel.Maximum, a.node(), _ZERO.node())
    return _floor(positive + LinearForm(0.0, None, a.size), 0.0, max(most, 0.0))


def rounded(
    name: str, a: LinearForm, replay: Replay | None = None, ends: Ends | None = None
) -> LinearForm:
    """NumPy's "floor", "ceil", "rint" or "trunc". `replay` is that of the result."""
    if a.is_whole():
        return a
    least, most = ends or (-math.inf, math.inf)
    if replay is not None:
        if (exact := exact_steps(replay)) is not None:
            return exact
        low, high = sorted(float(replay.function(end)) for end in replay.ends())
        least = low if abs(low) < _LARGEST_WHOLE else least
        most = high if abs(high) < _LARGEST_WHOLE else most
    if name == "trunc":
        return _floor_of_positive(a, most) - _floor_of_positive(-a, -least)
    if name == "ceil":
        return -_floor(-a, -most, -least)
    return _floor(a + LinearForm(0.5) if name == "rint" else a, least, most)
