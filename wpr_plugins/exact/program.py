"""The one conic program of both schemes: the largest V at a given X and τ."""

from collections.abc import Callable

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver, HermitianMatrix
from wpr_plugins.exact.envelope import Envelope
from wpr_plugins.exact.power_limits import PowerLimits
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.model.fields import Complexes, Floats

# The places of a bound's coefficients. The budget multiplies every power limit, and is 1.
CONSTANT, NOISE, CHARGING, BUDGET = range(4)


@attrs.frozen(eq=False, kw_only=True)
class Draft:
    """A solver's proposal, which may break any constraint a little.

    Attributes:
        noise: The X that it was asked for.
        charging: The τ that it was asked for; 1 under power splitting.
        information: The information beam's covariance.
        energy: W_e under time switching.
        power: p_n, which is only a cap.
        amplitude: v_n.
        input_snr: κ_n.
    """

    noise: float
    charging: float
    information: Complexes
    energy: Complexes | None
    power: Floats
    amplitude: Floats
    input_snr: Floats


class RelayProgram:
    """Built once for an envelope, and solved at many X and τ.

    Attributes:
        tangents: How many tangents of the power limits it holds.
    """

    def __init__(
        self,
        reduced: ReducedNetwork,
        envelope: Envelope,
        power_limits: PowerLimits,
        switching: bool,
        anchor: Complexes | None = None,
    ) -> None:
        """With an `anchor`, the information beam is one real beam, linearised around that one."""
        self._reduced, self._envelope = reduced, envelope
        self._charging_place = CHARGING if switching else CONSTANT
        self.tangents = len(power_limits.tangents)
        builder = ConicBuilder(parameters=3)
        noise, charging, budget = (builder.parameters[place] for place in range(3))
        self._power, self._amplitude, self._noise, self._snr = power, amplitude, forwarded, snr = [
            builder.variables(reduced.relays) for _ in range(4)
        ]
        builder.nonnegative(noise - forwarded.sum())
        builder.squares_below_product([amplitude], forwarded, snr)
        builder.squares_below_product([amplitude], reduced.link_gain * power - forwarded, 1.0)

        first = builder.size
        received, self._information = (
            _any_beams(builder, reduced) if anchor is None else _one_beam(builder, reduced, anchor)
        )
        beam_span = slice(first, builder.size)
        self._energy: HermitianMatrix | None = None
        if switching:
            self._energy = builder.covariance(reduced.span)
            builder.nonnegative(charging - self._energy.trace())
            builder.nonnegative(received - snr)
            self._harvest(builder, self._energy.quadratic_forms(reduced.channels), charging)
        else:
            self._harvest(builder, received - snr, Affine.of(1.0))

        first = builder.size
        power_limits.impose(builder, power, budget)
        self._program = builder.maximize(amplitude[~envelope.asleep].sum())
        self._fixed_limits = np.zeros((builder.size, 4))
        self._fixed_limits[beam_span, CONSTANT] = 1
        self._fixed_limits[beam_span.stop : first, CHARGING] = 1
        self._fixed_limits[first:, BUDGET] = 1
        self._fixed_limits[snr.span, CONSTANT] = reduced.most_received

    def solve(
        self, solver: ConicSolver, noise: float, charging: float, guide: Draft | None = None
    ) -> tuple[Draft | None, Floats | None]:
        """A draft, and coefficients with `V <= bound @ (1, X, τ, budget)` for all designs.

        Variables are scaled by their limits, or nearer to their sizes in `guide`.
        """
        point = np.array([1.0, noise, charging, 1.0])
        limits = self._limits(point)
        typical = limits @ point
        if guide is not None:
            self._move_towards(typical, guide)
        outcome = self._program.solve(solver, point[1:], limits, typical)
        if outcome.solution is None:
            return None, outcome.bound
        solution, sizes = outcome.solution, np.maximum(outcome.solution, 0)
        draft = Draft(
            noise=noise,
            charging=charging,
            information=self._information(solution),
            energy=None if self._energy is None else self._energy.value(solution) / charging,
            power=sizes[self._power.span] * ~self._envelope.asleep,
            amplitude=sizes[self._amplitude.span],
            input_snr=sizes[self._snr.span],
        )
        return draft, outcome.bound

    def _harvest(self, builder: ConicBuilder, inputs: Affine, charging: Affine) -> None:
        envelope = self._envelope
        # A power fixed at zero would leave no interior. Such relays are left out of V instead.
        intercepts = envelope.intercepts + (self._most_harvested() - envelope.most)[envelope.relay]
        lines = intercepts * charging + envelope.slopes * inputs[envelope.relay]
        builder.nonnegative(lines - self._power[envelope.relay])
        if not self._reduced.is_linear:
            builder.nonnegative(inputs - envelope.floor * charging)

    def _most_harvested(self) -> Floats:
        envelope = self._envelope
        return np.where(envelope.asleep, self._reduced.most_received, envelope.most)

    def _limits(self, point: Floats) -> Floats:
        """For each variable, the limit that is tightest at `point`."""
        reduced, limits = self._reduced, self._fixed_limits.copy()
        power, forwarded = limits[self._power.span], limits[self._noise.span]
        harvested = self._most_harvested()
        starved = harvested * point[CHARGING] <= reduced.most_allowed
        power[:, self._charging_place] = np.where(starved, harvested, 0)
        power[:, BUDGET] = np.where(starved, 0, reduced.most_allowed)
        sent = reduced.link_gain[:, None] * power
        only_noise = np.array([0.0, 1.0, 0.0, 0.0])
        forwarded[:] = np.where((sent @ point < point[NOISE])[:, None], sent, only_noise)
        # v² is below both κ s and |g|² p κ / (1 + κ), and a root is below its tangent.
        snr = reduced.most_received[:, None]
        by_noise, by_power = snr * only_noise, sent * (snr / (1 + snr))
        squares = np.where((by_noise @ point < by_power @ point)[:, None], by_noise, by_power)
        roots = np.sqrt(squares @ point)
        amplitude = limits[self._amplitude.span]
        amplitude[:] = squares / (2 * roots[:, None])
        amplitude[:, CONSTANT] += roots / 2
        return limits

    def _move_towards(self, typical: Floats, guide: Draft) -> None:
        snr = np.maximum(guide.input_snr, 1e-100)
        for variables, sizes in (
            (self._snr, snr),
            (self._noise, guide.amplitude**2 / snr),
        ):
            limit = typical[variables.span]
            typical[variables.span] = np.clip(sizes, 1e-6 * limit, limit)


def _any_beams(
    builder: ConicBuilder, reduced: ReducedNetwork
) -> tuple[Affine, Callable[[Floats], Complexes]]:
    """What the relays receive from a covariance, and how to read that from a solution."""
    covariance = builder.covariance(reduced.span)
    builder.nonnegative(1.0 - covariance.trace())
    return covariance.quadratic_forms(reduced.channels), covariance.value


def _one_beam(
    builder: ConicBuilder, reduced: ReducedNetwork, anchor: Complexes
) -> tuple[Affine, Callable[[Floats], Complexes]]:
    """The same for one beam. Each `|fᴴ w|²` is replaced by its tangent, which lies below it."""
    parts = builder.variables(2 * reduced.span, signed=True)
    builder.squares_below_product(
        [parts[place] for place in range(len(parts))], Affine.of(1.0), 1.0
    )
    heard = reduced.channels.conj() @ anchor
    gradient = 2 * heard[:, None] * reduced.channels

    def covariance(solution: Floats) -> Complexes:
        real, imaginary = solution[parts.span].reshape(2, -1)
        return np.outer(real + 1j * imaginary, real - 1j * imaginary)

    return np.hstack([gradient.real, gradient.imag]) @ parts - np.abs(heard) ** 2, covariance
