"""A harvester that is known by measurements."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.harvesters import Harvester
from wpr_plugins.model.measurements import Measurements, mostly_falls, significant
from wpr_plugins.model.subclasses import inherits

# Tuning:
# The readings are in a dip if they lie below the curve by more than this share, which is rounding.
_DIP_RTOL = 1e-12
# Repeats may disagree if they are this many times below what every significant relay harvests.
_UNCHECKED_RATIO = 10


@attrs.frozen(eq=False)
class TableHarvester(Harvester):
    """Straight lines, in watts, between measured points, and level past the last of them.

    Readings at one input are averaged, and noise below zero counts as zero. A dip is levelled with
    the running maximum, since a relay can detune to take in less.

    Attributes:
        input_power: The measured inputs in watts, in any order.
        output_power: The output at each of them.
        sensitivity: The input below which nothing comes out; by default the smallest measured.
            From a sensitivity below that, the output rises in a line to the first point.
        saturation: The most that ever comes out; by default the largest measured output.
        average_repeats: Whether to average readings at one input even if one is over twice
            another. Otherwise a `Network` refuses them, at the powers that it delivers.
        places: What messages call each reading, such as "line 7".
    """

    input_power: Floats = attrs.field(
        converter=fields.array(float, 1), validator=fields.not_negative
    )
    output_power: Floats = attrs.field(converter=fields.array(float, 1))
    sensitivity: float | None = attrs.field(
        default=None,
        kw_only=True,
        converter=fields.number("a power of 0 W or more", lambda watts: watts >= 0, optional=True),
    )
    saturation: float | None = attrs.field(
        default=None, kw_only=True, converter=fields.power(optional=True)
    )
    average_repeats: bool = attrs.field(default=False, kw_only=True)
    places: Sequence[str] | None = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        fields.check_sizes(self)
        inputs, outputs = self.input_power, self.output_power
        if len(inputs) != len(outputs):
            raise InputError(
                "output_power",
                f"has {len(outputs)} entries for {len(inputs)} inputs; give one each",
            )
        means = self._above_sensitivity[1]
        if mostly_falls(np.minimum(means, self.saturation or np.inf)):
            fall = self._describe_fall(int(np.argmax(np.maximum.accumulate(means) - means)))
            raise InputError(
                "output_power",
                f"{fall}, and so mostly falls; output must rise with input, so check the columns",
            )

    def output(self, received: Floats) -> Floats:
        """See `Harvester.output`."""
        return np.asarray(np.interp(received, *self._corners, left=0.0))

    def outline(self, low: float, high: float) -> tuple[Floats, Floats]:
        """See `Harvester.outline`."""
        if not inherits(self, TableHarvester, "output"):
            return super().outline(low, high)
        corners = self._corners[0]
        inputs = np.concatenate([[low], corners[(low < corners) & (corners < high)], [high]])
        return inputs, self.output(inputs)

    @property
    def breakpoints(self) -> Floats:
        """See `Harvester.breakpoints`."""
        return self._corners[0]

    def _intake(self, offered: Floats) -> Floats:
        """Return `offered`, or in a dip the input of the peak before it, which gives as much."""
        if not inherits(self, TableHarvester, "output"):
            return offered
        levels, means = self._above_sensitivity
        is_peak = means == np.maximum.accumulate(means)
        before = np.maximum(np.searchsorted(levels[is_peak], offered, "right") - 1, 0)
        in_dip = np.interp(offered, levels, means) < self.output(offered) * (1 - _DIP_RTOL)
        return np.where(in_dip, levels[is_peak][before], offered)

    def _check_measurements(self, most_received: Floats) -> None:
        harvested = self.output(most_received)
        counts = significant(harvested)
        if counts.any() and not self.average_repeats and inherits(self, TableHarvester, "output"):
            least_output = harvested[counts].min() / _UNCHECKED_RATIO
            self._measurements.check_repeats(most_received.max(), least_output)

    def _describe_fall(self, dip: int) -> str:
        """Describe the fall from the highest earlier point to the point at index `dip`."""
        levels, means = self._above_sensitivity
        # The sensitivity is no measured input, so the one below it stands in.
        start = self.input_power[self.input_power <= levels[np.argmax(means[:dip])]].max()
        end = levels[dip]
        return f"falls from {' to '.join(map(self._measurements.describe, (start, end)))}"

    @cached_property
    def _measurements(self) -> Measurements:
        places = self.places or ()
        if len(places) != len(self.input_power):  # as after `attrs.evolve` with other readings
            places = [f"entry {row + 1}" for row in range(len(self.input_power))]
        return Measurements(self.input_power, self.output_power, places)

    @cached_property
    def _above_sensitivity(self) -> tuple[Floats, Floats]:
        """The inputs and the mean outputs, from the sensitivity on."""
        inputs, outputs = self._measurements.averaged()
        if self.sensitivity is None:
            return inputs, outputs
        above = inputs > self.sensitivity
        at_threshold = np.interp(self.sensitivity, inputs, outputs, left=0.0)
        return np.append(self.sensitivity, inputs[above]), np.append(at_threshold, outputs[above])

    @cached_property
    def _corners(self) -> tuple[Floats, Floats]:
        """The points of the curve."""
        inputs, means = self._above_sensitivity
        outputs = np.maximum.accumulate(means)
        # Out of a dip, the curve stays level until the measured line passes the earlier peak.
        ends = np.flatnonzero((means[:-1] < outputs[:-1]) & (means[1:] > outputs[:-1]))
        shares = (outputs[ends] - means[ends]) / np.diff(means)[ends]
        crossings = inputs[ends] + shares * np.diff(inputs)[ends]
        is_between = (inputs[ends] < crossings) & (crossings < inputs[ends + 1])
        ends, crossings = ends[is_between], crossings[is_between]
        inputs = np.insert(inputs, ends + 1, crossings)
        outputs = np.insert(outputs, ends + 1, outputs[ends])
        if self.saturation is not None and outputs.max() > self.saturation:
            end = int(np.argmax(outputs >= self.saturation))
            rise = slice(max(end - 1, 0), end + 1)
            inputs = np.append(
                inputs[:end], np.interp(self.saturation, outputs[rise], inputs[rise])
            )
            outputs = np.append(outputs[:end], self.saturation)
        return inputs, outputs
