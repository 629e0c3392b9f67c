"""The gallery's studies of functions, with few draws."""

import runpy
from collections import defaultdict
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.mark.parametrize("name", ["reflecting_surface", "multicast", "mimo_uplink"])
def test_no_heuristic_beats_a_bound(name, tmp_path):
    results = runpy.run_path(str(EXAMPLES / f"{name}.py"))["study"](tmp_path / name, draws=2)
    by_case = defaultdict(list)
    for row in results.rows():
        by_case[row.settings["case"]].append(row)
    optima = by_case.pop("optimum")
    assert {row.status for row in optima} == {"optimal"}
    for rows in by_case.values():
        pairs = list(zip(rows, optima, strict=True))
        assert all(row.value <= optimum.bound for row, optimum in pairs)
        assert any(row.value < 0.99 * optimum.value for row, optimum in pairs)
