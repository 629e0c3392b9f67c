"""Shows an observer both sides of each comparison that a function makes.

On plain numbers, `a <= b` leaves only True or False. A copy of the function's code hands `a` and
`b` to a `Site` first. All its arithmetic is left as it was, so NumPy itself computes both sides.
"""

import contextlib
import functools
import gc
import operator
import sys
import threading
from collections.abc import Callable
from contextvars import ContextVar
from types import CodeType, FrameType, FunctionType, MethodType
from typing import Any

import attrs

Observer = Callable[["Site", Any, Any], Any]
_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)
_lending = threading.RLock()  # Another thread must not take back the code that this one has lent.


@attrs.frozen(eq=False)
class Site:
    """A place where a function compares two things.

    Attributes:
        kind: The name of the comparison in `operator`, such as "le".
        compare: What the function would call there.
    """

    kind: str
    compare: Callable[..., Any]

    def __call__(self, left: Any, right: Any) -> Any:
        return self.__rmatmul__((left, right))

    def __rmatmul__(self, sides: tuple[Any, Any]) -> Any:
        """Call the site. Unlike a call, `sides @ site` has the same bytecode in each Python."""
        observer = _observer.get()
        return self.compare(*sides) if observer is None else observer(self, *sides)


def observed(observer: Observer | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function, while sites leave their comparisons to `observer`."""
    token = _observer.set(observer)
    try:
        return function(*arguments)
    finally:
        _observer.reset(token)


def watched(function: Any) -> Any:
    """A copy of a function whose own comparisons are sites. Those of its helpers are not."""
    if isinstance(function, functools.partial):
        return functools.partial(watched(function.func), *function.args, **function.keywords)
    if isinstance(function, MethodType):
        return MethodType(watched(function.__func__), function.__self__)
    if not isinstance(function, FunctionType):
        return function
    code = with_sites(function.__code__)
    copy = FunctionType(
        code, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


@attrs.frozen
class Helpers:
    """The functions that a call runs, each with its code with sites.

    They are reached through the user's own objects, as methods, properties or entries of any
    container. No copy can stand in for all of those, so each is lent that code during a call.
    """

    codes: dict[FunctionType, CodeType] = attrs.Factory(dict)

    @classmethod
    def of(cls, call: Callable[[], object], is_wanted: Callable[[FrameType], bool]) -> "Helpers":
        """Those that are seen to run in `call`."""
        frames: list[FrameType] = []
        tracer = sys.gettrace()
        with _lending, contextlib.suppress(ArithmeticError, IndexError):
            sys.settrace(lambda frame, *_: frames.append(frame))
            try:
                call()
            finally:
                sys.settrace(tracer)
        # A frame has no attribute for its function, but refers to it once it has returned.
        functions = {
            held: frame.f_code
            for frame in filter(is_wanted, frames)
            for held in gc.get_referents(frame)
            if isinstance(held, FunctionType) and held.__code__ is frame.f_code
        }
        return cls({function: with_sites(code) for function, code in functions.items()})

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function while their comparisons are sites, which other callers cannot tell."""
        if not self.codes:
            return function(*arguments)
        with _lending:
            own = {helper: helper.__code__ for helper in self.codes}
            try:
                for helper, code in self.codes.items():
                    helper.__code__ = code
                return function(*arguments)
            finally:
                for helper, code in own.items():
                    helper.__code__ = code


def with_sites(code: CodeType) -> CodeType:
    """`code` and the code within it, with a site in place of each comparison."""
    return _with_sites(code, code.co_filename)


@functools.lru_cache(maxsize=256)
def _with_sites(code: CodeType, file: str) -> CodeType:
    """The file is part of the key, because code objects that differ only in it are equal."""
    from bytecode import Bytecode, Instr  # `import monoopt` should not pay for it.

    steps = Bytecode.from_code(code)
    sites: dict[object, Site] = {}
    for place, step in reversed(list(enumerate(steps))):
        if isinstance(step, Instr) and isinstance(step.arg, CodeType):
            step.arg = with_sites(step.arg)
        elif isinstance(step, Instr) and step.name == "COMPARE_OP":
            # Since Python 3.12, one comparison may be compiled once for each branch before it.
            site = sites.setdefault((step.location, step.arg), _site(step.arg))
            steps[place : place + 1] = call_of(site, step)
    return steps.to_code()


def call_of(target: object, step: Any) -> list[Any]:
    """Instructions that give the two operands of `step` to `target`, as `(a, b) @ target`."""
    from bytecode import BinaryOp, Instr

    return [
        Instr("BUILD_TUPLE", 2, location=step.location),
        Instr("LOAD_CONST", target, location=step.location),
        Instr("BINARY_OP", BinaryOp.MATRIX_MULTIPLY, location=step.location),
    ]


def _site(comparison: Any) -> Site:
    kind, _, is_cast = comparison.name.lower().partition("_")
    compare = getattr(operator, kind)
    # Since Python 3.13, the comparison in an `if` must give a true `bool`.
    return Site(kind, (lambda left, right: bool(compare(left, right))) if is_cast else compare)
