"""Normal sets from ordinary CVXPY or PICOS constraints."""

from monoopt.modelling.convex import ConvexModel
from monoopt.modelling.feasibility import FeasibilityModel

__all__ = ["ConvexModel", "FeasibilityModel"]
