"""Numbers, quantities and typed tables."""

import math
import pickle
from typing import Literal

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monoopt import InputError
from monoopt.scenario import (
    ComplexMatrix,
    ComplexVector,
    Frequency,
    PerPower,
    Power,
    PowerDensity,
    PowerRatio,
    Powers,
    RealMatrix,
    RealVector,
    Scenario,
)


def convert(value, kind):
    return Scenario({}).convert(value, kind, "key")


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        *[(Power, text, 0.05) for text in ("50 mW", "50mW", " 50\xa0mW ", "0,05 W", "5e-2W")],
        *[(Power, f"20 {unit}", 2e-5) for unit in ("uW", "µW", "μW", "uw")],
        *[(Power, text, 1e-7) for text in ("-40 dBm", "−40dBm", "-40 dbm", "-70 dBW", "100 nW")],
        (Power, "+30 dBm", 1),
        (Power, "50 mw", 0.05),
        (PowerDensity, "-90 dBm/Hz", 1e-12),
        (PowerDensity, "2 mW / Hz", 2e-3),
        *[(PerPower, text, 150) for text in ("150 /W", "150/W", "150 1/W", "0.15 /mW")],
        (Frequency, "100 kHz", 1e5),
        (Frequency, "2.5MHz", 2.5e6),
        (PowerRatio, "30 dB", 1000),
        (float, "30 %", 0.3),
        (float, "0,5", 0.5),
        (int, 3.0, 3),
    ],
)
def test_quantities_are_read_in_si(kind, text, expected):
    assert convert(text, kind) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        (1 + 2j, ["1+2i", "(1+2j)", "1 + 2i", "1+2I", "1+j2", "1 + 2*i", "1.0 + 2.0im", "1+2 j"]),
        (1 - 2j, ["1-2j", "1 − 2i", "1+-2j", "1e0-.2E+1j", "1.0D0-2i", " (1-2j) "]),
        (-1j, ["-i", "-1j", "0-j"]),
        (0.5 + 0.25j, ["0,5+0,25i"]),
    ],
)
def test_spellings_of_complex_numbers(expected, spellings):
    assert [convert(text, complex) for text in spellings] == [expected] * len(spellings)


@pytest.mark.parametrize(
    ("kind", "value", "words"),
    [
        (Power, 50, "with its unit"),
        (Power, "50", "with its unit"),
        (Power, "nan W", "with its unit"),
        (Power, "50 MW", "milli.*mega"),
        (Frequency, "5 mhz", "milli.*mega"),
        (Power, "50 dB", "choose from W, mW"),
        (Power, "1,000 mW", "decimals or thousands"),
        (Power, "1 000 mW", "unknown"),
        (Power, "1e9 dBm", "too large"),
        (float, True, "finite number"),
        (float, math.nan, "finite number"),
        (float, 10**400, "too large"),
        (float, "1+2i", "real number"),
        (complex, "1 2i", "finite number"),
        (complex, "1e999", "finite number"),
        (int, 2.5, "whole number"),
        (bool, "no", "true or false"),
        (str, 3, "text"),
        (list[str], "abc", "a list"),
        (list[str], {"a": 1}, "double brackets"),
        (Literal["a", "b"], "c", "'a', 'b'"),
        (ComplexVector, [[1, 2], [3, 4]], r"shape \(2, 2\).*vector"),
        (ComplexVector, [], "empty"),
        (ComplexVector, "g.csv", "file = 'g.csv'"),
        (ComplexVector, {"re": [1]}, r"key\.im: is missing"),
        (ComplexVector, {"re": [1, 2], "im": [1]}, r"key\.im: has shape \(1,\)"),
        (ComplexMatrix, [[1, 2], [3]], r"key\[1\]: .*equal length"),
        (ComplexMatrix, [[1, 2], [3, "x"]], r"key\[1\]\[1\]: got 'x'"),
        (RealMatrix, [1, 2], "list of rows"),
        (RealVector, np.array([1, np.nan]), r"key\[1\]: got nan"),
        (RealVector, [1, "2i"], r"key\[1\]: .*real"),
        (Powers, [1, 2], r"key\[0\]: .*with its unit"),
        (Powers, {"values": [1, 2]}, r"key\.unit: give the unit"),
    ],
)
def test_refusals_name_the_key_and_the_mend(kind, value, words):
    with pytest.raises(InputError, match=words) as caught:
        convert(value, kind)
    assert caught.value.field.startswith("key")


@pytest.mark.parametrize(
    "value",
    [
        ["1+2j", 3],
        [["1+2j"], [3]],
        [["1+2j", 3]],
        {"re": [1, 3], "im": [2, 0]},
        [{"re": 1, "im": 2}, 3],
        np.array([1 + 2j, 3], dtype=np.complex64),
    ],
)
def test_forms_of_a_vector(value):
    vector = convert(value, ComplexVector)
    assert_array_equal(vector, np.array([1 + 2j, 3]), strict=True)
    assert not vector.flags.writeable


@pytest.mark.parametrize("value", [["1 mW", "10 dBm"], {"values": [0, 10], "unit": "dBm"}])
def test_forms_of_powers(value):
    assert_allclose(convert(value, Powers), [1e-3, 1e-2])


@attrs.frozen
class Item:
    power: Power
    count: int = attrs.field(default=1, validator=attrs.validators.gt(0))


@attrs.frozen
class Shelf:
    items: tuple[Item, ...]
    spare: Power | None = None


def test_tables_become_attrs_classes():
    data = {"problem": "p", "sweep": {"draws": 2}, "items": [{"power": "1 W"}], "spare": "2 W"}
    assert Scenario(data).read(Shelf) == Shelf((Item(1.0),), 2.0)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ({"powr": "1 W"}, r"items\[0\]\.powr: .*did you mean 'power'.*choose from power, count"),
        ({}, r"items\[0\]\.power: is missing"),
        ({"power": "1 W", "count": 0}, r"items\[0\]: 'count' must be > 0"),
        (3, r"items\[0\]: .*a table with the keys power, count"),
    ],
)
def test_errors_in_nested_tables(item, message):
    with pytest.raises(InputError, match=message):
        Scenario({"items": [item]}).read(Shelf)


@pytest.mark.parametrize("key", ["items[1].power", "items.1.power"])
def test_overrides_leave_the_original_alone(key):
    original = Scenario({"items": [{"power": "1 W"}, {"power": "2 W"}]})
    changed = original.with_values({key: "3 W", "spare": "4 W"})
    assert changed.read(Shelf) == Shelf((Item(1.0), Item(3.0)), 4.0)
    assert original.read(Shelf) == Shelf((Item(1.0), Item(2.0)))


@pytest.mark.parametrize("key", ["items[1].power", "items.power", "items[0].power.x", "a..b"])
def test_overrides_that_lead_nowhere(key):
    with pytest.raises(InputError) as caught:
        Scenario({"items": [{"power": "1 W"}]}).with_values({key: 1})
    assert caught.value.field == key


def test_randomness_depends_on_seed_draw_and_stream_alone():
    scenario = Scenario({"a": 1}, draw=3, seed=7)
    copy = pickle.loads(pickle.dumps(scenario.with_values({"a": 2})))
    number = scenario.random(1).random()
    assert copy.random(1).random() == number
    others = [scenario.random(2), scenario.with_draw(4).random(1), copy.with_draw(3, 8).random(1)]
    assert len({number, *(other.random() for other in others)}) == 4
