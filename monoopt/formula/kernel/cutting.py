"""Rounds of cuts on the root, for as long as they lower its bound."""

from monoopt.formula.kernel.gomory import CutPool
from monoopt.formula.kernel.native import inf
from monoopt.formula.kernel.relaxation import LinearRelaxation

# Tuning: cuts tighten each box, and slow each. These shares are of the gap before any cut.
_CUT_ROUNDS = 40
_SLOW_ROUND = 0.004  # A round that closes less is slow.
_MOST_SLOW_ROUNDS = 3  # In a row.
_WORTH_THE_CUTS = 0.1  # If all rounds close less, the cuts are thrown away.
_IDLE_ROUNDS = 2  # A cut that holds no solution for longer is forgotten.
_CUT_GAP_CLOSED = 0.02  # Planes are added as at the root.


def cut_root(relaxation: LinearRelaxation, cutoff: float) -> None:
    """Give the relaxation cuts that hold on the nodes' box above the cutoff, if they pay."""
    program = relaxation.program
    if not program.propagate(cutoff):
        return
    first = bound = relaxation.bound(cutoff, _CUT_GAP_CLOSED)
    gap = first - cutoff if cutoff > -inf else abs(first)
    pool = relaxation.pool = CutPool(relaxation.simplex, relaxation.columns, len(program.visible))
    slow = 0
    for _ in range(_CUT_ROUNDS):
        if not (cutoff < bound < inf and slow < _MOST_SLOW_ROUNDS and pool.extend()):
            break
        before, bound = bound, relaxation.bound(cutoff, _CUT_GAP_CLOSED)
        slow = slow + 1 if before - bound < _SLOW_ROUND * gap else 0
        if bound > cutoff:
            pool.retire(_IDLE_ROUNDS)
    if bound > cutoff:
        pool.retire(0)
    if not (first - bound > _WORTH_THE_CUTS * gap and len(pool.cuts) > 0):
        relaxation.pool = None
