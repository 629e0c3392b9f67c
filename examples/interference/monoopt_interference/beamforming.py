"""Weighted sum rate in a multi-antenna downlink, through a conic oracle.

One transmitter sends user k its signal on the beam `w_k`, and the user hears `h_kᴴ w_j` of each
beam. The rates that can be reached together form a normal set. It is not convex, but whether given
rates are in it is a second-order cone program. So the search has one dimension for each user,
however many antennas there are.
"""

import math

import attrs
import numpy as np

import monoopt
from monoopt import Answer, InputError, Member, NormalSet, Verdict
from monoopt.conic import Affine, ConicBuilder, ConicSolver
from monoopt.plugins import ProblemFamily, Settings
from monoopt.scenario import ComplexMatrix, Power, RealVector, Scenario

TEMPLATE = """\
problem = "downlink-beamforming"

power = "100 mW"          # for all beams together
noise_power = "-70 dBm"   # at each user
weights = [1, 2]          # optional; one for each user

# Amplitudes, one row for each user and one column for each antenna. User k hears h_k^H w.
channels = [
    ["9e-5+2e-5j", "3e-5-4e-5j", "-2e-5+5e-5j"],
    ["4e-5+1e-5j", "2e-5-3e-5j", "5e-5+2e-5j"],
]
"""

# Tuning: a program asks how much noise the targets could bear, as a multiple of the true amplitude,
# up to this. Any number above 1 decides; a larger one gives better members and a looser dual bound.
_MOST_NOISE = 2.0


@attrs.frozen(eq=False)
class Downlink:
    """A transmitter and its users.

    Attributes:
        channels: `(users, antennas)` amplitudes.
        power: The limit on all beams together, in watts.
        noise_power: At each user, in watts.
        weights: What each user's rate is worth; 1 by default.
    """

    channels: ComplexMatrix
    power: Power
    noise_power: Power
    weights: RealVector | None = None

    def __attrs_post_init__(self) -> None:
        if not np.isfinite(self.channels).all():
            raise InputError("channels", "has an entry that is not finite; give numbers")
        if not self.noise_power > 0:
            raise InputError("noise_power", "must be above 0 W")
        users, weights = len(self.channels), self.weights
        if weights is not None and (len(weights) != users or min(weights) < 0):
            raise InputError(
                "weights", f"got {list(map(float, weights))}; give {users} numbers, none negative"
            )

    @property
    def gains(self) -> np.ndarray:
        """The channels in units where the power and the noise are 1."""
        return self.channels * math.sqrt(self.power / self.noise_power)

    def rates(self, beams: np.ndarray) -> np.ndarray:
        """Each user's rate in bit/s/Hz. Row k of `beams` is `w_k`, in √W."""
        heard = np.abs(self.channels.conj() @ beams.T) ** 2
        interference = heard.sum(axis=1, where=~np.eye(len(heard), dtype=bool))
        sinr = heard.diagonal() / (self.noise_power + interference)
        rates: np.ndarray = np.log1p(sinr) / np.log(2)
        return rates


class RateRegion(NormalSet):
    """The rates that some beams reach.

    It takes nothing on the solver's word: a member's rates are computed from its beams, and
    "outside" rests on a bound from the duals.
    """

    def __init__(self, downlink: Downlink, solver: ConicSolver) -> None:
        if type(downlink).rates is not Downlink.rates:
            raise InputError("rates", "is overridden, but the bounds hold only for log2(1 + SINR)")
        self._downlink, self._solver = downlink, solver
        # A beam gains nothing from a part that no user hears.
        self._basis, triangle = np.linalg.qr(downlink.gains.T)
        self._gains = triangle.T

    def contains(self, point: np.ndarray) -> Answer:
        """Whether the rates `point` can be reached, with the best beams found for them."""
        served = np.flatnonzero(point > 0)
        beams = np.zeros(self._downlink.channels.shape, dtype=complex)
        noise_bound = np.inf
        if len(served):
            found, noise_bound = self._bear_most_noise(served, np.expm1(point[served] * np.log(2)))
            if found is not None and (norm := np.linalg.norm(found)) > 0:
                beams[served] = found @ self._basis.T * (np.sqrt(self._downlink.power) / norm)
        member = Member(self._downlink.rates(beams), beams)
        if (member.x >= point).all():
            return Answer(Verdict.INSIDE, member)
        return Answer(Verdict.OUTSIDE if noise_bound < 1 else Verdict.UNDECIDED, member)

    def _bear_most_noise(
        self, served: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray | None, float]:
        """Beams that meet the SINR `targets` under the most noise, and a bound on that noise."""
        gains, builder = self._gains[served], ConicBuilder()
        count, size = gains.shape
        beams = [builder.variables(2 * size, signed=True) for _ in range(count)]
        noise = builder.variables(1)
        # A beam is its real parts, then its imaginary parts. These give Re and Im of hᴴ w.
        real, imaginary = np.hstack([gains.real, gains.imag]), np.hstack([-gains.imag, gains.real])
        for user, root in enumerate(np.sqrt(targets)):
            parts = (root * real[user], root * imaginary[user])
            leaks = [
                part @ beams[other] for other in range(count) if other != user for part in parts
            ]
            # A beam's phase is free, so its own signal may be taken to be real.
            signal = real[user] @ beams[user]
            builder.squares_below_product([*leaks, float(root) * noise], signal, signal)
        entries = [beam[index] for beam in beams for index in range(2 * size)]
        builder.squares_below_product(entries, Affine.of(1.0), 1.0)
        builder.nonnegative(noise)
        builder.nonnegative(_MOST_NOISE - noise)
        limits = np.append(np.ones(len(entries)), _MOST_NOISE)[:, None]
        outcome = builder.maximize(noise).solve(self._solver, np.empty(0), limits)
        bound = np.inf if outcome.bound is None else float(outcome.bound[0])
        if outcome.solution is None:
            return None, bound
        halves = outcome.solution[:-1].reshape(count, 2, size)
        return halves[:, 0] + 1j * halves[:, 1], bound


class DownlinkBeamforming(ProblemFamily[Downlink]):
    """The family that scenario files name."""

    name = "downlink-beamforming"
    summary = "Weighted sum rate of a multi-antenna downlink"
    objective = "weighted sum rate"
    unit = "bit/s/Hz"
    template = TEMPLATE

    def load(self, scenario: Scenario) -> Downlink:
        return scenario.read(Downlink)

    def check(self, instance: Downlink, settings: Settings) -> None:
        if settings.algorithm not in (None, "brb", "polyblock"):
            raise InputError.unknown("algorithm", settings.algorithm, ["brb", "polyblock"])

    def solve(self, instance: Downlink, settings: Settings) -> monoopt.Result:
        solver = ConicSolver(settings.backend, settings.options.time_limit)
        weights = np.ones(len(instance.channels)) if instance.weights is None else instance.weights
        alone = np.log1p(np.linalg.norm(instance.gains, axis=1) ** 2) / np.log(2)
        problem = monoopt.Problem(
            lambda rates: rates @ weights,
            0,
            np.where(weights > 0, alone, 0),
            normal=RateRegion(instance, solver),
            start=Member(np.zeros(len(alone)), np.zeros_like(instance.channels)),
        )
        # On this set, branch-reduce-and-bound asks about half as often as polyblock.
        result = monoopt.solve(problem, settings.algorithm or "brb", settings.options)
        return attrs.evolve(result, counts={**result.counts, "conic_solves": solver.solves})

    def report(self, instance: Downlink, result: monoopt.Result) -> dict[str, object]:
        if result.design is None:
            return {"design": None}
        return {"design": {"beams": result.design, "rates": instance.rates(result.design)}}

    def describe(self, instance: Downlink, result: monoopt.Result) -> str:
        powers = 1e3 * np.linalg.norm(result.design, axis=1) ** 2
        rows = zip(powers, instance.rates(result.design), strict=True)
        lines = [f"{k:4}  {power:10.4g}  {rate:15.4f}" for k, (power, rate) in enumerate(rows, 1)]
        return "\n".join(["user  power (mW)  rate (bit/s/Hz)", *lines])
