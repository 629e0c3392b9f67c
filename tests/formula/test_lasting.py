"""Variables that pass through data which outlives a call give the right answer, or one error.

A bonus that no sample sees hides each difference from the comparison with the function's numbers.
"""

import collections
import functools
import sys
import types

import numpy as np
import pytest
from scipy import sparse

import monoopt
from monoopt import InputError

KEPT = "kept from an earlier call"
TOTAL = 0.0
CALLS = 0


def bonus(total):
    return np.where(abs(total - 0.7) <= 1e-3, 5.0, 0.0)


def filled(x):
    """A copy that only stand-ins can make."""
    copy = np.zeros(2)
    copy[:] = x
    return copy


def best(objective, constraints=()):
    result = monoopt.maximize_formula(objective, 0, [1, 1], constraints=constraints, rtol=1e-6)
    assert result.status == "optimal"
    return result.value


def in_a_dictionary():
    state = {"total": 0.0, "gains": np.ones(2)}
    return lambda total: state.update(total=total), lambda: state["total"]


def in_a_list():
    state = [np.ones(2), 0.0]
    return lambda total: state.append(total), lambda: state[-1]


def in_a_deque():
    state = collections.deque([0.0], maxlen=1)
    return lambda total: state.append(total), lambda: state[0]


def in_a_cell(state=0.0):
    def write(total):
        nonlocal state
        state = total

    return write, lambda: np.sum(state)


def in_a_cell_of_an_array():
    return in_a_cell(np.zeros(2))


def in_a_global():
    def write(total):
        global TOTAL
        TOTAL = total

    write(0.0)
    return write, lambda: TOTAL


def in_a_module():
    return in_a_global()[0], lambda: sys.modules[__name__].TOTAL


def in_an_attribute():
    state = types.SimpleNamespace(total=0.0)

    def write(total):
        state.total = total

    return write, lambda: state.total


def in_an_objects_dictionary():
    state = types.SimpleNamespace(total=0.0, gains=np.ones(2))
    return lambda total: vars(state).update(total=total), lambda: state.total


def in_a_functions_attribute():
    def write(total):
        write.total = total

    write(0.0)
    return write, lambda: write.total


def in_an_array():
    state = np.zeros(2)

    def write(total):
        state[0] = total

    return write, lambda: state[0]


def in_a_cached_array():
    state = functools.cache(lambda: np.zeros(2))

    def write(total):
        state()[0] = total

    return write, lambda: state()[0]


PLACES = [
    in_a_dictionary,
    in_a_list,
    in_a_deque,
    in_a_cell,
    in_a_cell_of_an_array,
    in_a_global,
    in_a_module,
    in_an_attribute,
    in_an_objects_dictionary,
    in_a_functions_attribute,
]
ARRAYS = [in_an_array, in_a_cached_array]
COPIES = [np.copy, filled]


def out_of_sight(function):
    """A function that is not copied for stand-ins, as it is held by an unknown container."""
    held = collections.deque([function])
    return lambda *given: held[0](*given)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("hidden", ["neither", "writer", "reader"])
def test_what_a_call_stores_it_reads_under_any_name(place, hidden):
    write, read = place()
    write = out_of_sight(write) if hidden == "writer" else write
    read = out_of_sight(read) if hidden == "reader" else read

    def objective(x):
        write(filled(x).sum())
        gain = bonus(read())
        write(0.0)
        return gain + x[0]

    assert best(objective) == pytest.approx(5.701, rel=1e-5)


def test_a_dictionary_is_the_same_in_a_deque():
    state = {"x": np.zeros(2)}
    held = collections.deque([state])

    def objective(x):
        state["x"] = filled(x)
        return bonus(held[0]["x"].sum()) + x[0]

    assert best(objective) == pytest.approx(5.701, rel=1e-5)
    assert state["x"].dtype == float


@pytest.mark.parametrize("place", ARRAYS)
def test_a_lasting_array_serves_two_functions_that_each_fill_it(place):
    write, read = place()

    def total(x):
        write(x.sum())
        return read()

    value = best(lambda x: bonus(total(x)) + x[0], lambda x: total(x) <= 0.7)
    assert value == pytest.approx(5.7, rel=1e-5)


@pytest.mark.parametrize("place", ARRAYS)
def test_a_lasting_array_that_is_read_out_of_sight_is_refused(place):
    write, read = place()
    read = out_of_sight(read)

    def objective(x):
        write(x.sum())
        return bonus(read()) + x[0]

    with pytest.raises(InputError, match="make that array in the function"):
        best(objective)


def test_a_second_view_that_is_first_read_after_the_write_is_refused():
    whole = np.zeros(3)
    state = types.SimpleNamespace(whole=whole, view=whole[:2])

    def objective(x):
        state.view[:] = x
        return bonus(state.whole.sum()) + x[0]

    with pytest.raises(InputError, match="make that array in the function"):
        best(objective)


def test_a_sparse_matrix_that_is_filled_is_refused():
    row = sparse.csr_array(np.ones((1, 2)))

    def objective(x):
        row.data[:] = x
        return bonus((row @ np.ones(2))[0]) + x[0]

    with pytest.raises(InputError, match="make that array in the function"):
        best(objective)


def test_an_object_with_a_length_and_a_cached_property_keeps_its_buffer():
    class Network:
        buffer = np.zeros(2)

        def __len__(self):
            return 2

        @functools.cached_property
        def gains(self):
            return np.ones(len(self))

        def objective(self, x):
            self.buffer[:] = x
            return bonus(self.gains @ self.buffer) + x[0]

    assert best(Network().objective) == pytest.approx(5.701, rel=1e-5)


def test_an_array_that_changes_out_of_sight_is_refused():
    shift = np.zeros(1)
    move = out_of_sight(lambda to: shift.fill(to))

    def objective(x):
        move(0.0)
        plain = filled(x)[0] + shift[0]
        move(0.5)
        return bonus(x[0] + shift[0]) - plain

    with pytest.raises(InputError, match="changed under another name"):
        best(objective)


def test_a_named_comparison_sees_what_is_stored_out_of_sight():
    state = {"compare": np.equal, "total": 0.0}
    write = out_of_sight(lambda total: state.update(total=total))

    def rule(x):
        write(filled(x).sum())
        return state["compare"](state["total"], 0.7)

    assert best(lambda x: x[0], rule) == pytest.approx(0.7)
    assert state["compare"] is np.equal


@pytest.mark.parametrize("place", PLACES + ARRAYS)
@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("reader", ["itself", "objective", "constraints"])
def test_what_an_earlier_call_stored_is_refused(place, copy, reader):
    write, read = place()

    def writing(x):
        before = bonus(read()) if reader == "itself" else 0.0
        write(copy(x).sum())
        return before + x[0]

    def reading(x):
        return bonus(read()) + copy(x)[0]

    objective, side = (reading, writing) if reader == "objective" else (writing, reading)
    with pytest.raises(InputError, match=KEPT) as caught:
        best(objective, () if reader == "itself" else lambda x: side(x) <= 2)
    assert caught.value.field == ("constraints" if reader == "constraints" else "objective")


@pytest.mark.parametrize("delay", [2, 5, 10])
def test_a_variable_that_comes_back_after_many_calls_is_refused(delay):
    line = collections.deque([0.0] * delay)

    def objective(x):
        line.append(x.sum())
        return bonus(line.popleft()) + x[0]

    with pytest.raises(InputError, match=KEPT):
        best(objective)


@pytest.mark.parametrize("key", [lambda x: x.tobytes(), repr, lambda x: str(x[0])])
def test_a_cache_does_not_take_one_term_for_another(key):
    cache = {}

    def total(x):
        if (name := key(x)) not in cache:
            cache[name] = 2 * x[0]
        return cache[name]

    def objective(x):
        parts = [total(x[:1] * share) for share in (0.25, 0.5, 0.25, 0.5)]
        return bonus(parts[1]) + bonus(parts[3]) - x[0]

    for _ in range(2):
        assert best(objective) == pytest.approx(10 - 0.699, rel=1e-5)


@pytest.mark.parametrize("copy", COPIES)
def test_counters_and_logs_do_no_harm(copy):
    state = {"calls": 0, "gains": np.array([1.0, 2.0]), "last": np.zeros(2)}
    points, steps = [], collections.deque(maxlen=3)

    def objective(x):
        global CALLS
        CALLS += 1
        state["calls"] += 1
        points.append(x)
        steps.append(np.sum((x - state["last"]) ** 2))
        state["last"] = x
        return state["gains"] @ copy(x)

    before = CALLS
    assert best(objective, lambda x: state["gains"] @ x <= 2.5) == pytest.approx(2.5)
    assert min(CALLS - before, state["calls"], len(points)) >= 8


def test_constants_are_read_from_dictionaries_and_lists():
    data = {"rows": [np.array([1.0, 0.0]), np.array([0.0, 2.0])], "sum": sparse.eye(2).tocsr()}

    def weighted(x, rows, sum):
        return np.sum(np.array(rows) @ (sum @ x)) + np.vstack([x, *rows]).sum()

    def objective(x):
        return (
            weighted(filled(x), **data) + np.stack(data["rows"]).sum() + ([x] + data["rows"])[2][1]
        )

    assert best(objective) == pytest.approx(3 + 5 + 3 + 2)
