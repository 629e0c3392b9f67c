"""Normal and co-normal sets from ordinary CVXPY or PICOS constraints.

`_cvxpy` and `_picos` compile a model to a conic form (`_form`), and `_scaled` scales it. `convex`
and `feasibility` answer each question of a search by a conic solve, and check what it gives.

That a point is outside rests on the compiled form being the model (each layer's `rewrite`,
`_quadratic`, `_premises`), on the scaling keeping its set (`_conditioning`), and on weak duality
(`_proof`, `_limits`, `_unlimited.enclosure`, `_dual_geometry.holds_box`). That a point is inside
rests on `_scaled` and `_source`, which check a design in the form and in the user's expressions.

The solver, `_repair`, `_unlimited.cancelled` and the choice of scales only advise.
"""

from monoopt.modelling.convex import ConormalModel, ConvexModel
from monoopt.modelling.feasibility import FeasibilityModel

__all__ = ["ConormalModel", "ConvexModel", "FeasibilityModel"]
