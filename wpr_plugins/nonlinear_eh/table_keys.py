"""The keys of a measured curve, and the checks that they describe one curve.

A file may hold several curves, as for several frequencies, and blending those would be wrong. The
numbers decide (`_differ`): groups of rows are different curves if they share inputs and their
outputs there lie apart. Words override that in two cases: groups with different frequencies are
curves even if their outputs are alike, and groups that are named as repetitions never are.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from statistics import fmean

import attrs
import numpy as np
from numpy.typing import NDArray

from monoopt import InputError
from monoopt.scenario import Power, PowerReadings, Readings, ShareReadings
from wpr_plugins.model.fields import Floats
from wpr_plugins.model.table import TableHarvester

# The heading of a column of frequencies: `Frequency (MHz)`, `f0`, `band`, `GHz`. A heading such as
# `PCE at 915 MHz` names one curve, and is none.
_FREQUENCY = re.compile(
    r"(\D*(freq[a-z]*|carrier)|(rf|f[c0]?|band|channel)?)"  # perhaps a name,
    r"[\W_]*(in )?([kmg]?hz)?\W*",  # and perhaps a unit
    re.IGNORECASE,
)
_REPETITION_WORDS = (
    "run|rep(eat|etition|licate)?|trial|sweep|pass|take|sample|meas(urement)?|direction|dir|"
    "index|idx|id|n|no|nr|num(ber)?|day|date|time(stamp)?|notes?|comments?"
)
# A heading or a comment that only counts repetitions: `Run No.`, `sweep 2 (down)`.
_REPETITION = re.compile(
    rf"([\W\d_]*({_REPETITION_WORDS})(?![a-z]))+"  # such words among signs and digits,
    r"[\W\d_]*([\[(].*)?",  # and perhaps anything in brackets
    re.IGNORECASE,
)
# A frequency in a comment: `f = 915`, `2,4 GHz`. The groups are the number and the unit's prefix.
_STATED_FREQUENCY = re.compile(
    r"(?:\b(?:freq[a-z]*|f[c0]?)\b[ :=]*"  # After a name,
    r"|(?<![\d.,])(?=[\d.,]+ ?[kmg]?hz))"  # or else before a unit,
    r"(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?) ?(?:([kmg]?)hz)?",  # a number.
    re.IGNORECASE,
)
# The place between two words in camelCase: `run|No`.
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])")
# The hertz in a unit, by its prefix in lower case.
_HERTZ = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}

# Tuning: the first four trade refusing one noisy curve against blending two.
# Logged or digitised inputs within this ratio stand for one setting of the generator.
_ONE_LEVEL_RATIO = 1.05
# Sweeps under an unknown heading count as repetitions if they differ by less than this share.
_SCATTER_SHARE = 0.1
# Logged frequencies within this share of each other are one.
_FREQUENCY_RTOL = 1e-3
# A frequency with fewer points may be a retuning within one curve.
_LEAST_CURVE_POINTS = 3
# A message lists at most so many curves, to stay short.
_LISTED_CURVES = 12


@attrs.frozen(eq=False)
class TableKeys:
    """The keys of `[harvester]` for a table."""

    input_power: PowerReadings
    output_power: PowerReadings | None = None
    efficiency: ShareReadings | None = None
    sensitivity: Power | None = None
    saturation: Power | None = None
    average_repeats: bool = False

    def table(self) -> TableHarvester:
        """Return the harvester that these keys describe."""
        if self.output_power and self.efficiency:
            raise InputError("efficiency", "does not go with output_power; give one of them")
        key = "efficiency" if self.efficiency else "output_power"
        if (measured := self.efficiency or self.output_power) is None:
            raise InputError(key, "is missing; give output_power, or efficiency")
        _check_same_rows(self.input_power, measured, key)
        inputs = self.input_power.values
        outputs = measured.values * inputs if self.efficiency else measured.values
        _check_one_curve(self.input_power, outputs, measured)
        _check_one_block(self.input_power, outputs, measured)
        try:
            return TableHarvester(
                inputs,
                outputs,
                sensitivity=self.sensitivity,
                saturation=self.saturation,
                average_repeats=self.average_repeats,
                places=measured.places,
            )
        except InputError as error:
            field = key if error.field == "output_power" else error.field
            raise InputError(field, error.reason) from None


def _check_same_rows(inputs: Readings, outputs: Readings, key: str) -> None:
    if len(inputs.values) != len(outputs.values):
        spans = [f"{it.places[0]} to {it.places[-1]}" for it in (outputs, inputs)]
        raise InputError(
            key,
            f"has {len(outputs.values)} entries for {len(inputs.values)} inputs ({spans[0]}, "
            f"against {spans[1]}); give one each, with the same where or select for both",
        )
    for name in inputs.where.keys() & outputs.where.keys():
        if inputs.where[name] != outputs.where[name] and inputs.places != outputs.places:
            raise InputError(
                f"{key}.where", f"has another {name} than input_power; give both the same"
            )
    if inputs.values.min() < 0:
        place = inputs.places[int(np.argmin(inputs.values))]
        raise InputError("input_power", f"{place} is below 0 W; check the unit, which may be dBm")


def _check_one_curve(inputs: Readings, outputs: Floats, measured: Readings) -> None:
    """Refuse several curves, which a column beside the readings tells apart."""
    for heading, labels in {**measured.beside, **inputs.beside}.items():
        curves = [label for label in dict.fromkeys(labels) if label]
        if len(curves) < 2 or not _are_curves(heading, labels, inputs.values, outputs):
            continue
        # TOML needs quotes around all but a plain word as a key, or a number as a value.
        name = heading if re.fullmatch(r"\w+", heading, re.ASCII) else f'"{heading}"'
        value = curves[0] if re.fullmatch(r"-?\d+(\.\d+)?", curves[0]) else f'"{curves[0]}"'
        mend = f"add where = {{ {name} = {value} }} to both of the harvester's columns"
        if re.fullmatch(r"column \d+", heading):
            mend = "choose the rows of one with select, or add a header and use where"
        listed = ", ".join(curves[:_LISTED_CURVES]) + (
            ", ..." if len(curves) > _LISTED_CURVES else ""
        )
        raise InputError("input_power", f"holds a curve for each {heading} ({listed}); {mend}")


def _check_one_block(inputs: Readings, outputs: Floats, measured: Readings) -> None:
    """Refuse several curves, which only comments or blank lines set apart."""
    source = inputs if len(inputs.breaks) > 1 else measured
    breaks = source.breaks
    sweeps = _join_blocks(list(breaks), inputs.values)
    if len(sweeps) < 2:
        return
    titles = [breaks[sweep.start] for sweep in sweeps]
    curve_of = np.repeat(np.arange(len(sweeps)), list(map(len, sweeps)))
    if _state_several_frequencies(titles):
        are_curves = _overlap(curve_of, inputs.values)
    else:
        are_repeats = _are_repeats(titles, sweeps, source.beside)
        are_curves = not are_repeats and _differ(curve_of, inputs.values, outputs)
    if are_curves:
        rows, places = source.rows, source.places
        choices = [
            f'"{rows[sweep[0]]}:{rows[sweep[-1]] + 1}" for '
            + (repr(title.splitlines()[-1][:40]) if title else f"the one from {places[sweep[0]]}")
            for sweep, title in zip(sweeps[:_LISTED_CURVES], titles, strict=False)
        ]
        raise InputError(
            "input_power",
            f"holds {len(sweeps)} curves, with comments or blank lines between them; in both of "
            "the harvester's columns, choose the rows of one with select = [ROWS], or without key "
            f"[ROWS, COLUMN]: {', '.join(choices)}",
        )


def _join_blocks(starts: Sequence[int], inputs: Floats) -> list[range]:
    """Return the sweeps: blocks of rows, joined where one continues the rise or fall before it."""
    sweeps: list[range] = []
    for start, stop in pairwise([*starts, len(inputs)]):
        if sweeps:
            first, last, block = inputs[sweeps[-1].start], inputs[start - 1], inputs[start:stop]
            rises = _ONE_LEVEL_RATIO * min(last, block.min()) >= max(first, last)
            falls = max(last, block.max()) <= _ONE_LEVEL_RATIO * min(first, last)
            if rises or falls:
                sweeps[-1] = range(sweeps[-1].start, stop)
                continue
        sweeps.append(range(start, stop))
    return sweeps


def _state_several_frequencies(titles: Sequence[str]) -> bool:
    """Whether the comments above the sweeps name different frequencies."""
    stated = [it[-1] for title in titles if (it := _STATED_FREQUENCY.findall(title))]
    hertz = [str(float(it.replace(",", ".")) * _HERTZ[prefix.lower()]) for it, prefix in stated]
    return bool(hertz) and not _is_one_frequency(hertz)


def _are_repeats(
    titles: Sequence[str], sweeps: Sequence[range], beside: Mapping[str, Sequence[str]]
) -> bool:
    """Whether comments such as `run 2`, or a column of runs, mark the sweeps as repetitions."""
    if all(_names_repeats(_STATED_FREQUENCY.sub("", title)) for title in titles[1:]):
        return True
    return any(
        _names_repeats(heading)
        and len(set(cells)) > 1
        and all(len(set(cells[it.start : it.stop]) - {""}) == 1 for it in sweeps)
        for heading, cells in beside.items()
    )


def _names_repeats(heading: str) -> bool:
    return bool(_REPETITION.fullmatch(_CAMEL_CASE.sub(" ", heading[:80])))


def _are_curves(heading: str, cells: Sequence[str], inputs: Floats, outputs: Floats) -> bool:
    """Whether the cells of a column beside the readings label different curves."""
    # A label may stand only in its curve's first row, as in merged cells.
    labels = list(cells)
    for row in range(1, len(labels)):
        labels[row] = labels[row] or labels[row - 1]
    curve_of = np.unique(np.array(labels, str), return_index=True, return_inverse=True)[2]
    if _FREQUENCY.fullmatch(heading) and re.search("[a-zA-Z]", heading):
        is_retuned = np.bincount(curve_of).min() < _LEAST_CURVE_POINTS and not _overlap(
            curve_of, inputs
        )
        return not (is_retuned or _is_one_frequency(labels))
    # Anything else must tell the repeated inputs apart, with several inputs to each label.
    if _names_repeats(heading):
        return False
    return bool(np.bincount(curve_of).min() > 1) and _differ(curve_of, inputs, outputs)


def _overlap(curve_of: NDArray[np.intp], inputs: Floats) -> bool:
    """Whether two curves share inputs. One curve may be retuned as its input rises."""
    low, high = np.full(curve_of.max() + 1, np.inf), np.zeros(curve_of.max() + 1)
    np.minimum.at(low, curve_of, inputs)
    np.maximum.at(high, curve_of, inputs)
    spans = sorted(zip(low, high, strict=True))
    return any(start <= _ONE_LEVEL_RATIO * end for (_, end), (start, _) in pairwise(spans))


def _differ(curve_of: NDArray[np.intp], inputs: Floats, outputs: Floats) -> bool:
    """Whether most inputs are in several curves, whose mean outputs there lie apart."""
    order = np.argsort(inputs, kind="stable")
    ordered: list[float] = inputs[order].tolist()
    levels: Iterable[float] = accumulate(
        ordered, lambda level, it: level if it <= _ONE_LEVEL_RATIO * level else it
    )
    readings: dict[float, dict[int, list[float]]] = {}
    for level, row in zip(levels, order, strict=True):
        scaled = outputs[row] * (level / inputs[row] if level else 1)
        readings.setdefault(level, {}).setdefault(curve_of[row], []).append(scaled)
    means = [[fmean(it) for it in curves.values()] for curves in readings.values()]
    shared = sum(len(level) for level in means if len(level) > 1)
    scatter = sum(abs(mean - level[0]) for level in means for mean in level)
    return 2 * shared > sum(map(len, means)) and scatter > _SCATTER_SHARE / 2 * sum(map(sum, means))


def _is_one_frequency(labels: Sequence[str]) -> bool:
    """Whether labels name one frequency, which may jitter or be spelt in several ways."""
    try:
        numbers = np.array([float(label.replace(",", ".")) for label in labels if label])
    except ValueError:
        return len(set(labels) - {""}) == 1
    return bool(np.ptp(numbers) <= _FREQUENCY_RTOL * np.abs(numbers).max())
