"""Outer approximation by half-spaces, with branching where the set is a relaxation.

This is Kelley's cutting-plane method, with an increasing objective f in place of a linear one:

    x_k = argmax { f(x) : x in the box, a_j @ x <= b_j for all j < k }.

That maximum bounds the optimum, and the convex set answers with a cut (a_k, b_k) that removes x_k.
Since f need not be concave, the inner problem is itself a monotonic one.

The proof rests on `algorithm`, and on the bound of `Polytope.peak`, which by default is that of
`brb.tree`. The choice of the next point in `polytope` only advises.
"""

from monoopt.search.cuts.algorithm import Cuts

__all__ = ["Cuts"]
