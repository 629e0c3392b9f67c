"""The interface to conic solvers, and a wrapper that counts and times their solves."""

import logging
import math
import time
from abc import ABC, abstractmethod

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.conic.cones import Cones
from monoopt.conic.program import ConicProgram, ConicSolution, ConicStatus
from monoopt.errors import InputError, MonooptError, UnavailableError
from monoopt.search import ambient

_log = logging.getLogger("monoopt")

ALL_CONES = tuple(attrs.fields_dict(Cones))

# Limit: a vector with a larger entry is dropped. That leaves room to square it without overflow.
_LARGEST_ENTRY = 1e100


class Backend(ABC):
    """Translates a `ConicProgram` for one solver, and the solver's status and duals back.

    Creating a backend is cheap: it imports its solver on first use.

    Attributes:
        name: What users pass as `--backend`.
        summary: One line for `monoopt list`.
        cones: The kinds of cone that it takes, named as the fields of `Cones`. By default these
            are all but `exponential` and `power`. It is never sent another.
    """

    name: str
    summary: str = ""
    cones: frozenset[str] = frozenset({"zero", "nonnegative", "second_order", "semidefinite"})

    def obstacle(self) -> str | None:
        """Why this backend cannot solve here and how to mend that, or `None` if it can."""
        return None

    @abstractmethod
    def solve(self, program: ConicProgram, time_limit: float | None = None) -> ConicSolution:
        """Solve `program` accurately. A solver's failure is a status, not an exception."""


def require_cones(backend: Backend, cones: Cones) -> None:
    """Raise `InputError` unless `backend` declares every kind in `cones`."""
    if missing := cones.kinds.difference(backend.cones):
        kinds = " or ".join(kind for kind in ALL_CONES if kind in missing)
        raise InputError(
            "backend",
            f"{backend.name} cannot take {kinds} cones; use one that does, such as 'clarabel'",
        )


class ConicSolver:
    """Runs a backend for the solves of one search.

    It counts them, drops vectors that are not finite, and takes a backend's exception for a
    failed solve, which it logs. It starts none after its own time limit or the running search's.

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

    def __getstate__(self) -> dict[str, object]:
        # Another process has another clock, so the deadline travels as the time that is left.
        return vars(self) | {"_deadline": self._deadline - time.perf_counter()}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._deadline += time.perf_counter()

    @property
    def time_left(self) -> float | None:
        """Seconds until the sooner time limit, if there is one."""
        left = min(self._deadline - time.perf_counter(), ambient.time_left())
        return None if left == math.inf else max(left, 0.0)

    def require(self, cones: Cones) -> None:
        """Raise `InputError` unless the backend takes every kind in `cones`."""
        require_cones(self.backend, cones)

    def solve(self, program: ConicProgram) -> ConicSolution:
        """Solve `program` in the time that is left.

        Raises:
            InputError: If the backend does not take one of its cones.
        """
        self.require(program.cones)
        time_left = self.time_left
        if time_left == 0:
            return ConicSolution(ConicStatus.TIME_LIMIT)
        self.solves += 1
        started = time.perf_counter()
        try:
            solution = self.backend.solve(program, time_left)
        except MonooptError:
            raise
        except Exception as error:
            _log.warning("backend %s raised an error", self.backend.name, exc_info=True)
            cause = type(error).__name__
            ambient.report_trouble(f"backend {self.backend.name} failed with {cause}")
            solution = ConicSolution(ConicStatus.FAILED)
        else:
            if solution.status == ConicStatus.FAILED:
                ambient.report_trouble(f"backend {self.backend.name} failed to solve a program")
        self.seconds += time.perf_counter() - started
        return ConicSolution(
            solution.status,
            _usable(solution.primal, program.cost),
            _usable(solution.dual, program.offset),
        )


def _usable(vector: Floats | None, like: Floats) -> Floats | None:
    """`vector`, if it has the shape of `like` and no entry that is huge or NaN."""
    if vector is None or vector.shape != like.shape:
        return None
    return vector if np.abs(vector).max(initial=0) < _LARGEST_ENTRY else None
