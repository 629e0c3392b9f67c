"""What a [sweep] table means, and what is refused before the first solve."""

import numpy as np
import pytest
from studies.helpers import REGISTRY, run, study

from monoopt import InputError
from monoopt.scenario import Scenario
from monoopt.studies.plan.axes import make_axis
from monoopt.studies.plan.grid import Grid
from monoopt.studies.plan.study import Study


def points(scenario):
    grid = Grid.of(Scenario(scenario))
    return [grid.point(index) for index in range(grid.points)]


def test_cases_come_first_and_the_last_key_runs_fastest():
    cases = {"big": {"link": {"antennas": 8}}, "cheap": {"method": "half", "rtol": 0.1}}
    found = points(study(vary={"link": {"power": ["2 mW", "3 mW"]}}, cases=cases))
    assert [(p.scenario.data["link"], p.choices["method"], p.options.rtol) for p in found] == [
        ({"power": "2 mW", "antennas": 8}, None, 1e-4),
        ({"power": "3 mW", "antennas": 8}, None, 1e-4),
        ({"power": "2 mW"}, "half", 0.1),
        ({"power": "3 mW"}, "half", 0.1),
    ]


def test_a_whole_table_does_not_undo_one_of_its_keys():
    (point,) = points(study(vary={"link.antennas": [5], "link": [{"power": "9 W"}]}))
    assert point.scenario.data["link"] == {"power": "9 W", "antennas": 5}


@pytest.mark.parametrize("change", [{"users": {"1": {"a": 9}}}, {"users[1]": {"a": 9}}])
def test_a_case_reaches_into_a_list(change):
    (point,) = points(study(vary={}, cases={"c": change}, users=[{"a": 1}, {"a": 2, "b": 3}]))
    assert point.scenario.data["users"] == [{"a": 1}, {"a": 9, "b": 3}]


def test_a_scenario_key_wins_over_a_solver_setting_of_its_name():
    (point,) = points(study(vary={"time_limit": [5]}, time_limit=1))
    assert (point.scenario.data["time_limit"], point.options.time_limit) == (5, None)


@pytest.mark.parametrize("values", [np.arange(1, 4), range(1, 4), list(np.arange(1, 4))])
def test_python_sequences_can_be_varied(values):
    checked = Study.check(Scenario(study(vary={"link.antennas": values})), REGISTRY)
    assert checked.manifest.axes[0].labels == ("1", "2", "3")


@pytest.mark.parametrize(
    ("values", "numbers", "unit"),
    [
        (["1 mW", "0.07W", "20 dBm"], (1, 70, 100), "mW"),
        (["-10 dBm", "1 W"], (-10, 30), "dBm"),
        (["5 m", "7.5 m"], (5, 7.5), "m"),
        ([1, 1e-7, -2.5], (1, 1e-7, -2.5), ""),
        (["4G", "5G"], None, ""),
        (["1 mW", "2 kHz"], None, ""),
        ([True, False], None, ""),
    ],
)
def test_an_axis_has_numbers_in_one_unit(values, numbers, unit):
    axis = make_axis("key", values)
    assert (axis.numbers, axis.unit) == (numbers, unit)


def test_tables_and_long_arrays_get_labels():
    labels = make_axis("h", [{"model": "linear", "gain": [1, 2]}, list(range(99))]).labels
    assert labels == ("{model = linear, gain = [1, 2]}", "h[1]")


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (study(sweep={"drawz": 3}), "sweep.drawz.*did you mean 'draws'"),
        (study(sweep={"seed": -1}), "sweep.seed"),
        (study(sweep={"rtol": -1}), "rtol"),
        (study(draws=0), "sweep.draws: got 0"),
        (study(draws=2.5), "sweep.draws"),
        (study(vary={"link.power": []}), "sweep.vary.link.power: give a list"),
        (study(vary={"link.power": "1 mW"}), "sweep.vary.link.power: give a list"),
        (study(vary={"link.power": ["1 W", "1000 mW"]}), "1000 mW twice"),
        (study(vary={"link.power": ["1 W"], "link": {"power": ["2 W"]}}), "given twice"),
        (study(vary={"link.power": ["1 mW", 5]}), r"with its unit.*\(at link.power = 5\)"),
        (study(vary={"link.powr": ["1 mW"]}), "did you mean 'power'"),
        (study(vary={"method": ["exact", "best"]}), "choose from exact, half"),
        (study(vary={"method": [["exact"]]}), "method.*give text"),
        (study(vary={"backend": ["clarabel", "nope"]}), "backend: 'nope' is unknown"),
        (study(vary={"problem": ["toy", "tyo"]}), "problem: 'tyo' is unknown"),
        (study(vary={"sweep.seed": [1, 2]}), "changes the .sweep. table itself"),
        (study(cases={"a": {"method": "half"}}), "also set by the case a"),
        (study(sweep={"method": "half", "vary": {"method": ["exact"]}}), "also set by sweep"),
        (study(vary={key: range(1000) for key in "abcd"}), "limit is 100,000"),
        (study(draws=10**15), "limit of 10,000,000 solves"),
    ],
)
def test_a_bad_study_is_refused_before_its_folder_is_made(scenario, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(scenario, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "option",
    [{"workers": 0}, {"workers": 10**6}, {"shard": (0, 2)}, {"shard": (3, 2)}, {"shard": "1/2"}],
)
def test_a_bad_division_of_work_is_refused(option, tmp_path):
    with pytest.raises(InputError) as error:
        run(study(), tmp_path, **option)
    assert error.value.field in option


def from_file(folder, gains, draws=None):
    np.save(folder / "gains.npy", gains)
    link = {"power": "1 mW", "gains": {"file": "gains.npy", "draw_axis": 0}}
    return Scenario(study(draws, link=link), folder)


def test_a_file_gives_the_number_of_draws(tmp_path):
    gains = np.arange(10.0).reshape(5, 2)
    assert Study.check(from_file(tmp_path, gains), REGISTRY).manifest.draws == 5
    assert Study.check(from_file(tmp_path, gains, draws=3), REGISTRY).manifest.draws == 3
    with pytest.raises(InputError, match="holds 5 draws"):
        Study.check(from_file(tmp_path, gains, draws=6), REGISTRY)


def test_every_draw_of_a_file_is_checked(tmp_path):
    gains = np.ones((50, 2))
    gains[31, 1] = -1
    with pytest.raises(InputError, match=r"is negative \(at .*draw 31\)"):
        Study.check(from_file(tmp_path, gains), REGISTRY)


def test_draws_without_randomness_get_a_warning():
    with pytest.warns(UserWarning, match="nothing in the scenario differs"):
        Study.check(Scenario(study(link={"power": "1 W", "gains": [1]})), REGISTRY)
