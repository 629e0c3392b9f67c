"""Whether any beams give every harvester the least input that an envelope asks for."""

import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver
from wpr_plugins.exact.transmit import AnyBeams
from wpr_plugins.model.fields import Complexes, Floats


def are_out_of_reach(solver: ConicSolver, channels: Complexes, floors: Floats) -> bool:
    """Whether duals prove that no beams reach all floors.

    Some solvers fail on an infeasible program and give no proof. This one is always feasible.
    """
    needy = channels[floors > 0] / np.sqrt(floors[floors > 0])[:, None]
    if len(needy) < 2:
        return False
    builder = ConicBuilder()
    beams = AnyBeams(builder, needy, np.linalg.qr(needy.T)[0], Affine.of(1.0))
    share = builder.variables(1)
    builder.nonnegative(Affine.stack([beams.received - share, 1.0 - share]))
    bound = builder.maximize(share).solve(solver, np.empty(0), np.ones((builder.size, 1))).bound
    return bound is not None and bool(bound[0] < 1 - 1e-12)
