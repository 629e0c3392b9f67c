"""Where the user's code is while it is traced: its line for an error, and its next steps."""

import dis
import linecache
import sys
from collections.abc import Iterator
from types import FrameType

import attrs

from monoopt.errors import InputError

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
