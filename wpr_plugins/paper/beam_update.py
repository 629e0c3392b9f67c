"""Algorithm 1's update of the information beam. The paper leaves it open; this is our reading."""

import attrs
import numpy as np

from monoopt.conic import ConicBuilder, ConicSolver
from wpr_plugins.exact.beams import factorize, one_beam
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.model.design import Design


def update_beam(reduced: ReducedNetwork, solver: ConicSolver, design: Design) -> Design | None:
    """The beam and powers with the largest SNR, if no relay sends more than in `design`.

    The variables v_n² and s_n are divided by `1 + X`, which makes the SNR `(Σ v_n)²` and the
    problem one SDP. Gives `None` if its solve fails.
    """
    caps = design.relay_power[reduced.live] / reduced.network.noise_power
    # A cap of zero would leave the program no interior.
    sent = np.maximum(reduced.link_gain * caps, 1e-12 * (reduced.link_gain @ caps))
    builder = ConicBuilder()
    amplitude, noise, snr = (builder.variables(reduced.relays) for _ in range(3))
    scale, covariance = builder.variables(1), builder.covariance(reduced.span)  # 1 / (1 + X), W.
    builder.nonnegative(1.0 - scale - noise.sum())
    builder.squares_below_product([amplitude], noise, snr)
    builder.squares_below_product([amplitude], sent * scale - noise, 1.0)
    builder.nonnegative(covariance.quadratic_forms(reduced.channels) - snr)
    builder.nonnegative(1.0 - covariance.trace())

    heard = reduced.most_received
    forwarded = sent / (1 + heard)
    usual_scale = 1 / (1 + forwarded.sum())
    forwarded *= usual_scale
    sizes = [
        np.sqrt(forwarded * heard),
        forwarded,
        heard,
        np.full(1, usual_scale),
        np.ones(reduced.span**2),
    ]
    program = builder.maximize(amplitude.sum())
    solution = program.solve(solver, np.empty(0), np.concatenate(sizes)[:, None]).solution
    if solution is None:
        return None
    wanted = np.clip(solution[snr.span], 1e-12 * heard, heard)
    beam = one_beam(
        reduced.hap.topped_up(factorize(covariance.value(solution)), wanted), reduced.channels
    )
    signal = solution[amplitude.span] ** 2 / max(solution[scale.span].item(), 1e-12 * usual_scale)
    power = np.minimum(caps, signal * (1 + 1 / wanted) / reduced.link_gain)
    return attrs.evolve(
        design, information_beam=reduced.basis @ beam, relay_power=reduced.in_watts(power)
    )
