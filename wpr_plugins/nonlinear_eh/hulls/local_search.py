"""Local search: sequential quadratic programming (SciPy's SLSQP) on the logarithm of the true rate.

The variables are `log θ_n` with `p_n = θ_n τ E_n(e_n)`, the information beam, and the scheme's own
(see `RelayLaw.encode`). Beams are normalised inside. The constraints are the logarithm of each
limit's load, and for relays that are on, `e_n >= threshold` and that the harvest pays for p_n and
the circuit.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.network import all_limits
from wpr_plugins.nonlinear_eh.hulls.paths import Paths
from wpr_plugins.nonlinear_eh.hulls.relay import TINY, PathPoints, RoughDesign, as_reals, unit_beams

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
        beam = as_reals(start.beam / np.linalg.norm(start.beam))
        own = self._law.encode(start._replace(inputs=inputs))
        self._variables = np.concatenate([throttle, beam, own]).clip(-_LARGEST_LOG, _LARGEST_LOG)
        self._beam = slice(reduced.relays, reduced.relays + len(beam))

    def improve(self, accuracy: float) -> None:
        """Move to a local optimum, until a step gains less than the share `accuracy`."""
        from scipy.optimize import Bounds, minimize

        upper = np.full(len(self._variables), _LARGEST_LOG)
        upper[self._relays] = 0
        constraint = {
            "type": "ineq",
            "fun": lambda at: self._point(at).slacks,
            "jac": lambda at: self._point(at).jacobian,
        }
        # SLSQP warns when it clips a step to the bounds.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = minimize(  # type: ignore[call-overload]
                lambda at: self._point(at).loss,
                self._variables,
                jac=lambda at: self._point(at).gradient,
                method="SLSQP",
                bounds=Bounds(-_LARGEST_LOG, upper),
                constraints=[constraint] if len(self._point(self._variables).slacks) else [],
                options={"maxiter": _MOST_ITERATIONS, "ftol": accuracy},
            )
        if np.isfinite(found.x).all():
            self._variables = found.x

    def allocation(self) -> Allocation | None:
        """The design, on the true curves and within all limits, or `None` if it is not finite."""
        reduced, variables = self._reduced, self._lifted()
        beam = unit_beams(variables[self._beam], reduced.span)[0]
        feed, supply = self._law.decode(variables[self._beam.stop :], reduced.heard(beam))
        charging, inputs, forwarded = supply
        budget = charging * reduced.harvest(inputs)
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
        )

    def _lifted(self) -> Floats:
        """The variables after Gauss-Newton steps lift inputs that are just below thresholds."""
        variables, count = self._variables, len(self._guarded)
        is_held = np.zeros(count, dtype=bool)
        for _ in range(_MOST_LIFTING_STEPS if count else 0):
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
            self._last = key, self._evaluate(variables.clip(-_LARGEST_LOG, _LARGEST_LOG))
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
        nats, slots = np.log1p(snr), law.slots(charging)
        gradient = charging / slots * d_charging - snr / (1 + snr) / nats * d_snr

        guarded, watts = self._guarded, reduced.in_watts(power + TINY**0.5)
        slacks = [np.log(inputs[guarded] / self._threshold[guarded]) - _THRESHOLD_MARGIN]
        rows = [d_inputs[guarded]]
        if len(paying := self._paying):
            share = np.exp(variables[paying])
            owed = reduced.circuit[paying] / np.maximum(charging * harvest[paying], TINY**0.5)
            d_owed = -(elasticity[:, None] * d_inputs + d_charging)[paying]
            d_spent = (owed / (share + owed))[:, None] * d_owed
            d_spent[np.arange(len(paying)), paying] += share / (share + owed)
            slacks.append(-np.log(share + owed))
            rows.append(-d_spent)
        for limit in all_limits(reduced.network):
            loads = (limit.tangent(watts) * watts)[reduced.live]
            load = loads.sum() + TINY
            slacks.append(-np.log([load]))
            rows.append((-(loads / load) @ d_power)[None])
        return _Point(
            float(np.log(slots / nats)), gradient, np.concatenate(slacks), np.concatenate(rows)
        )
