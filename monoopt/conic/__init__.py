"""Real conic programs: their standard form, a builder, and bounds proven from duals.

A solver's answer is never trusted. A bound follows from its duals by weak duality, after they are
moved into the dual cone. That proof rests on these files:

    program, cones              the standard form, and the geometry of each cone
    affine, hermitian, builder  from constraints to that form
    certificate, parametric     from any duals to a true bound, with a margin for rounding

`backend` and `refinement` only supply the duals, so a mistake there weakens a bound and no more.
"""

from monoopt.conic.affine import Affine, Variables
from monoopt.conic.backend import Backend, ConicSolver
from monoopt.conic.builder import ConicBuilder
from monoopt.conic.cones import Cones
from monoopt.conic.hermitian import HermitianMatrix, embedding, outer_products, real_entries
from monoopt.conic.parametric import Outcome, ParametricProgram
from monoopt.conic.program import ConicProgram, ConicSolution, ConicStatus

__all__ = [
    "Affine",
    "Backend",
    "Cones",
    "ConicBuilder",
    "ConicProgram",
    "ConicSolution",
    "ConicSolver",
    "ConicStatus",
    "HermitianMatrix",
    "Outcome",
    "ParametricProgram",
    "Variables",
    "embedding",
    "outer_products",
    "real_entries",
]
