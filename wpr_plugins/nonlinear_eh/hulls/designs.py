"""Designs, by sequential quadratic programming on the logarithm of the true rate.

The variables are the information beam, `log θ_n` with `p_n = θ_n τ E_n(e_n)`, and either the logits
of the split ratios (PS), or `log τ` and the energy beams (TS). Beams are normalised inside. The
constraints are the logarithm of each limit's load, and `e_n >= threshold` for relays that are on.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from wpr_plugins.exact.reduced import ROOM
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.network import all_limits
from wpr_plugins.nonlinear_eh.hulls.paths import Paths
from wpr_plugins.nonlinear_eh.hulls.starts import Start, awake

_TINY = 1e-290
_LARGEST_LOG = 60.0
_STEP = 1e-7
_ABOVE_THRESHOLD = 1e-9
_ITERATIONS = 60


class _Point(NamedTuple):
    """Minus the logarithm of the rate, the constraints' slacks, and their derivatives."""

    loss: float
    gradient: Floats
    slacks: Floats
    jacobian: Floats


class LocalSearch:
    """The search from one start, with one set of relays on."""

    def __init__(self, paths: Paths, start: Start) -> None:
        self._reduced = reduced = paths.reduced
        self._curves, self._is_timed = paths.curves, start.energy is not None
        self._threshold = paths.curves.threshold / reduced.network.noise_power
        self._is_on = (self._threshold == 0) | awake(paths, start)
        self._guarded = np.flatnonzero(self._is_on & (self._threshold > 0))
        self._relays = np.arange(reduced.relays)
        self._last: tuple[bytes, _Point] | None = None
        inputs = np.maximum(start.inputs, np.maximum(self._threshold, _TINY))
        most = np.maximum(reduced.link_gain * self._harvest(inputs)[0], _TINY)
        throttle = np.log(np.clip(start.power, most * math.exp(-_LARGEST_LOG), most) / most)
        if start.energy is None:
            own = np.log(inputs) - np.log(np.maximum(start.snr, inputs * 1e-12))
        else:
            own = np.append(math.log(start.charging), _reals(start.energy.T))
        beam = _reals(start.beam / np.linalg.norm(start.beam))
        self._variables = np.concatenate([throttle, beam, own]).clip(-_LARGEST_LOG, _LARGEST_LOG)
        self._beam = slice(reduced.relays, reduced.relays + len(beam))

    def climb(self, accuracy: float) -> None:
        """Move to a local optimum."""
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
                options={"maxiter": _ITERATIONS, "ftol": accuracy},
            )
        if np.isfinite(found.x).all():
            self._variables = found.x

    def allocation(self) -> Allocation | None:
        """The design, on the true curves and within all limits, unless it is not finite."""
        reduced, variables = self._reduced, self._lifted()
        beam = _unit(variables[self._beam], reduced.span)[0]
        heard, own = reduced.heard(beam), variables[self._beam.stop :]
        if self._is_timed:
            energy, charging = _unit(own[1:], reduced.span), math.exp(own[0])
            feed = energy.T @ energy.conj()
            inputs, snr = reduced.received(feed), heard
        else:
            feed, charging = 1 / (1 + np.exp(-own)), 1.0
            inputs, snr = feed * heard, (1 - feed) * heard
        power = np.exp(np.minimum(variables[self._relays], 0)) * charging * reduced.harvest(inputs)
        if not np.isfinite(power + snr).all():
            return None
        power /= max(reduced.load(power) * ROOM, 1.0)
        noise = reduced.link_gain * power / (1 + snr)
        return Allocation(
            beam=beam,
            feed=feed,
            charging=charging,
            inputs=inputs,
            power=power,
            amplitude=np.sqrt(snr * noise),
            noise=float(noise.sum()),
        )

    def _lifted(self) -> Floats:
        """After Gauss-Newton steps that lift inputs which are just short of their thresholds."""
        variables, count = self._variables, len(self._guarded)
        is_held = np.zeros(count, dtype=bool)
        for _ in range(6 if count else 0):
            _, _, slacks, jacobian = self._point(variables)
            slacks, jacobian = slacks[:count], jacobian[:count]
            if slacks.min() > -_ABOVE_THRESHOLD / 2 or not np.isfinite(jacobian).all():
                break
            is_held |= (slacks < 0) & (slacks > -1)
            step = np.linalg.lstsq(jacobian[is_held], -slacks[is_held], rcond=1e-9)[0]
            variables = np.clip(variables + step, -_LARGEST_LOG, _LARGEST_LOG)
        return variables

    def _harvest(self, inputs: Floats) -> tuple[Floats, Floats]:
        """E(e), and `d log E / d log e`. Below a threshold, a power law continues the curve."""
        noise = self._reduced.network.noise_power
        above = np.maximum(inputs, self._threshold * (1 + _ABOVE_THRESHOLD))
        samples = np.outer([noise, noise * (1 + _STEP)], above)
        here, further = np.maximum(self._curves.output(self._relays, samples) / noise, _TINY)
        elasticity = np.minimum((further / here - 1) / _STEP, 1e3)
        return here * (inputs / above) ** elasticity * self._is_on, elasticity

    def _received(self, variables: Floats, place: slice) -> tuple[Floats, Floats]:
        """What each relay receives from the beams at `place`, and its logarithm's Jacobian."""
        reals, channels = variables[place], self._reduced.channels
        signals = channels.conj() @ reals.view(complex).reshape(-1, channels.shape[1]).T
        strength, total = np.maximum((np.abs(signals) ** 2).sum(axis=1), _TINY), reals @ reals
        pulls = (signals[:, :, None] * channels[:, None, :]).reshape(len(channels), -1)
        jacobian = np.zeros((len(channels), len(variables)))
        jacobian[:, place] = 2 * (_reals(pulls) / strength[:, None] - reals / total)
        return strength / total, jacobian

    def _point(self, variables: Floats) -> _Point:
        key = variables.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._evaluate(np.clip(variables, -_LARGEST_LOG, _LARGEST_LOG))
        return self._last[1]

    def _evaluate(self, variables: Floats) -> _Point:
        """Each `d_x` is the Jacobian of `log x`."""
        reduced, relays, own = self._reduced, self._relays, self._beam.stop
        snr, d_snr = self._received(variables, self._beam)
        d_charging = np.zeros(len(variables))
        if self._is_timed:
            inputs, d_inputs = self._received(variables, slice(own + 1, None))
            charging, d_charging[own] = math.exp(variables[own]), 1
        else:
            split, kept = 1 / (1 + np.exp(np.outer([-1, 1], variables[own:])))
            charging, inputs, snr, d_inputs = 1.0, split * snr, kept * snr, d_snr.copy()
            d_inputs[relays, own + relays], d_snr[relays, own + relays] = kept, -split
        harvest, elasticity = self._harvest(inputs)
        power = np.exp(variables[relays]) * charging * harvest
        d_power = elasticity[:, None] * d_inputs + d_charging
        d_power[relays, relays] += 1

        noise = reduced.link_gain * power / (1 + snr)
        d_noise = d_power - (snr / (1 + snr))[:, None] * d_snr
        amplitude = np.sqrt(noise * snr)
        signal, all_noise = amplitude.sum() + _TINY, 1 + noise.sum()
        ratio = signal**2 / all_noise + _TINY
        d_ratio = amplitude / signal @ (d_noise + d_snr) - noise / all_noise @ d_noise
        nats, slots = np.log1p(ratio), 2 + charging * self._is_timed
        gradient = charging / slots * d_charging - ratio / (1 + ratio) / nats * d_ratio

        guarded, watts = self._guarded, reduced.in_watts(power + _TINY**0.5)
        slacks = [np.log(inputs[guarded] / self._threshold[guarded]) - _ABOVE_THRESHOLD]
        rows = [d_inputs[guarded]]
        for limit in all_limits(reduced.network):
            loads = (limit.tangent(watts) * watts)[reduced.live]
            load = loads.sum() + _TINY
            slacks.append(-np.log([load]))
            rows.append(-(loads / load) @ d_power)
        return _Point(
            float(np.log(slots / nats)), gradient, np.concatenate(slacks), np.vstack(rows)
        )


def _reals(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, dtype=complex).view(float)


def _unit(reals: Floats, span: int) -> Complexes:
    """Beams, as rows, with a total power of 1."""
    return np.asarray((reals / np.linalg.norm(reals)).view(complex).reshape(-1, span))
