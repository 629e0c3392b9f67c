"""A backend that goes wrong on purpose, to show that a formulation survives it."""

from enum import StrEnum

import attrs
import numpy as np

from monoopt._arrays import Floats
from monoopt.conic import Backend, ConicProgram, ConicSolution, ConicStatus
from monoopt.errors import InputError


class Fault(StrEnum):
    """A way for a solve to go wrong.

    Attributes:
        FAIL: Returns `FAILED` and no vectors.
        RAISE: Raises `ArithmeticError`.
        TIME_OUT: Returns `TIME_LIMIT` at once, with vectors that are far from a solution.
        NAN: Claims `SOLVED`, with a NaN in each vector.
        NOISE: Claims `SOLVED`, with noise on both vectors.
        OPTIMISTIC: Claims `SOLVED`, with a primal scaled up and a dual scaled down.
        FALSE_INFEASIBLE: Claims `INFEASIBLE`, with a false proof whose value is negative.
        FLIPPED_DUALS: Negates the dual.
    """

    FAIL = "fail"
    RAISE = "raise"
    TIME_OUT = "time_out"
    NAN = "nan"
    NOISE = "noise"
    OPTIMISTIC = "optimistic"
    FALSE_INFEASIBLE = "false_infeasible"
    FLIPPED_DUALS = "flipped_duals"


class FaultyBackend(Backend):
    """Wraps a sound backend, and spoils some or all of its solves.

    Args:
        backend: The sound backend.
        fault: What goes wrong.
        after: How many solves succeed before the first fault.
        every: From then on, one solve in this many goes wrong.
        noise: The relative error of `NOISE` and `OPTIMISTIC`.
        seed: For the noise.

    Attributes:
        faults: How many solves went wrong so far.
    """

    def __init__(
        self,
        backend: Backend,
        fault: Fault | str,
        *,
        after: int = 0,
        every: int = 1,
        noise: float = 1e-2,
        seed: int = 0,
    ) -> None:
        if fault not in list(Fault):
            raise InputError.unknown("fault", fault, map(str, Fault))
        if every < 1:
            raise InputError("every", f"got {every!r}; give 1 or more")
        self.name = f"{backend.name}+{fault}"
        self.cones = backend.cones
        self.faults = 0
        self._backend, self._fault = backend, Fault(fault)
        self._countdown, self._every = after, every
        self._noise, self._rng = noise, np.random.default_rng(seed)

    def obstacle(self) -> str | None:
        """What keeps the sound backend from solving, if anything does."""
        return self._backend.obstacle()

    def solve(self, program: ConicProgram, time_limit: float | None = None) -> ConicSolution:
        """The sound backend's answer, spoilt if this solve is due."""
        solution = self._backend.solve(program, time_limit)
        if self._countdown > 0:
            self._countdown -= 1
            return solution
        self._countdown = self._every - 1
        self.faults += 1
        return self._spoil(program, solution)

    def _spoil(self, program: ConicProgram, solution: ConicSolution) -> ConicSolution:
        x = np.zeros_like(program.cost) if solution.primal is None else solution.primal
        y = np.zeros_like(program.offset) if solution.dual is None else solution.dual
        noise, solved = self._noise, ConicStatus.SOLVED
        match self._fault:
            case Fault.FAIL:
                return ConicSolution(ConicStatus.FAILED)
            case Fault.RAISE:
                raise ArithmeticError(f"backend {self.name} broke down on purpose")
            case Fault.TIME_OUT:
                return ConicSolution(ConicStatus.TIME_LIMIT, self._blur(x, 1), self._blur(y, 1))
            case Fault.NAN:
                return ConicSolution(solved, np.append(x[:-1], np.nan), np.append(y[:-1], np.nan))
            case Fault.NOISE:
                return ConicSolution(solved, self._blur(x, noise), self._blur(y, noise))
            case Fault.OPTIMISTIC:
                return ConicSolution(solved, x * (1 + noise), y * (1 - noise))
            case Fault.FALSE_INFEASIBLE:
                offset = program.offset
                proof = y - offset * (abs(offset @ y) + offset @ y + 1) / (offset @ offset or 1)
                return ConicSolution(ConicStatus.INFEASIBLE, None, proof)
            case Fault.FLIPPED_DUALS:
                return attrs.evolve(solution, dual=-y)

    def _blur(self, vector: Floats, noise: float) -> Floats:
        """Noise in proportion to each entry, and to the typical entry so that zeros move too."""
        sizes: Floats = np.abs(vector) + np.abs(vector).mean()
        return vector + noise * sizes * self._rng.normal(size=len(vector))
