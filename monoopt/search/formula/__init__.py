"""Spatial branch-and-bound on a traced formula, with bounds derived from its operations.

Each nonlinear operation gets a variable of its own and planes around its graph (McCormick;
Smith and Pantelides). A small linear programme then bounds each box, with an error that shrinks as
the square of its width. A convex set adds its cuts to those programmes as it is asked.

The search itself is in `monoopt.formula.kernel`. Here the proof rests on `tree`, which passes
values and bounds between the kernel and the run, and on `separation`, which passes on the cuts.
It also rests on `unlimited`, which chooses the box where the user gave none.
"""

from monoopt.search.formula.algorithm import Formula

__all__ = ["Formula"]
