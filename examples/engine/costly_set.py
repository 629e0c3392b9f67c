"""A costly convex set: the loads that a column can carry before it buckles.

The column is stable while `stiffness - Σ load_i · softening_i` has no negative eigenvalue. The
eigenvector that goes with one also gives a half-space, so few calls are needed.
"""

import numpy as np

import monoopt

SEGMENTS = 200
STIFFNESS = 2 * np.eye(SEGMENTS) - np.eye(SEGMENTS, k=1) - np.eye(SEGMENTS, k=-1)
# Each of three loads softens the part of the column that lies below it.
SOFTENING = np.array([np.arange(SEGMENTS) < top for top in (70, 130, 200)]) / SEGMENTS**2


class StableLoads(monoopt.ConvexSet):
    def separate(self, loads):
        values, vectors = np.linalg.eigh(STIFFNESS - np.diag(loads @ SOFTENING))
        if values[0] >= 0:
            return monoopt.Answer(monoopt.Verdict.INSIDE)
        mode = vectors[:, 0]
        cut = monoopt.HalfSpace(SOFTENING @ mode**2, mode @ STIFFNESS @ mode)
        return monoopt.Answer(monoopt.Verdict.OUTSIDE, cuts=[cut])


def usefulness(loads):
    return np.sqrt(loads) @ [1.0, 2.0, 3.0]


result = monoopt.maximize(usefulness, 0, [100, 100, 100], normal=StableLoads(), rtol=1e-3)
print(f"{result.status}: loads {result.x.round(2)} after {result.counts['oracle_calls']} calls")
