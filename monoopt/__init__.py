"""Proven global optima of monotonic problems and of NumPy formulas.

State a problem with `maximize`, `maximize_mixed`, `maximize_formula` or their `minimize` twins. The
`Result` holds the best point found and a bound that no feasible point beats.

That bound rests on `search`, and where they are used on `formula`, `conic` and `modelling`. Each of
them names the files that matter. The solvers in `backends` only advise.
"""

# A proof rests on the packages `search`, `formula`, `conic` and `modelling`, and each names its
# files that matter. `backends` only advise, since `conic` derives its own bounds from their duals.

from typing import TYPE_CHECKING

from monoopt.api import (
    maximize,
    maximize_formula,
    maximize_mixed,
    minimize,
    minimize_formula,
    minimize_mixed,
    solve,
)
from monoopt.errors import InputError, MonooptError, PluginError, UnavailableError
from monoopt.formula.tracing.wrapping import decreasing, increasing
from monoopt.formula.variables.kinds import Binary, Complex, Integer, Phases, Real
from monoopt.options import Options
from monoopt.problem import Bounder, Boxes, MixedProblem, Objective, Polytope, Problem
from monoopt.result import Progress, Result, Status
from monoopt.search.brb import BranchReduceBound
from monoopt.search.cuts import Cuts
from monoopt.search.oracle import SetOracle
from monoopt.search.polyblock import Polyblock
from monoopt.search.run import Algorithm, Run
from monoopt.sets import (
    Answer,
    ConvexSet,
    HalfSpace,
    Member,
    NormalSet,
    Projection,
    Ray,
    Relaxation,
    Verdict,
)

__all__ = [
    "Algorithm",
    "Answer",
    "Binary",
    "Bounder",
    "Boxes",
    "BranchReduceBound",
    "Complex",
    "ConvexSet",
    "Cuts",
    "HalfSpace",
    "InputError",
    "Integer",
    "Member",
    "MixedProblem",
    "MonooptError",
    "NormalSet",
    "Objective",
    "Options",
    "Phases",
    "PluginError",
    "Polyblock",
    "Polytope",
    "Problem",
    "Progress",
    "Projection",
    "Ray",
    "Real",
    "Relaxation",
    "Result",
    "Run",
    "SetOracle",
    "Status",
    "UnavailableError",
    "Verdict",
    "decreasing",
    "increasing",
    "maximize",
    "maximize_formula",
    "maximize_mixed",
    "minimize",
    "minimize_formula",
    "minimize_mixed",
    "solve",
]

if TYPE_CHECKING:
    __version__: str
else:  # Hidden from type checkers, which would accept any misspelt name.

    def __getattr__(name: str) -> str:
        if name != "__version__":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib.metadata import version  # Slow to import.

        return version(__name__)
