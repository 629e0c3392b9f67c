"""Rectifier curves as labs and data sheets give them. The numbers are synthetic."""

import pickle
import re
import warnings
from contextlib import suppress

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from monoopt import InputError
from monoopt.cli import main
from monoopt.plugins import build_registry
from monoopt.scenario import Scenario
from wpr_plugins import LinearHarvester, LogisticHarvester, TableHarvester, plot_harvester, solve
from wpr_plugins.files import read_network
from wpr_plugins.model.design import evaluate
from wpr_plugins.model.fields import watts
from wpr_plugins.model.harvesters import fitted_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

REGISTRY = build_registry()
# At 50 mW, the relays receive up to 50 µW and 16 µW.
SCENARIO = """
problem = "wpr-ps"
network = { hap_power = "50 mW", noise_power = "-40 dBm" }

[harvester]
model = "table"
input_power = { file = "curve.csv", key = "pin", unit = "dBm" }
output_power = { file = "curve.csv", key = "pout", unit = "uW" }

[channels]
hap_to_relay = [["0.02+0.01j", "0.01-0.02j"], ["0.01j", 0.015]]
relay_to_receiver = [0.028, "0.02-0.02j"]
"""
LEVELS = np.array([1e-5, 1e-4, 1e-3])
CLEAN = "pin,pout\n-20,0.4\n-10,29\n0,470\n"
NOISY = "# bench 2\npin,pout\n-20,0.4\n-15,4.1\n-10,29\n-5,131\n0,470\n3,802\n4,800\n5,811\n6,760\n"
STEEP = "pin,pout\n" + "".join(
    f"{dbm},{1e3 * 10 ** (dbm / 10) * 0.48 / (1 + 10 ** (-(dbm + 6) / 4))}\n"
    for dbm in range(-20, 1, 2)
)
FIT = {"harvester.model": "logistic-fit"}


@pytest.fixture
def read(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)

    def read(curve, values=None, **both):
        (tmp_path / "curve.csv").write_text(curve)
        shared = {
            f"harvester.{key}_power.{name}": both[name]
            for key in ("input", "output")
            for name in both
        }
        scenario = Scenario.from_file(tmp_path / "s.toml").with_values(shared | (values or {}))
        return read_network(scenario, REGISTRY)

    return read


def efficiency(**keys):
    column = {"file": "curve.csv", "key": "PCE", **keys}
    return {"harvester.output_power": None, "harvester.efficiency": column}


def test_efficiency_in_percent(read):
    network = read("pin,PCE\n-30,-0.02\n-20,4\n-10,29\n0,47\n", efficiency(unit="%"))
    assert_allclose(network.harvester.output(LEVELS), [0.4e-6, 29e-6, 470e-6])
    assert network.harvester.output(np.array(1e-6)) == 0


@pytest.mark.parametrize(
    "curve",
    [
        "pin,pout\n-20,0.3\n-10,28\n0,470\n-10,30\n-20,0.5\n",
        "run,pin,pout\n1,-20,0.3\n1,-10,25\n1,0,420\n2,-20,0.5\n2,-10,33\n2,0,520\n",
        "x,pin,pout\na,-20,0.4\na,-10,28\na,0,465\nb,-20,0.4\nb,-10,30\nb,0,475\n",
        "MHz,pin,pout\n915.001,-20,0.4\n915.001,-10,29\n915,0,470\n915,0,470\n",
        "pin,pout,mV\n-30,-0.01,1\n-20,0.4,296\n-15,9,297\n-10,29,296\n0,470,297\n",
    ],
)
def test_repeats_and_noise_give_the_clean_curve(read, curve):
    assert_allclose(read(curve).harvester.output(LEVELS), [0.4e-6, 29e-6, 470e-6])


@pytest.mark.parametrize(
    ("heading", "other", "mend", "where"),
    [
        ("mhz", "868,-20,0.4\n868,-10,29\n868,0,471", "where = { mhz = 868 }", {"mhz": 915}),
        ("f (MHz)", "868,-21,0.2\n868,-9,33", 'where = { "f (MHz)" = 868 }', {"f": 915}),
        ("frequency_mhz", "868,-15,4", "where = { frequency_mhz = 868 }", {"frequency_mhz": 915}),
        ("load", "100,-20,0.1\n100,-10,9\n100,0,200", "where = { load = 100 }", {"load": 915}),
    ],
)
def test_several_curves_need_where(read, heading, other, mend, where):
    curve = f"{heading},pin,pout\n{other}\n915,-20,0.4\n915,-10,29\n915,0,470\n"
    with pytest.raises(InputError, match="holds a curve for each") as caught:
        read(curve)
    assert mend in caught.value.reason
    assert_allclose(read(curve, where=where).harvester.output(LEVELS), [0.4e-6, 29e-6, 470e-6])


@pytest.mark.parametrize(
    "names", [("868 MHz", "915 MHz"), ("868", "915"), ("P_868MHz", "P_915MHz")]
)
def test_a_column_for_each_frequency(read, names):
    curve = "pin,{},{}\n-30,0,0\n-25,0,0\n-20,1,0.4\n-10,1,29\n0,300,470\n".format(*names)
    harvester = read(curve, {"harvester.output_power.key": names[1]}).harvester
    assert_allclose(harvester.output(LEVELS), [0.4e-6, 29e-6, 470e-6])


def test_a_digitised_data_sheet(read):
    curve = "868mhz,,915mhz,\nX,Y,X,Y\n-20,3,-20,4\n-10,20,-10,29\n-5,30,0,47\n0,40,,\n"
    values = {"harvester.input_power.key": "915mhz/X", **efficiency(key="915mhz/Y", unit="%")}
    assert_allclose(read(curve, values).harvester.output(LEVELS), [0.4e-6, 29e-6, 470e-6])


def test_both_columns_come_from_the_same_rows(read):
    curve = "mhz,pin,pout\n868,-20,0.4\n868,0,470\n915,-21,0.5\n915,0,480\n"
    with pytest.raises(InputError, match="same where"):
        read(curve, {"harvester.input_power.where": {"mhz": 868}})
    with pytest.raises(InputError, match="another mhz"):
        read(curve, {"harvester.input_power.where": {"mhz": 868}}, where={"mhz": 915})


@pytest.mark.parametrize("model", ["table", "logistic-fit"])
@pytest.mark.parametrize("level", [-10, -9.98])
def test_repeats_that_disagree_are_refused(read, model, level):
    values = {"harvester.model": model}
    with pytest.raises(InputError, match=r"9 µW \(line 5\) and 29 µW \(line 3\).*average_repeats"):
        read(f"{CLEAN}{level},9\n", values)


def test_repeats_are_averaged_on_request_or_out_of_reach(read):
    harvester = read(CLEAN + "-10,9\n", {"harvester.average_repeats": True}).harvester
    assert_allclose(harvester.output(LEVELS[1]), 19e-6)
    assert_allclose(read(CLEAN + "0,70\n").harvester.output(LEVELS[2]), 270e-6)


@pytest.mark.parametrize(
    ("curve", "values", "field", "words"),
    [
        ("\npin,pout\n-20,5\n-10,4\n0,3\n", {}, "output_power", r"\(line 3\) to .*\(line 5\)"),
        (CLEAN + "\n-30,-60\n", {}, "output_power", "line 6 is -60 µW"),
        (CLEAN, {"harvester.input_power.unit": "mW"}, "input_power", "line 2 is below 0 W"),
        (CLEAN, {"harvester.output_power": None}, "output_power", "or efficiency"),
        (CLEAN, {"harvester.efficiency": [0.1, 0.2, 0.3]}, "efficiency", "does not go with"),
        (CLEAN, {**FIT, "harvester.error": "log"}, "error", "relative"),
        ("pin,PCE\n-20,4\n0,47\n", efficiency(), "efficiency", 'line 3 has 47.*unit = "%"'),
        ("pin,PCE\n0,40\n1,4\n", efficiency(unit="%"), "efficiency", "mostly falls"),
    ],
)
def test_a_bad_table_names_the_line(read, curve, values, field, words):
    with pytest.raises(InputError, match=words) as caught:
        read(curve, values)
    assert caught.value.field == f"harvester.{field}"


def test_select_keeps_the_files_lines(read):
    with pytest.raises(InputError, match=r"811 µW at 3.162 mW \(line 10\) to .*\(line 11\)"):
        read(NOISY, select=["7:"])


@pytest.mark.parametrize("scheme", ["ps", "ts"])
@pytest.mark.parametrize("power", ["2 W", "5 W", "30 W"])
def test_a_design_holds_on_a_table_with_dips(read, scheme, power):
    inputs, outputs = [1e-4, 1e-3, 2e-3, 8e-3, 1e-2], [2e-5, 5e-4, 1e-4, 9e-4, 2e-4]
    network = read(CLEAN, {"network.hap_power": power})
    network = attrs.evolve(network, harvester=TableHarvester(inputs, outputs))
    design = solve(network, scheme, rtol=1e-2).design
    charging = 1 if scheme == "ps" else 1 / design.time_share - 2
    measured = np.interp(evaluate(network, design).harvester_input, inputs, outputs, left=0)
    assert design.relay_power.any()
    assert (design.relay_power <= charging * measured * (1 + 1e-9)).all()


def test_a_dip_is_level_until_the_readings_pass_its_peak():
    table = TableHarvester([10, 20, 30], [4, 2, 6])
    assert_allclose(table.output(np.array([15, 25, 27.5])), [4, 4, 5])


def test_noise_far_below_the_powers_in_use_is_no_news(read):
    with warnings.catch_warnings(action="error"):
        table = read(
            "pin,pout\n-40,0.002\n-35,0.001\n-30,0.003\n-20,0.4\n-10,29\n0,470\n"
        ).harvester
    assert_allclose(table.output(LEVELS), read(CLEAN).harvester.output(LEVELS))
    assert_allclose(table.output(table.input_power[:3]), [2e-9, 2e-9, 3e-9])


def test_what_lies_below_the_sensitivity_does_not_lift_the_curve():
    table = TableHarvester([1, 2, 3, 4], [0.9, 0.1, 0.2, 1], sensitivity=2.5)
    assert_allclose(table.output(np.array([2.5, 3])), [0.15, 0.2])


@given(st.integers(0, 2**32))
def test_any_noisy_table_is_refused_or_never_falls(seed):
    random = np.random.default_rng(seed)
    inputs = random.integers(1, 9, random.integers(1, 12)).astype(float)
    outputs = np.abs(0.3 * inputs + random.normal(size=len(inputs))).round(1)
    limits = {name: random.choice([None, 1.5, 3]) for name in ("sensitivity", "saturation")}
    try:
        table = TableHarvester(inputs, outputs, **limits)
    except InputError as error:
        assert "mostly falls" in error.reason  # noqa: PT017
    else:
        assert (np.diff(table.output(np.linspace(0, 10, 101))) >= -1e-15).all()
        offered = random.uniform(0, 10, 50)
        taken = table._intake(offered)
        assert (taken <= offered).all()
        assert (np.interp(taken, *table._above_sensitivity) >= table.output(offered) - 1e-9).all()


def test_a_fit_far_from_its_table_is_refused_with_the_ways_out(read, tmp_path):
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    table = read(STEEP).harvester
    with pytest.raises(InputError, match=r'input of 50 µW.*"table".*"relative"') as caught:
        read(STEEP, FIT)
    fit = read(STEEP, {**FIT, "harvester.keep_fit": True}).harvester
    for curve in (table, fit):
        assert f"gives {watts(curve.output(np.array(5e-5)))}" in caught.value.reason
    stated = dict(re.findall(r'(\w+) = "(.*?)"', caught.value.reason.partition("state it")[2]))
    by_hand = read(STEEP, {"harvester": stated}).harvester
    assert attrs.astuple(by_hand) == pytest.approx(attrs.astuple(fit), rel=1e-6)
    assert fit == LogisticHarvester(*attrs.astuple(fit)) == pickle.loads(pickle.dumps(fit))
    read(STEEP, {**FIT, "network.hap_power": "1 W"})
    words = [tmp_path / "s.toml", "--set=harvester.model=logistic-fit", "--out", tmp_path / "a.pdf"]
    with suppress(SystemExit):
        main(["plot-harvester", *map(str, words)])
    assert (tmp_path / "a.pdf").exists()


def test_a_fit_remembers_its_table_and_an_altered_copy_does_not(read):
    table = read(STEEP).harvester
    fit = LogisticHarvester.fit(table)
    assert fitted_table(fit) is table
    assert fitted_table(attrs.evolve(fit, midpoint=0)) is None
    assert LogisticHarvester(**attrs.asdict(fit)) == fit


def test_a_relative_fit_is_nearer_at_low_power(read):
    table, kept = read(STEEP).harvester, {**FIT, "harvester.keep_fit": True}
    absolute = read(STEEP, kept).harvester
    relative = read(STEEP, {**kept, "harvester.error": "relative"}).harvester
    assert absolute == LogisticHarvester.fit(table)
    misfits = [
        np.log(it.output(table.input_power) / table.output_power) for it in (absolute, relative)
    ]
    assert np.linalg.norm(misfits[1]) < np.linalg.norm(misfits[0]) / 2
    inputs = np.geomspace(1e-6, 1, 999)
    assert (relative.output(inputs) < 0.55 * inputs).all()
    truth, inputs = LogisticHarvester(0.024, 150, 0.014), np.geomspace(1e-5, 0.1, 30)
    fitted = LogisticHarvester.fit(TableHarvester(inputs, truth.output(inputs)), error="relative")
    assert attrs.astuple(fitted) == pytest.approx(attrs.astuple(truth), rel=1e-4)


def test_the_plot_shows_readings_table_and_fits(read, tmp_path):
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    table = read(NOISY).harvester
    fit = LogisticHarvester.fit(table)
    lines = {
        line.get_label(): line for line in plot_harvester(fit, tmp_path / "a.pdf").axes[1].lines
    }
    assert_allclose(lines["Readings"].get_ydata()[[0, 2, 4]], [4, 29, 47])
    dbm, percent = lines["Fit, absolute error"].get_data()
    inputs = 10 ** (dbm / 10 - 3)
    assert_allclose(percent, 100 * fit.output(inputs) / inputs)
    with suppress(SystemExit):
        main(["plot-harvester", str(tmp_path / "s.toml"), "--out", str(tmp_path / "a.png")])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no measured output"):
        plot_harvester(LinearHarvester(0.5))


def beside(heading, labels, rows):
    return f"pin,pout,{heading}\n" + "".join(
        f"{pin},{pout},{label}\n" for (pin, pout), label in zip(rows, labels, strict=True)
    )


ROWS = [(-20, 0.4), (-10, 29), (0, 470)]
WEAKER = [(pin, 0.6 * pout) for pin, pout in ROWS]


@pytest.mark.parametrize(
    ("heading", "labels"),
    [("best freq", [900, 905, 905]), ("RF", [0.01, 0.1, 1]), ("MHz", [915, 915.2, 915])],
)
def test_one_curve_may_be_retuned(read, heading, labels):
    assert_allclose(read(beside(heading, labels, ROWS)).harvester.output(LEVELS)[1], 29e-6)


@pytest.mark.parametrize(
    ("heading", "labels", "rows"),
    [
        ("MHz", "111222", ROWS + [(pin + 21, 500) for pin, _ in ROWS]),
        ("MHz", "123", [(-10.02, 20), (-9.98, 29), (-10, 25)]),
        ("Diode no", "111222", ROWS + WEAKER),
        ("Measured load", "111222", ROWS + WEAKER),
        ("load", ["1k", "", "", "2k", "", ""], ROWS + WEAKER),
        ("load", "111111222222", ROWS + ROWS + WEAKER + WEAKER),
        ("load", "111222", ROWS + [(pin + 0.03, pout) for pin, pout in WEAKER]),
    ],
)
def test_different_curves_are_not_blended(read, heading, labels, rows):
    with pytest.raises(InputError, match=f"a curve for each {heading}"):
        read(beside(heading, labels, rows))


def test_a_heading_with_another_unit_is_refused(read):
    read(CLEAN.replace("pin,pout", "pin [dBm],pout (µW)"))
    with pytest.raises(InputError, match=r"output_power\.unit: .*'pout \(mW\)'.*not in uW"):
        read(CLEAN.replace("pout", "pout (mW)"))


def blocks(*parts):
    lines = (
        part if isinstance(part, str) else "\n".join(f"{x},{y}" for x, y in part) for part in parts
    )
    return "pin,pout\n" + "\n".join(lines) + "\n"


CLOSE = [(pin, 0.98 * pout) for pin, pout in ROWS]


@pytest.mark.parametrize(
    "parts",
    [
        ("# 868 MHz", CLOSE, "# 915 MHz", ROWS),
        ("% freq = 868e6", CLOSE, "% freq = 915e6", ROWS),
        ("# 2.4GHz", [(-18, 1), (-8, 40), (2, 600)], "# 5.8GHz", ROWS),
        ("# 868 MHz", CLOSE[:2], "# new range", CLOSE[2:], "# 915 MHz", ROWS),
        ("# 915 MHz, 1k", WEAKER[::-1], "# 915 MHz, 2k", ROWS),
        (WEAKER, "", ROWS),
    ],
)
def test_curves_between_comments_are_not_blended(read, parts):
    with pytest.raises(InputError, match=r'holds 2 curves.*select.*"0:3" for .*"3:6" for '):
        read(blocks(*parts))
    assert_allclose(read(blocks(*parts), select=["3:6"]).harvester.output(LEVELS)[1], 29e-6)


@pytest.mark.parametrize(
    ("content", "share"),
    [
        (blocks("# run 1", ROWS, "# run 2", WEAKER), 0.8),
        (blocks("# 915 MHz, run 1", ROWS, "# 0.915 GHz, run 2", WEAKER), 0.8),
        (beside("run", "111222", ROWS + WEAKER).replace("470,1\n", "470,1\n\n"), 0.8),
        (blocks("# morning", ROWS, "# evening", CLOSE), 0.99),
        (blocks("# 915 MHz", ROWS[:2], "# filter of 20 MHz added", ROWS[2:]), 1),
        (blocks(sorted(ROWS + WEAKER)).replace("\n", "\n\n"), 0.8),
    ],
)
def test_comments_may_part_one_curve(read, content, share):
    assert_allclose(read(content).harvester.output(LEVELS)[1], share * 29e-6)
