"""Polyblock outer approximation.

The method is Tuy's ("Monotonic Optimization: Problems and Solution Approaches", SIAM Journal on
Optimization 11(2), 2000). A polyblock is the union of the boxes below some vertices, and an
increasing f is bounded on it by max f(v). A ray down from the best vertex meets the boundary of
the normal set at y. Nothing above y is feasible, so each vertex v > y gives way to the n vertices

    v + (y_i - v_i) e_i,    i = 1, ..., n,

less those that lie below another. Tuy's rays all lead to one origin; by default each has its own.

The proof rests on `vertices`, and on `algorithm` cutting only at points that are outside the set.
The direction of a ray only advises.
"""

from monoopt.search.polyblock.algorithm import Polyblock

__all__ = ["Polyblock"]
