"""The interface to conic solvers, and a meter around it."""

import logging
import math
import time
from abc import ABC, abstractmethod

import numpy as np

from monoopt._arrays import Floats
from monoopt.conic.program import ConicProgram, ConicSolution, ConicStatus
from monoopt.errors import MonooptError, UnavailableError

_log = logging.getLogger("monoopt")


class Backend(ABC):
    """Translates a `ConicProgram` for one solver, and the solver's status and duals back.

    Creating a backend is cheap: it imports its solver on first use.

    Attributes:
        name: What users pass as `--backend`.
        summary: One line for `monoopt list`.
    """

    name: str
    summary: str = ""

    def obstacle(self) -> str | None:
        """Why this backend cannot solve here and how to mend that, or `None` if it can."""
        return None

    @abstractmethod
    def solve(self, program: ConicProgram, time_limit: float | None = None) -> ConicSolution:
        """Solve `program` accurately. A solver's failure is a status, not an exception."""


class ConicSolver:
    """A backend on a clock, for the solves of one search.

    It counts them, starts none after the time limit, drops vectors that are not finite, and
    takes a backend's exception for a failed solve, which it logs.

    Attributes:
        solves: How many programs went to the backend.
        seconds: The time spent there.

    Raises:
        UnavailableError: If the backend lacks a package or a licence.
    """

    def __init__(self, backend: Backend, time_limit: float | None = None) -> None:
        self._deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
        if obstacle := backend.obstacle():
            raise UnavailableError(f"backend {backend.name}: {obstacle}")
        self.backend = backend
        self.solves = 0
        self.seconds = 0.0

    @property
    def time_left(self) -> float | None:
        """Seconds until the time limit, if there is one."""
        if self._deadline == math.inf:
            return None
        return max(self._deadline - time.perf_counter(), 0.0)

    def solve(self, program: ConicProgram) -> ConicSolution:
        """Solve `program` in the time that is left."""
        time_left = self.time_left
        if time_left == 0:
            return ConicSolution(ConicStatus.TIME_LIMIT)
        self.solves += 1
        started = time.perf_counter()
        try:
            solution = self.backend.solve(program, time_left)
        except MonooptError:
            raise
        except Exception:
            _log.warning("backend %s raised an error", self.backend.name, exc_info=True)
            solution = ConicSolution(ConicStatus.FAILED)
        self.seconds += time.perf_counter() - started
        return ConicSolution(
            solution.status,
            _usable(solution.primal, program.cost),
            _usable(solution.dual, program.offset),
        )


def _usable(vector: Floats | None, like: Floats) -> Floats | None:
    # The limit leaves room to square entries without overflow; NaN fails it too.
    if vector is None or vector.shape != like.shape or not np.abs(vector).max(initial=0) < 1e100:
        return None
    return vector
