"""Every traced function against NumPy's own numbers. Each answer is right, or a refusal."""

import re
import warnings

import numpy as np
import pytest

import monoopt
from monoopt.formula import agreement
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula
from monoopt.formula.rewriting.functions import FUNCTIONS
from monoopt.formula.tracing import rules

calls = pytest.importorskip("traced_calls")  # It needs pandas.
LOWER, UPPER = np.full(3, 0.5), np.full(3, 2.0)
POINTS = np.random.default_rng(1).uniform(LOWER, UPPER, (3, 3))
pytestmark = pytest.mark.filterwarnings("ignore")


def numpys_values(function):
    """The values at the points, or `None` if NumPy cannot compute them."""
    try:
        with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
            values = np.array([function(point.copy()) for point in POINTS], dtype=float)
    except Exception:
        return None
    return values if np.isfinite(values).all() else None


def is_traced_as_objective(function, values):
    """Assert that the graph has NumPy's values, at points where the library does not check it."""
    problem = monoopt.Problem(function, LOWER, UPPER, vectorized=False)
    try:
        model = TracedFormula(as_formula(problem), lambda: None)
    except monoopt.InputError:
        return False
    traced = [model.from_program(model.program.move_to(point.tolist())) for point in POINTS]
    assert traced == pytest.approx(values, rel=1e-9, abs=1e-9)
    return True


def is_traced_as_band(function, value):
    """Assert that a narrow band around the first point's value is found, in a box around it."""
    point, width = POINTS[0], 1e-7 * (1 + abs(value))
    try:
        result = monoopt.maximize_formula(
            np.sum,
            point - 0.01,
            point + 0.01,
            constraints=lambda x: abs(function(x) - value) <= width,
            iteration_limit=2,
        )
    except monoopt.InputError:
        return False
    assert result.bound >= point.sum()
    assert result.x is None or abs(function(result.x.copy()) - value) <= width
    return True


def outcomes(operands, chosen):
    """For each call that NumPy can compute, whether it is traced in both roles."""
    found = {}
    for call in chosen:
        function = calls.as_function(call, operands)
        if (values := numpys_values(function)) is not None:
            try:
                as_objective = is_traced_as_objective(function, values)
                found[call] = is_traced_as_band(function, values[0]) and as_objective
            except Exception as error:
                error.add_note(f"The call was {call}")
                raise
    return found


def some_calls(kind):
    """A seeded third of those that have an operand, so that each kind of operand is quick."""
    usable = [call for call in calls.CALLS if re.search(r"\b[cC]\b", call)]
    return (
        np.random.default_rng(list(kind.encode())).choice(usable, len(usable) // 3, False).tolist()
    )


def test_every_call_is_traced_rightly_with_floats():
    found = outcomes(calls.PLAIN["float64"], calls.CALLS)
    assert [call for call, is_traced in found.items() if not is_traced] == []
    is_new = re.compile("cumulative_|unstack").search  # NumPy 2.0 lacks these.
    assert [call for call in calls.CALLS if call not in found and not is_new(call)] == []


@pytest.mark.parametrize("kind", [kind for kind in calls.PLAIN if kind != "float64"])
def test_other_dtypes_are_traced_rightly(kind):
    found = outcomes(calls.PLAIN[kind], some_calls(kind))
    assert [call for call, is_traced in found.items() if not is_traced] == []
    assert len(found) > 80


@pytest.mark.parametrize("kind", calls.OTHER)
def test_other_operands_are_right_or_refused(kind):
    assert len(outcomes(calls.OTHER[kind], some_calls(kind))) > 30


@pytest.mark.parametrize("call", calls.REFUSED)
def test_what_has_another_meaning_is_refused_without_sampling(call, monkeypatch):
    monkeypatch.setattr(agreement, "MISMATCH", np.inf)
    assert outcomes(calls.PLAIN["float64"], [call]) == {call: False}


def test_the_calls_cover_all_that_can_be_traced():
    listed = {*FUNCTIONS, *rules.REARRANGING, *rules.WRITING, *rules.BLANK, *rules.COMPUTING}
    used = set(re.findall(r"(?:np|special)\.((?:linalg\.)?\w+)", " ".join(calls.CALLS)))
    assert listed - used == {"result_type"}  # NumPy's own functions call that.
