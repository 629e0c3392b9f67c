"""Real conic programs: their standard form, a builder, and bounds proven from duals."""

from monoopt.conic.backend import Backend, ConicSolver
from monoopt.conic.program import Cones, ConicProgram, ConicSolution, ConicStatus

__all__ = ["Backend", "Cones", "ConicProgram", "ConicSolution", "ConicSolver", "ConicStatus"]
