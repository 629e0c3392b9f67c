"""Limits for variables that the user left without any.

`implied` derives them from the constraints and from a value that has been reached: by propagation,
by the growth of `polynomials`, and by a linear program over the `polyhedra` that `planes` enclose.
The proof rests on all four. `boxes` says which limits count as missing, and where to look for
points meanwhile.
"""

from monoopt.formula.limits.boxes import NO_LIMIT, Box, ends, is_open, open_sides, window
from monoopt.formula.limits.implied import ImpliedLimits, beyond_doubt, narrow_graph, narrowed

__all__ = [
    "NO_LIMIT",
    "Box",
    "ImpliedLimits",
    "beyond_doubt",
    "ends",
    "is_open",
    "narrow_graph",
    "narrowed",
    "open_sides",
    "window",
]
