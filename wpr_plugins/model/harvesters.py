"""How much power a relay gets out of the power that it receives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, TypeGuard, get_args

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.measurements import significant
from wpr_plugins.model.subclasses import inherits

FitError = Literal["absolute", "relative"]

# Limit: a user's curve may pass its own outline by this share, and may fall or pass its input by
# the second. Both only allow for rounding in the user's formulas.
_OUTLINE_RTOL, _CURVE_RTOL = 1e-9, 1e-12

# Tuning:
# An outline has so many stairs, or tangents. Any count is safe; more are tighter and slower.
_OUTLINE_STAIRS, _OUTLINE_TANGENTS = 1024, 8
# Where a user's outline and curve are checked, as shares of the range of inputs. More samples find
# narrower faults, and are slower.
_OUTLINE_SAMPLES = np.append(np.linspace(0, 1, 48), np.geomspace(1e-6, 1e-2, 16))
_CURVE_SAMPLES = np.geomspace(1e-12, 1, 4096)
# A fit is refused if, at one of these shares of the most that a relay receives, it errs by more
# than a third of the most that the relay harvests. A smaller share would refuse more usable fits.
_FIT_SAMPLES = np.linspace(1, 0, 16, endpoint=False)
_FAR_SHARE = 1 / 3
# A relative fit's efficiency stays below the first, and below the second times the table's best.
# Left free, it may buy accuracy at low power with an efficiency of 200% at the knee.
_MOST_EFFICIENCY, _EFFICIENCY_HEADROOM = 0.99, 1.1
# The logarithms of a fit's scaled parameters stay within this, so that nothing overflows.
_MOST_LOG_PARAMETER = 25
# The values of `a (x - b)` at which a logistic curve's best efficiency is sought. At the last, the
# curve is level to 13 digits.
_PEAK_SAMPLES = np.linspace(1e-6, 30, 600)


class _MeasuredCurve(Protocol):
    """What a fit needs of a `TableHarvester`."""

    @property
    def input_power(self) -> Floats: ...

    def output(self, received: Floats) -> Floats: ...

    def _check_measurements(self, most_received: Floats) -> None: ...


class _Fit(NamedTuple):
    """The arguments with which `LogisticHarvester.fit` made a curve."""

    table: _MeasuredCurve
    error: FitError
    keep_fit: bool


class Harvester(ABC):
    """A curve from input power to output power that never falls. Only `output` is required."""

    # Only `LogisticHarvester.fit` sets this. As an attrs field it would show in `attrs.asdict`,
    # and a logistic curve could no longer be rebuilt from that.
    _fitted_from: _Fit | None = None

    @abstractmethod
    def output(self, received: Floats) -> Floats:
        """The output for each input, both in watts. `received` may have any shape."""

    def outline(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Inputs, in order, and outputs of a polyline on or above the curve from `low` to `high`.

        The default is a staircase, which holds for any curve. A closer one saves branching.
        """
        inputs = np.linspace(low, high, _OUTLINE_STAIRS + 1)
        outputs = self.output(inputs)
        return inputs, np.append(outputs[1:], outputs[-1])

    @property
    def breakpoints(self) -> Floats:
        """The inputs, in order, at which the curve jumps or has a corner."""
        return np.empty(0)

    def _intake(self, offered: Floats) -> Floats:
        """Return the input that gives `output(offered)`. It is less if the rectifier detunes."""
        return offered

    def _check_measurements(self, most_received: Floats) -> None:  # noqa: B027
        """Refuse a curve that is far from its measurements, at inputs that these relays get."""


@attrs.frozen
class LinearHarvester(Harvester):
    """Puts out a fixed share of its input.

    Attributes:
        efficiency: That share, above 0 and at most 1.
    """

    efficiency: float = attrs.field(
        converter=fields.number("a share above 0 and at most 1", lambda share: 0 < share <= 1)
    )

    def output(self, received: Floats) -> Floats:
        """See `Harvester.output`."""
        return self.efficiency * received

    def outline(self, low: float, high: float) -> tuple[Floats, Floats]:
        """See `Harvester.outline`."""
        if not is_linear(self):
            return super().outline(low, high)
        inputs = np.array([low, high])
        return inputs, self.output(inputs)


@attrs.frozen
class LogisticHarvester(Harvester):
    """`E(x) = ν (1 - exp(-a x)) / (1 + exp(-a (x - b)))`: convex below b, and concave above.

    Attributes:
        saturation: ν, the largest output, in watts.
        steepness: a, per watt.
        midpoint: b, in watts.
    """

    saturation: float = attrs.field(converter=fields.power())
    steepness: float = attrs.field(
        converter=fields.number("a number above 0, per watt", lambda slope: slope > 0)
    )
    midpoint: float = attrs.field(
        converter=fields.number("a power of 0 W or more", lambda watts: watts >= 0)
    )

    def __attrs_post_init__(self) -> None:
        fields.check_sizes(self)

    @classmethod
    def fit(
        cls, table: _MeasuredCurve, *, error: FitError = "absolute", keep_fit: bool = False
    ) -> "LogisticHarvester":
        """The logistic curve nearest to a `TableHarvester`'s points, by least squares.

        Args:
            table: The measurements. A `Network` refuses a fit that is far from them at its powers.
            error: `"absolute"` is the difference in watts, which the largest outputs dominate.
                `"relative"` is the logarithm of the ratio, at the points with some output. That
                fit's efficiency stays below 100%, and below 1.1 times the table's best.
            keep_fit: Whether a `Network` is to take the fit, however far it is from the table.
        """
        from scipy.optimize import least_squares

        if error not in get_args(FitError):
            raise InputError.unknown("error", error, get_args(FitError))
        inputs, outputs = table.input_power, table.output(table.input_power)
        if np.count_nonzero(outputs) < 3 or not outputs[inputs > 0].any():
            raise InputError("output_power", "a fit needs at least three points with some output")
        width, height = inputs.max(), outputs.max()
        best_measured = np.max(outputs[inputs > 0] / inputs[inputs > 0])
        most_efficient = min(_MOST_EFFICIENCY, _EFFICIENCY_HEADROOM * best_measured)

        def curve(logs: Floats) -> "LogisticHarvester":
            free = cls(*(np.exp(logs) * [height, 1 / width, width]))
            return free if error == "absolute" else free._with_efficiency_below(most_efficient)

        def misfit(logs: Floats) -> Floats:
            fitted = curve(logs).output(inputs)
            if error == "absolute":
                return np.asarray((fitted - outputs) / height)
            some = outputs > 0
            return np.asarray(
                np.log(np.maximum(fitted[some] / outputs[some], 1e-300))
            )  # Not log 0.

        starts = _starting_points(inputs[np.argmax(outputs >= height / 2)] / width, error)
        bounds = (-_MOST_LOG_PARAMETER, _MOST_LOG_PARAMETER)
        fits = [least_squares(misfit, start, bounds=bounds) for start in starts]
        best = curve(min(fits, key=lambda fitted: fitted.cost).x)
        object.__setattr__(best, "_fitted_from", _Fit(table, error, keep_fit))
        return best

    def output(self, received: Floats) -> Floats:
        """See `Harvester.output`."""
        return -self.saturation * np.expm1(-self.steepness * received) * self._sigmoid(received)

    def outline(self, low: float, high: float) -> tuple[Floats, Floats]:
        """A chord over the convex part, and tangents over the concave part."""
        if not is_logistic(self):
            return super().outline(low, high)
        if high <= max(low, self.midpoint):
            inputs = np.array([low, high])
            return inputs, self.output(inputs)
        touches = self._touching_points(max(low, self.midpoint), high)
        heights, slopes, widths = self.output(touches), self._slope(touches), np.diff(touches)
        bend = np.maximum(-np.diff(slopes), np.finfo(float).tiny)
        # Any point between two tangents will do as a corner, if it is on the higher of them.
        reach = np.clip(np.diff(heights) - slopes[1:] * widths, 0, widths * bend) / bend
        corners = np.maximum(
            heights[:-1] + slopes[:-1] * reach, heights[1:] - slopes[1:] * (widths - reach)
        )
        inputs = np.concatenate([[low, touches[0]], touches[:-1] + reach, [high]])
        return inputs, np.concatenate([self.output(inputs[:2]), corners, heights[-1:]])

    def _with_efficiency_below(self, efficiency: float) -> "LogisticHarvester":
        """Return the curve scaled down to that efficiency, if its peak, past b, is higher."""
        inputs = self.midpoint + _PEAK_SAMPLES / self.steepness
        excess = max(1, np.max(self.output(inputs) / inputs) / efficiency)
        return attrs.evolve(self, saturation=self.saturation / excess)

    def _check_measurements(self, most_received: Floats) -> None:
        if self._fitted_from is None:
            return
        table, error, keep_fit = self._fitted_from
        table._check_measurements(most_received)
        inputs = np.outer(_FIT_SAMPLES, most_received)
        fitted, measured = self.output(inputs), table.output(inputs)
        most, errors = np.maximum(fitted[0], measured[0]), np.abs(fitted - measured)
        far = significant(most) & (errors > _FAR_SHARE * most)
        if not far.any() or keep_fit:
            return
        worst = np.unravel_index(np.argmax(far * errors), far.shape)
        other = "relative" if error == "absolute" else "absolute"
        raise InputError(
            "harvester",
            f"the fit gives {fields.watts(fitted[worst])} where its table gives "
            f"{fields.watts(measured[worst])}, at an input of {fields.watts(inputs[worst])}, which "
            f'this network delivers; use model = "table", or try error = "{other}". To solve with '
            'this curve all the same, set keep_fit = true, or state it as model = "logistic", '
            f'saturation = "{self.saturation:.7g} W", steepness = "{self.steepness:.7g} /W", '
            f'midpoint = "{self.midpoint:.7g} W"',
        )

    def _touching_points(self, low: float, high: float) -> Floats:
        """Return where the tangents touch, spaced so that each overstates about as much."""
        decay = self.steepness / 2
        shares = (
            np.arange(_OUTLINE_TANGENTS) / _OUTLINE_TANGENTS * math.expm1(-decay * (high - low))
        )
        return np.append(np.minimum(low - np.log1p(shares) / decay, high), high)

    def _sigmoid(self, received: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, self.steepness * (self.midpoint - received)))

    def _slope(self, received: Floats) -> Floats:
        height = self.saturation * (1 + math.exp(-self.steepness * self.midpoint))
        mirrored = self._sigmoid(2 * self.midpoint - received)
        return height * self.steepness * self._sigmoid(received) * mirrored


def _starting_points(halfway: float, error: FitError) -> list[Floats]:
    """Return logarithms of (ν, a, b) to start a fit from, in units of the table's largest values.

    `halfway` is the input at half the largest output. The starts range from gentle to steep.
    """
    halfway = max(halfway, 1e-9)  # Zero has no logarithm.
    starts = [np.log([1, sharpness / halfway, halfway]) for sharpness in (0.5, 2, 8)]
    if error == "relative":  # This error has minima with the knee far below, too.
        starts += [np.log([1, 4 / knee, knee]) for knee in halfway * np.array([0.1, 0.01])]
    return starts


def output_of_each(harvesters: Sequence[Harvester], inputs: Floats) -> Floats:
    """Return what each harvester puts out. The last axis of `inputs` has an entry for each."""
    return _of_each("output", harvesters, inputs)


def intake_of_each(harvesters: Sequence[Harvester], inputs: Floats) -> Floats:
    """Return what each harvester takes of its input, which is less if it must detune."""
    return _of_each("_intake", harvesters, inputs)


def _of_each(method: str, harvesters: Sequence[Harvester], inputs: Floats) -> Floats:
    if len(set(map(id, harvesters))) <= 1:
        return getattr(harvesters[0], method)(inputs) if harvesters else inputs
    return np.concatenate(
        [getattr(it, method)(inputs[..., [at]]) for at, it in enumerate(harvesters)], axis=-1
    )


def is_linear(harvester: Harvester) -> TypeGuard[LinearHarvester]:
    """Whether a harvester is a `LinearHarvester` that keeps that class's curve."""
    return inherits(harvester, LinearHarvester, "output")


def is_logistic(harvester: Harvester) -> TypeGuard[LogisticHarvester]:
    """Whether a harvester is a `LogisticHarvester` that keeps that class's curve."""
    return inherits(harvester, LogisticHarvester, "output", "_sigmoid")


def fitted_table(harvester: Harvester) -> _MeasuredCurve | None:
    """Return the table that a harvester was fitted to, if any."""
    fit = harvester._fitted_from if isinstance(harvester, Harvester) else None
    return None if fit is None else fit.table


def checked_outline(harvester: Harvester, low: float, high: float) -> tuple[Floats, Floats]:
    """Return the harvester's outline. Refuse it if a sample of the curve lies above it."""
    inputs, outputs = harvester.outline(low, high)
    samples = np.minimum(low + (high - low) * _OUTLINE_SAMPLES, high)
    # Read a little to the right, where an outline that rises straight up has its upper value.
    allowed = np.interp(samples * (1 + _OUTLINE_RTOL), inputs, outputs)
    excess = harvester.output(samples) - allowed
    if excess.max() > _OUTLINE_RTOL * np.max(outputs):
        raise InputError(
            "harvester",
            f"its output at an input of {fields.watts(samples[np.argmax(excess)])} is above its "
            "`outline`; give an outline of this very curve, or set `outline = Harvester.outline`",
        )
    return inputs, outputs


def check_physical(harvester: Harvester, most_received: float) -> None:
    """Refuse a curve that falls, or puts out more than it takes in, up to `most_received`."""
    if most_received == 0 or is_linear(harvester):
        return
    corners = harvester.breakpoints
    grid = most_received * _CURVE_SAMPLES
    inputs = np.sort(np.concatenate([[0.0], grid, corners[corners <= most_received]]))
    outputs = np.asarray(harvester.output(inputs))
    if outputs.shape != inputs.shape or not (outputs >= 0).all():
        raise InputError("harvester", "`output` must give one power of 0 W or more for each input")
    falls = outputs[1:] < outputs[:-1] * (1 - _CURVE_RTOL)
    if falls.any():
        where = fields.watts(inputs[np.argmax(falls)])
        raise InputError("harvester", f"its output falls at an input of {where}; it must not fall")
    excess = outputs > inputs * (1 + _CURVE_RTOL)
    if excess.any():
        worst = np.argmax(outputs - inputs)
        raise InputError(
            "harvester",
            f"it puts out more than it takes in from an input of "
            f"{fields.watts(inputs[np.argmax(excess)])} on ({fields.watts(outputs[worst])} out for "
            f"{fields.watts(inputs[worst])} in), and this network delivers up to "
            f"{fields.watts(most_received)}; check its parameters and their units",
        )
