"""`table[k]`, for an index that depends on the variables.

NumPy and Python ask such an index for a plain number. So a function that needs it is run with
`subscript` in place of each `a[b]` in its code.
"""

import functools
import math
import operator
from collections.abc import Sequence
from types import CodeType
from typing import Any

import numpy as np

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import INDEX, refuse, require
from monoopt.formula.rewriting import jumps, tables
from monoopt.formula.rewriting.choices import Condition, where
from monoopt.formula.tracing.arrays import each, is_traced, numbers, objects, traced
from monoopt.formula.tracing.complex_terms import ComplexTerm
from monoopt.formula.tracing.operands import check_operand, check_width
from monoopt.formula.tracing.terms import Relation, Term, as_number, form_of
from monoopt.formula.watching import call_of

# Limit: each entry is a piece of an atom, which every box goes through.
_MOST_ENTRIES = 65_536
NO_MASK = (
    "a comparison of variables picks entries, so their number varies; use np.where(mask, x, 0), "
    "which keeps the shape"
)


def subscript(container: Any, index: Any) -> Any:
    """`container[index]`, where the index may hold terms."""
    parts = index if type(index) is tuple else (index,)
    if any(isinstance(it, slice) and is_traced([it.start, it.stop, it.step]) for it in parts):
        refuse("a slice ends at a variable; use np.where(np.arange(n) < k, x, 0) for x[:k]")
    if isinstance(container, dict) and is_traced(parts):
        refuse("a variable is the key of a dictionary; put its values in a list, and index that")
    if not is_traced(parts) or not isinstance(container, np.ndarray | list | tuple | range):
        return container[index]
    if not isinstance(container, np.ndarray):
        container = np.array(container, dtype=object if is_traced(container) else None)
    check_operand(container)
    check_width(container)
    return _look_up(container if is_traced(container) else np.asarray(numbers(container)), parts)


def take(a: Any, indices: Any, axis: int | None = None, **named: Any) -> Any:
    """`np.take`."""
    if not is_traced(indices):
        return objects(a).take(indices, axis, **named)
    if named.get("mode", "raise") != "raise" or named.get("out") is not None:
        refuse("np.take with a variable index is traced without mode= and out=; use % or np.clip")
    if axis is None:
        return subscript(np.ravel(a), indices)
    return subscript(a, (*[slice(None)] * (axis % np.ndim(a)), indices))


def take_along_axis(arr: Any, indices: Any, axis: int | None = -1) -> Any:
    """`np.take_along_axis`."""
    if not is_traced(indices):
        return np.take_along_axis(objects(arr), indices, axis)
    if axis is None:
        return take(arr, indices)
    parts: list[Any] = list(np.indices(np.shape(arr), sparse=True))
    parts[axis] = indices
    return subscript(arr, tuple(parts))


def choose(a: Any, choices: Any, out: None = None, mode: str = "raise") -> Any:
    """`np.choose`."""
    if not is_traced(a):
        return np.choose(a, [objects(it) for it in choices], out, mode)  # type: ignore[call-overload]
    index = each(as_number, a)
    if mode != "raise":
        index = index % len(choices) if mode == "wrap" else np.clip(index, 0, len(choices) - 1)
    for scalar in objects(index).flat if mode == "raise" else ():
        if (form := form_of(scalar)) is not None and form.limits()[0] < -0.5:
            refuse("np.choose takes no negative index; give that a lower limit of 0")
    if not is_traced(choices):
        check_width(np.choose(0, numbers(choices)))
    _, *entries = np.broadcast_arrays(objects(index), *map(objects, choices))
    return subscript(np.stack(entries), (index, *np.indices(entries[0].shape, sparse=True)))


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """`np.searchsorted`, as a count of thresholds. NaN is above them all."""
    if is_traced(a) or not (np.diff(thresholds := np.asarray(numbers(a), float)) >= 0).all():
        refuse("thresholds must be constants that rise; or count them, as in np.sum(x >= levels)")
    is_below = operator.le if side == "left" else operator.lt
    return each(lambda x: len(a) - sum(1 * is_below(x, it) for it in thresholds.tolist()), v)


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    """`np.digitize`."""
    return searchsorted(bins, x, "left" if right else "right")


def _look_up(array: Any, parts: tuple[Any, ...]) -> Any:
    """NumPy itself indexes an array of places, so slices and broadcasting keep their meaning."""
    varying = {place: objects(part) for place, part in enumerate(parts) if is_traced(part)}
    if any(isinstance(it, Relation) for part in varying.values() for it in part.flat):
        refuse(NO_MASK)
    strides = [math.prod(array.shape[axis + 1 :]) for axis in range(array.ndim)]
    at_zero = tuple(
        np.zeros(varying[place].shape, int) if place in varying else part
        for place, part in enumerate(parts)
    )
    offsets = np.asarray(np.arange(array.size).reshape(array.shape)[at_zero])
    axes, indices = [], []
    for place, part in varying.items():
        axes.append(_axis(parts, place, array.ndim))
        # Which entry of this part each entry of the result is picked by.
        shape = [*array.shape[: axes[-1]], part.size, *array.shape[axes[-1] + 1 :]]
        ranks = np.arange(part.size).reshape(-1, *[1] * (array.ndim - axes[-1] - 1))
        by_rank = (
            *at_zero[:place],
            np.arange(part.size).reshape(part.shape),
            *at_zero[place + 1 :],
        )
        indices.append(np.ravel(part.ravel()[np.ravel(np.broadcast_to(ranks, shape)[by_rank])]))
    flat, result = np.asarray(array).ravel(), np.empty(offsets.size, object)
    for i, offset in enumerate(offsets.flat):
        ranged = [_ranged(it[i], array.shape[axis]) for it, axis in zip(indices, axes, strict=True)]
        steps = [
            np.array(span) % array.shape[axis] * strides[axis]
            for (_, span), axis in zip(ranged, axes, strict=True)
        ]
        result[i] = _entry(flat[offset + functools.reduce(np.add.outer, steps).ravel()], ranged)
    return traced(result.reshape(offsets.shape))


def _axis(parts: tuple[Any, ...], place: int, ndim: int) -> int:
    """The axis that one part of an index applies to."""

    def axes_of(some: Sequence[Any]) -> int:
        masks = [np.ndim(it) for it in some if not is_traced(it) and np.asarray(it).dtype == bool]
        return sum(it is not None for it in some) + sum(masks) - len(masks)

    if any(it is Ellipsis for it in parts[:place]):
        return ndim - axes_of(parts[place:])
    return axes_of(parts[:place])


def _ranged(index: Any, length: int) -> tuple[LinearForm, range]:
    """An index, and the values that it can take within a table. It must take no others."""
    form = form_of(index)
    if form is None or not form.is_whole():
        refuse("an index must be a whole number; declare its variables as integers, or use int()")
    low, high = jumps.Replay(form).ends()
    if not form.weights and not -length <= low < length:
        raise IndexError(f"index {low:.0f} is out of bounds for size {length}")
    # The half keeps a whole number that is inside clear of the rounding around zero.
    if low < -length:
        require((form + LinearForm(length + 0.5)).node(), "not negative", INDEX)
    if high >= length:
        require((LinearForm(length - 0.5) - form).node(), "not negative", INDEX)
    first, last = (int(min(max(end, -length), length - 1)) for end in (low, high))
    return form, range(first, last + 1)


def _entry(entries: Any, ranged: list[tuple[LinearForm, range]]) -> Any:
    """The one of `entries` that the indices pick. They are in the order of a nested loop."""
    if len(entries) > _MOST_ENTRIES:
        refuse(f"an index picks from {len(entries):,} entries, and the limit is {_MOST_ENTRIES:,}")
    index, first = LinearForm(0.0), 0
    for form, span in ranged:
        index, first = index * len(span) + form, first * len(span) + span.start
    if entries.dtype.kind == "c" or any(
        isinstance(it, ComplexTerm | complex) for it in (entries if entries.dtype == object else ())
    ):
        parts = (objects([getattr(it, name) for it in entries]) for name in ("real", "imag"))
        return ComplexTerm(*(Term(_picked(part, index, first)) for part in parts))
    if entries.dtype == bool or all(isinstance(it, Relation | bool) for it in entries):
        truths = objects([it * 1 for it in entries])
        return Relation.that(Condition(_picked(truths, index, first)))
    form = _picked(entries, index, first)
    return Term(form, None if is_traced(entries) else jumps.Replay(form))


def _picked(entries: Any, index: LinearForm, first: int) -> LinearForm:
    """A table of numbers, or a tree of choices between terms."""
    if len(entries) == 1:
        return entries[0].form if isinstance(entries[0], Term) else LinearForm(float(entries[0]))
    if not is_traced(entries):
        values = entries.astype(float)
        if not np.isfinite(values).all():
            refuse("an entry of the table is infinite or NaN; check the data")
        return tables.table(index.node(), first, values, values)
    half = len(entries) // 2
    is_early = Condition(jumps.is_below_zero(index - LinearForm(first + half), True))
    early, late = (
        _picked(entries[:half], index, first),
        _picked(entries[half:], index, first + half),
    )
    return where(is_early, early, late)


class _Subscript:
    """`(a, b) @ this` is `subscript(a, b)`. That has the same bytecode in each Python."""

    def __rmatmul__(self, pair: tuple[Any, Any]) -> Any:
        return subscript(*pair)


def with_subscripts(code: CodeType) -> CodeType:
    """`code` and the code within it, with a call of `subscript` in place of each `a[b]`."""
    from bytecode import Bytecode, Instr  # `import monoopt` should not pay for it.

    steps = Bytecode.from_code(code)
    for place, step in reversed(list(enumerate(steps))):
        if isinstance(step, Instr) and isinstance(step.arg, CodeType):
            step.arg = with_subscripts(step.arg)
        elif isinstance(step, Instr) and step.name == "BINARY_SUBSCR":
            steps[place : place + 1] = call_of(_Subscript(), step)
    return steps.to_code()
