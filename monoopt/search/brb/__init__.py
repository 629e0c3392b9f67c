"""Branch-reduce-and-bound, on batches of boxes.

The method is that of Tuy, Al-Khayyal and Thach ("Monotonic Optimization: Branch and Cut Methods",
2005). To maximise an increasing f over a normal set G and a co-normal set H, a box [a, b] is

- bounded by f(b), and empty unless a is in G and b is in H;
- reduced: a_i rises as far as b, lowered to it along axis i, leaves H or cannot beat the best
  value; then b_i falls as far as a, raised to it along axis i, leaves G;
- branched by bisection, best bound first.

For a mixed-monotonic F(x, y) with constraints C(x, y) >= 0, the bound is F(b, a), and the box is
empty unless C(b, a) >= 0 (Matthiesen, Hellings, Jorswieck and Utschick, "Mixed Monotonic
Programming for Fast Global Optimization", arXiv:1910.07853). Where both halve the longest edge,
this code chooses the edge by pseudo-costs.

The proof rests on `algorithm`, `tree`, `slivers` and `boxes`, and on the two halves of a split
covering their parent in `branching`. The choice of axis there and `heuristic` only advise.
"""

from monoopt.search.brb.algorithm import BranchReduceBound

__all__ = ["BranchReduceBound"]
