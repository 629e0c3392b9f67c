"""Local search: sequential quadratic programming (SciPy's SLSQP) on the logarithm of the true rate.

The variables are `log θ_n` with `p_n = θ_n τ E_n(e_n)`, the information beam, and the scheme's own
(see `SchemeLaw.encode`). Beams are normalised inside, unless they have loads. The constraints are
the limits on beams and powers, and for relays that are on, `e_n >= threshold` and that the harvest
pays for p_n and the circuit.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.network import all_limits
from wpr_plugins.nonlinear_eh.hulls.paths import Paths
from wpr_plugins.nonlinear_eh.hulls.relay import TINY, PathPoints
from wpr_plugins.nonlinear_eh.hulls.schemes import RoughDesign, as_reals, quadratic_forms

# Soundness: a worst case is computed from eigenvectors, so its rounding is a share of all that the
# relay could receive, however little it does. A budget keeps this share free, or 90 unit roundoffs.
_INPUT_ROUNDING = 1e-14

# Tuning:
# A relay is switched on if a start gives it this share of its knee. A lower share tries more
# relays, of which more prove out of reach.
AWAKE_SHARE = 0.85
# Variables stay within this of 0, so that their exponentials and products do not overflow.
_LARGEST_LOG = 60.0
# A curve's slope is a difference over this relative step, which trades truncation against rounding.
_SLOPE_STEP = 1e-7
# A curve's elasticity is cut off here, so that a jump does not swamp the gradient.
_MOST_ELASTICITY = 1e3
# Inputs aim this share above their thresholds. Less loses more relays to rounding, and more, rate.
_THRESHOLD_MARGIN = 1e-9
# More iterations of SLSQP, and Gauss-Newton steps after it, finish harder starts and cost time.
_MOST_ITERATIONS, _MOST_LIFTING_STEPS = 60, 6
# A step of SLSQP costs the cube of the number of variables. If beams with limits have more than
# this many, they are sought among the mixtures of the start's beams. There the limits leave little
# room, so the search gets fewer iterations.
_MOST_BEAM_VARIABLES, _MOST_SUBSPACE_ITERATIONS = 70, 15
# A Gauss-Newton step ignores singular values below this share of the largest, to stay short.
_LEAST_SINGULAR_SHARE = 1e-9


def awake(paths: Paths, start: RoughDesign) -> NDArray[np.bool_]:
    """Which relays are switched on, and about at their knees or above."""
    watts = start.inputs * paths.reduced.network.noise_power
    return np.asarray((watts >= AWAKE_SHARE * paths.curves.knee) & _switched_on(paths, start))


def _switched_on(paths: Paths, start: RoughDesign) -> NDArray[np.bool_]:
    """The relays that may send. If too many have power, they are those with the most."""
    reduced = paths.reduced
    if not reduced.has_switches:
        return np.ones(reduced.relays, dtype=bool)
    rank = np.argsort(np.argsort(-start.power))
    return np.asarray((start.power > 0) & (rank < reduced.most_active))


# The slacks of some constraints, and their Jacobian.
_Rows = tuple[Floats, Floats]


class _Point(NamedTuple):
    """Minus the logarithm of the rate, the constraints' slacks, and their derivatives."""

    loss: float
    gradient: Floats
    slacks: Floats
    jacobian: Floats


class SqpSearch:
    """The search from one start, with one set of relays on."""

    def __init__(self, paths: Paths, start: RoughDesign) -> None:
        self._reduced = reduced = paths.reduced
        self._curves, self._law = paths.curves, paths.law
        self._threshold = paths.curves.threshold / reduced.network.noise_power
        self._is_on = ((self._threshold == 0) & _switched_on(paths, start)) | awake(paths, start)
        self._paying = np.flatnonzero(self._is_on & (reduced.circuit > 0))
        self._guarded = np.flatnonzero(self._is_on & (self._threshold > 0))
        self._relays = np.arange(reduced.relays)
        self._last: tuple[bytes, _Point] | None = None
        inputs = np.maximum(start.inputs, np.maximum(self._threshold, TINY))
        most = np.maximum(reduced.link_gain * self._harvest(inputs)[0], TINY)
        throttle = np.log(np.clip(start.power, most * math.exp(-_LARGEST_LOG), most) / most)
        beam = as_reals(self._law.scaled(start.beam))
        own = self._law.encode(start._replace(inputs=inputs))
        self._variables = np.concatenate([throttle, beam, own]).clip(-_LARGEST_LOG, _LARGEST_LOG)
        self._beam = slice(reduced.relays, reduced.relays + len(beam))
        self._limited = self._law.places(self._beam) if self._law.has_loads else []
        self._start = start

    def improve(self, accuracy: float) -> None:
        """Move to a local optimum, until a step gains less than the share `accuracy`."""
        from scipy.optimize import Bounds, minimize

        lift = self._subspace()
        iterations = _MOST_ITERATIONS if lift is None else _MOST_SUBSPACE_ITERATIONS
        units = np.ones(len(self._variables))
        for place in self._limited if self._law.energy_weight else ():
            units[place] = np.linalg.norm(self._variables[place]) + TINY**0.5
        first = self._variables / units if lift is None else self._variables / units @ lift

        def variables(at: Floats) -> Floats:
            return units * (at if lift is None else lift @ at)

        def point(at: Floats) -> _Point:
            return self._point(variables(at))

        def along(slopes: Floats) -> Floats:
            return slopes * units if lift is None else slopes * units @ lift

        upper = np.full(len(first), _LARGEST_LOG)
        upper[self._relays] = 0
        constraint = {
            "type": "ineq",
            "fun": lambda at: point(at).slacks,
            "jac": lambda at: along(point(at).jacobian),
        }
        # SLSQP warns when it clips a step to the bounds.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = minimize(  # type: ignore[call-overload]
                lambda at: point(at).loss,
                first,
                jac=lambda at: along(point(at).gradient),
                method="SLSQP",
                bounds=Bounds(-_LARGEST_LOG, upper),
                constraints=[constraint] if len(point(first).slacks) else [],
                options={"maxiter": iterations, "ftol": accuracy},
            )
        if np.isfinite(found.x).all():
            self._variables = variables(found.x)

    def allocation(self) -> Allocation | None:
        """The design, on the true curves and within all limits, or `None` if it is not finite."""
        reduced, variables = self._reduced, self._lifted()
        beam = self._law.beams(variables[self._beam])[0]
        feed, supply = self._law.decode(variables[self._beam.stop :], reduced.heard(beam))
        charging, inputs, forwarded = supply
        places = self._law.places(self._beam)
        radiated = [reduced.hap.radiated(self._law.beams(variables[it]).T) for it in places]
        budget = charging * reduced.harvest(inputs)
        if reduced.hap.is_uncertain:
            rounding = _INPUT_ROUNDING * radiated[-1] * reduced.hap.gains[self._relays]
            budget *= np.maximum(1 - rounding / (inputs + TINY), 0)
        power = np.exp(np.minimum(variables[self._relays], 0)) * budget
        if reduced.has_switches:
            power = np.minimum(power, np.maximum(budget - reduced.circuit * ROOM, 0)) * self._is_on
        if not np.isfinite(power + forwarded).all():
            return None
        power /= max(reduced.load(power) * ROOM, 1.0)
        points = PathPoints(self._relays, inputs, reduced.link_gain * power)
        amplitude, noise = self._law.output(points, forwarded)
        return Allocation(
            beam=beam,
            feed=feed,
            charging=charging,
            inputs=inputs,
            power=power,
            amplitude=amplitude,
            noise=float(noise.sum()),
            direct=float(reduced.hap.heard(beam)[-1]) if reduced.most_direct else 0.0,
            radiated=radiated[0] + self._law.extra_time(charging) * radiated[-1],
        )

    def _subspace(self) -> Floats | None:
        """Orthonormal columns in which to move the variables, or `None` if all are free."""
        from scipy.linalg import block_diag

        sizes = [len(self._variables[place]) for place in self._limited]
        if sum(sizes) <= _MOST_BEAM_VARIABLES:
            return None
        start, span = self._start, self._reduced.span
        mixed = start.beam[:, None] if start.mixed is None else start.mixed
        blocks, end = [], 0
        spans = np.column_stack([start.beam, mixed]), start.energy
        for place, size, beams in zip(self._limited, sizes, spans, strict=False):
            basis = np.linalg.qr(beams)[0]
            real = np.kron(basis.real, np.eye(2)) + np.kron(basis.imag, [[0, -1], [1, 0]])
            blocks += [np.eye(place.start - end), *[real] * (size // (2 * span))]
            end = place.start + size
        return np.asarray(block_diag(*blocks, np.eye(len(self._variables) - end)))

    def _lifted(self) -> Floats:
        """The variables after Gauss-Newton steps lift inputs that are just below thresholds."""
        variables = self._variables
        count = len(self._guarded) + len(self._limited) * len(self._reduced.hap.weights)
        is_held = np.zeros(count, dtype=bool)
        for _ in range(_MOST_LIFTING_STEPS if len(self._guarded) else 0):
            _, _, slacks, jacobian = self._point(variables)
            slacks, jacobian = slacks[:count], jacobian[:count]
            if slacks.min() > -_THRESHOLD_MARGIN / 2 or not np.isfinite(jacobian).all():
                break
            is_held |= (slacks < 0) & (slacks > -1)
            step = np.linalg.lstsq(
                jacobian[is_held], -slacks[is_held], rcond=_LEAST_SINGULAR_SHARE
            )[0]
            variables = np.clip(variables + step, -_LARGEST_LOG, _LARGEST_LOG)
        return variables

    def _harvest(self, inputs: Floats) -> tuple[Floats, Floats]:
        """E(e), and `d log E / d log e`. Below a threshold, a power law continues the curve."""
        noise = self._reduced.network.noise_power
        above = np.maximum(inputs, self._threshold * (1 + _THRESHOLD_MARGIN))
        samples = np.array([noise * above, noise * (1 + _SLOPE_STEP) * above])
        here, further = np.maximum(self._curves.output(self._relays, samples) / noise, TINY)
        elasticity = np.minimum((further / here - 1) / _SLOPE_STEP, _MOST_ELASTICITY)
        return here * (inputs / above) ** elasticity * self._is_on, elasticity

    def _point(self, variables: Floats) -> _Point:
        key = variables.tobytes()
        if self._last is None or self._last[0] != key:
            finite = np.nan_to_num(variables).clip(-_LARGEST_LOG, _LARGEST_LOG)
            self._last = key, self._evaluate(finite)
        return self._last[1]

    def _evaluate(self, variables: Floats) -> _Point:
        """The loss and the slacks at `variables`. Each `d_x` is the Jacobian of `log x`."""
        reduced, relays, law = self._reduced, self._relays, self._law
        (charging, inputs, forwarded), d_supply = law.differentiate(variables, self._beam)
        d_charging, d_inputs, _ = d_supply
        harvest, elasticity = self._harvest(inputs)
        power = np.exp(variables[relays]) * charging * harvest
        d_power = elasticity[:, None] * d_inputs + d_charging
        d_power[relays, relays] += 1

        # With `|g|² p` in place of q, these add up to the receiver's V and X.
        points = PathPoints(relays, inputs, reduced.link_gain * power)
        amplitude, noise = law.output(points, forwarded)
        d_square, d_noise = law.output_jacobians(points, forwarded, d_power, d_supply)
        signal, all_noise = amplitude.sum() + TINY, 1 + noise.sum()
        snr = signal**2 / all_noise + TINY
        d_snr = amplitude / signal @ d_square - noise / all_noise @ d_noise
        if reduced.most_direct:
            (direct,), (d_direct,) = law.received(variables, self._beam, slice(-1, None))
            d_snr, snr = (snr * d_snr + direct * d_direct) / (snr + direct), snr + direct
        nats, (frame, d_frame) = np.log1p(snr), self._frame(variables, charging, d_charging)
        gradient = d_frame - snr / (1 + snr) / nats * d_snr

        rows = [
            self._threshold_rows(inputs, d_inputs),
            *(self._beam_rows(variables, place) for place in self._limited),
            *self._circuit_rows(variables, charging * harvest, d_power),
            *self._limit_rows(power, d_power),
        ]
        slacks, jacobian = map(np.concatenate, zip(*rows, strict=True))
        return _Point(float(np.log(frame / nats)), gradient, slacks, jacobian)

    def _frame(
        self, variables: Floats, charging: float, d_charging: Floats
    ) -> tuple[float, Floats]:
        """The length of a frame, and the gradient of its logarithm."""
        law, extra = self._law, self._law.extra_time(charging)
        radiated, slopes = np.zeros(2), np.zeros((2, len(variables)))
        for phase, place in enumerate(self._limited if law.energy_weight else ()):
            reals = variables[place]
            weighted = reals * np.resize(self._reduced.hap.lengths.repeat(2) ** 2, len(reals))
            radiated[phase], slopes[phase, place] = reals @ weighted, 2 * weighted
        d_extra = extra * d_charging
        d_radiated = slopes[0] + extra * slopes[1] + radiated[1] * d_extra
        frame = float(law.frame(charging, *radiated))
        return frame, (d_extra + law.energy_weight * d_radiated) * (law.static_power / frame)

    def _threshold_rows(self, inputs: Floats, d_inputs: Floats) -> _Rows:
        guarded = self._guarded
        slacks = np.log(inputs[guarded] / self._threshold[guarded]) - _THRESHOLD_MARGIN
        return slacks, d_inputs[guarded]

    def _beam_rows(self, variables: Floats, place: slice) -> _Rows:
        """Each load of the beams at `place` is at most 1."""
        hap = self._reduced.hap
        forms, slopes = quadratic_forms(hap.rows, variables[place])
        jacobian = np.zeros((len(hap.weights), len(variables)))
        jacobian[:, place] = -hap.weights @ slopes
        return 1 - _THRESHOLD_MARGIN - hap.weights @ forms, jacobian

    def _circuit_rows(self, variables: Floats, budget: Floats, d_power: Floats) -> Iterator[_Rows]:
        """θ_n and the circuit's share of the budget `τ E_n` add up to at most 1."""
        if len(paying := self._paying):
            owed = self._reduced.circuit[paying] / np.maximum(budget[paying], TINY**0.5)
            spent = np.exp(variables[paying]) + owed
            jacobian = (owed / spent)[:, None] * d_power[paying]
            jacobian[np.arange(len(paying)), paying] -= 1
            yield -np.log(spent), jacobian

    def _limit_rows(self, power: Floats, d_power: Floats) -> Iterator[_Rows]:
        """The load of each limit on the relays' powers is at most 1."""
        reduced = self._reduced
        watts = reduced.in_watts(power + TINY**0.5)
        for limit in all_limits(reduced.network):
            loads = (limit.tangent(watts) * watts)[reduced.live]
            load = loads.sum() + TINY
            yield -np.log([load]), (-(loads / load) @ d_power)[None]
