"""Proven global optima of monotonic problems."""

from monoopt.errors import InputError, MonooptError, PluginError, UnavailableError
from monoopt.options import Options
from monoopt.problem import Polytope, Problem
from monoopt.result import Progress, Result, Status
from monoopt.search.cuts import Cuts
from monoopt.search.driver import solve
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
    "ConvexSet",
    "Cuts",
    "HalfSpace",
    "InputError",
    "Member",
    "MonooptError",
    "NormalSet",
    "Options",
    "PluginError",
    "Polytope",
    "Problem",
    "Progress",
    "Projection",
    "Ray",
    "Relaxation",
    "Result",
    "Run",
    "Status",
    "UnavailableError",
    "Verdict",
    "solve",
]
