"""Named variables: what functions receive, what results hold, and what is refused."""

import functools
import itertools
import json
import pickle

import numpy as np
import pytest
from scipy import optimize

import monoopt
from monoopt import (
    Binary,
    Complex,
    InputError,
    Integer,
    Phases,
    Real,
    maximize_formula,
    minimize_formula,
)
from monoopt.formula.variables.named import NamedLayout
from monoopt.formula.variables.wholes import as_wholes
from monoopt.plugins import ProblemFamily
from monoopt.scenario.records import make_record, read_result

PAIR = {"a": Real(lower=0, upper=1), "b": Real(lower=0, upper=3)}
EVERY_KIND = {
    "p": Real((2, 2), 0, [1, 2]),
    "k": Integer(lower=-3, upper=3),
    "on": Binary(2),
    "w": Complex(),
    "v": Phases(2, bits=2),
    "u": Phases(),
}


def channels(*shape):
    return np.random.default_rng(sum(shape)).normal(size=(*shape, 2)) @ [1, 1j]


def solve_every_kind(**keywords):
    def objective(p, k, on, w, v, u):
        turned = (v @ [1j, -1]).real + (u * np.exp(-1j)).real
        return p.sum() - (k - 1.8) ** 2 + on @ [1, -1] - abs(w - (0.3 - 0.4j)) ** 2 + turned

    return maximize_formula(
        objective, variables=EVERY_KIND, constraints=lambda w: abs(w) <= 1, rtol=1e-8, **keywords
    )


@pytest.fixture(scope="module")
def best():
    return solve_every_kind()


def assert_same(design, other):
    assert list(design) == list(other)
    for name, value in design.items():
        assert type(value) is type(other[name])
        np.testing.assert_array_equal(value, other[name], strict=True)


def test_the_design_holds_each_kind_by_name(best):
    design = best.design
    assert best.status == "optimal"
    assert [type(design[name]) for name in ("k", "w", "u")] == [int, complex, complex]
    assert [design[name].dtype for name in ("p", "on", "v")] == [float, np.int64, complex]
    expected = [[1, 2], [1, 2]], 2, [1, 0], 0.3 - 0.4j, [-1j, -1], np.exp(1j)
    for value, wanted in zip(design.values(), expected, strict=True):
        np.testing.assert_allclose(value, wanted, atol=1e-3)
    np.testing.assert_allclose(best.x, [1, 2, 1, 2, 2, 1, 0, 0.3, -0.4, 3, 2, 1], atol=1e-3)
    assert_same(design, pickle.loads(pickle.dumps(best)).design)


def test_entries_have_names():
    layout = NamedLayout(EVERY_KIND | {"z": Complex(2)})
    names = [layout.name(index) for index in (2, 4, 6, 8, 10, 11, 13, 14)]
    assert names == [
        *("p[1, 0]", "k", "on[1]", "w.imag"),
        *("the angle of v[1]", "the angle of u", "z[1].real", "z[0].imag"),
    ]


def test_a_beam_and_a_surface_match_enumeration():
    direct, reflected, incoming = channels(1, 2), channels(1, 3), channels(3, 2)
    result = maximize_formula(
        lambda w, v: np.min(abs((direct + (reflected * v) @ incoming) @ w) ** 2),
        variables={"w": Complex(2), "v": Phases(3, bits=1)},
        constraints=lambda w: np.linalg.norm(w) <= 1,
        rtol=1e-2,
        iteration_limit=12,
    )
    optimum = max(
        np.linalg.norm(direct + (reflected * v) @ incoming) ** 2
        for v in itertools.product([1, -1], repeat=3)
    )
    assert 0.98 * optimum <= result.value <= optimum * (1 + 1e-12)
    assert optimum <= result.bound


def test_names_cost_no_work():
    gains = channels(4)
    named = maximize_formula(lambda v: abs(1 + gains @ v), variables={"v": Phases(4, bits=2)})
    flat = maximize_formula(
        lambda k: abs(1 + gains @ np.exp(0.5j * np.pi * k)), 0, [3] * 4, integer=True
    )
    assert (named.value, named.counts) == (flat.value, flat.counts)


class Gap:
    def __call__(self, b, a):
        return b - a

    def method(self, a, b):
        return b - a


def passing_on(function):
    return functools.wraps(function)(lambda *given: function(*given))


SPELLINGS = {
    "another order": lambda b, a: b - a,
    "keyword only": lambda *, a, b: b - a,
    "positional only": lambda b, scale=1, a=0, /: scale * b - a,
    "defaults": lambda a, scale=1, b=0: scale * b - a,
    "all by keyword": lambda **named: named["b"] - named["a"],
    "the rest by keyword": lambda b, **rest: b - sum(rest.values()),
    "partial": functools.partial(lambda scale, a, b, shift: scale * b - a + shift, 1, shift=0),
    "callable": Gap(),
    "method": Gap().method,
    "decorated": passing_on(lambda b, a: b - a),
    "decorated by keyword": functools.wraps(Gap.__call__.__get__(1))(lambda **it: Gap()(**it)),
    "with stand-ins": lambda *, a, b: np.array([b, a], dtype=float) @ [1, -1] + (1j * a).real,
}


@pytest.mark.parametrize("function", SPELLINGS.values(), ids=SPELLINGS)
def test_a_function_receives_what_it_names(function):
    assert maximize_formula(function, variables=PAIR).design == {"a": 0, "b": 3}


def test_a_partial_keeps_what_it_fixes():
    fixed = functools.partial(lambda a, b: b <= a, a=2)
    result = maximize_formula(lambda a, b: a + b, variables=PAIR, constraints=fixed)
    assert result.value == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda *, b: b <= 2,
        optimize.NonlinearConstraint(lambda b: b, 0, 2),
        optimize.LinearConstraint([0, 1], 0, 2),
        optimize.Bounds(0, 2),
        {"type": "ineq", "fun": lambda b: 2 - b},
        {"type": "ineq", "fun": lambda b, most, scale=1: most - scale * b, "args": (2,)},
    ],
)
def test_constraints_of_every_form(constraint):
    result = maximize_formula(lambda a, b: a + b, variables=PAIR, constraints=constraint)
    assert result.design == pytest.approx({"a": 1, "b": 2}, rel=1e-3)


def test_integers_neither_overflow_nor_refuse_negative_powers():
    result = maximize_formula(
        lambda k, n: 2**k / 1e24 + (n**-1).sum() + 2**-k + np.prod(n) / 1e21,
        variables={"k": Integer(lower=1, upper=80), "n": Integer(3, 10**7, 10**7 + 1)},
    )
    assert result.value == pytest.approx(2**80 / 1e24 + 1, rel=1e-4)


def halved(k):
    k /= 2
    return k


def filled(k):
    out = np.zeros_like(k)
    out[0] = k[0] / 4
    return out


def counted(k):
    k[1:] += 1
    np.add.at(k, [0, 0], 2)
    return k


@pytest.mark.parametrize(
    "function",
    [
        *(halved, filled, counted, np.mean, np.var, np.cumprod, np.linalg.norm, np.log2),
        lambda k: k**40 * k,
        lambda k: k[2] ** 40 + 3 ** -k[0],
        lambda k: np.array([k[0], k[2]]) ** -1,
        lambda k: np.concatenate([k, k]) ** -1,
        lambda k: np.dot(k**9, k**9) + k.prod() + k.std(),
        lambda k: sum(it**-1 for it in k),
        lambda k: k.astype(float) ** -1 + k.reshape(3, 1) @ [[0.5, 1, 2]],
        lambda k: np.where(k > 2, k, 0.5) + np.clip(k, 2, 3) ** -1,
    ],
)
def test_wholes_compute_as_floats(function):
    floats = np.array([1.0, 2.0, 70.0])
    np.testing.assert_array_equal(function(as_wholes(floats)), function(floats.copy()))


def test_wholes_serve_as_indices():
    table, k = np.arange(100, 120), as_wholes(np.array([1.0, 3.0]))
    assert table[k].tolist() == np.take(table, k).tolist() == [101, 103]
    assert table[2 * k - 1].tolist() == [101, 105]
    assert table[4 * k[0] + k[1]] == table.tolist()[k @ [4, 1]] == 107
    assert table[k.sum()] == table[np.minimum(k[1] + 5, 4)] == table[-k[0] + 5] == 104
    assert [table[it] for it in k] == [101, 103]
    assert table.reshape(4, 5)[k, k[::-1]].tolist() == [108, 116]
    with pytest.raises(InputError, match="a fraction is written"):
        k[0] = 0.5


def test_integers_pick_from_a_codebook():
    codebook, channel = channels(6, 2), channels(2)

    def gain(k):
        return abs(codebook[k - 1].sum(axis=0) @ channel) + (2**-k).sum()

    result = maximize_formula(gain, variables={"k": Integer(2, lower=1, upper=6)})
    pairs = itertools.product(range(1, 7), repeat=2)
    optimum = max(
        abs((codebook[i - 1] + codebook[j - 1]) @ channel) + 2**-i + 2**-j for i, j in pairs
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum)


def test_a_design_is_a_start(best):
    steps = []
    solve_every_kind(start=best.design, callback=steps.append, iteration_limit=0)
    assert steps[0].value == best.value
    assert_same(steps[0].design, best.design)


def test_phases_give_back_their_very_angles():
    layout = NamedLayout({"v": Phases(200)})
    design = layout.design(np.linspace(0, 2 * np.pi, 200))
    assert_same(design, layout.design(layout.point(design)))


def test_a_callback_sees_the_design_of_a_minimisation():
    steps = []
    result = minimize_formula(lambda a, b: a - b, variables=PAIR, callback=steps.append)
    assert steps[-1].design == result.design == {"a": 0, "b": 3}


def test_an_infeasible_problem_has_no_design():
    result = maximize_formula(lambda a: a, variables=PAIR, constraints=lambda b: b >= 4)
    assert (result.status, result.design) == ("infeasible", None)


def test_limits_may_be_left_out():
    result = maximize_formula(
        lambda t, k: 1 - (t - 3) ** 2 - (k - 3.3) ** 2, variables={"t": Real(), "k": Integer()}
    )
    assert result.status == "optimal"
    assert result.design == pytest.approx({"t": 3, "k": 3}, abs=0.01)


class Triangle(monoopt.NormalSet):
    def contains(self, point):
        if point.sum() > 1:
            return False
        return monoopt.Answer(monoopt.Verdict.INSIDE, member=monoopt.Member(point, "proof"))


def test_a_set_sees_the_flat_vector_and_its_witness_is_kept():
    steps = []
    result = maximize_formula(
        lambda a, b: a + 2 * b, variables=PAIR, normal=Triangle(), rtol=1e-2, callback=steps.append
    )
    assert result.design == pytest.approx({"a": 0, "b": 1}, abs=0.03)
    assert (steps[-1].design, result.details) == (result.design, {"witness": "proof"})
    with pytest.raises(InputError, match=r"not finite at p\[0\]"):
        maximize_formula(lambda p: p.sum(), variables={"p": Real(2, 0)}, normal=Triangle())


def test_displays_use_the_names(best):
    assert ">on</td>" in best._repr_html_()
    assert ">x</td>" not in best._repr_html_()
    assert "k = 2\non = [1 0]\n" in ProblemFamily.describe(None, None, best)


def test_a_saved_design_comes_back(best, tmp_path):
    record = make_record(best, ProblemFamily.report(None, None, best))
    (tmp_path / "result.json").write_text(json.dumps(record, allow_nan=False))
    assert_same(read_result(tmp_path / "result.json")[0].design, best.design)


def test_a_sweep_shows_the_names(tmp_path):
    pytest.importorskip("pandas")
    from scipy.io import loadmat

    from monoopt.studies import sweep_functions

    def optimum(random):
        variables = {"re": monoopt.Binary(3), "im": monoopt.Phases(2, bits=2)}
        return monoopt.maximize_formula(
            lambda re, im: re.sum() + im.imag.sum(), variables=variables
        )

    results = sweep_functions({"optimum": optimum}, tmp_path / "out", draws=1, workers=1)
    results.save_mat(tmp_path / "out.mat")
    saved = loadmat(tmp_path / "out.mat", simplify_cells=True)["design"]
    (row,), frame = results.rows(), results.to_frame()
    for name, expected in {"re": [1, 1, 1], "im": [1j, 1j]}.items():
        for found in (row.design[name], frame[f"design.{name}"][0], saved[name]):
            np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1), "shape: .* Limits follow the shape"),
        (lambda: Real(2.5), "shape"),
        (lambda: Complex((2, -1)), "shape"),
        (lambda: Binary(True), "shape"),
        (lambda: Real([1] * 70), "shape: has 70 axes"),
        (lambda: Real(2, [0, 0, 0]), r"lower: has shape \(3,\)"),
        (lambda: Real(upper=[1, 2]), r"upper: has shape \(2,\)"),
        (lambda: Real(2, [[0], [0, 1]]), "lower: .* real numbers"),
        (lambda: Real(upper=np.nan), "upper: .* real numbers"),
        (lambda: Real(upper=1j), "upper: .* real numbers"),
        (lambda: Integer(lower=2, upper=1), "swap"),
        (lambda: Real(lower=np.inf), "no number lies"),
        *((lambda it=it: Phases(2, it), "bits") for it in (0, 1.5, True, 10**9)),
    ],
)
def test_a_bad_variable_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"variables": {}}, "variables: got {}"),
        ({"variables": [Real()]}, "give a dictionary"),
        ({"variables": {"a b": Real()}}, "has the name"),
        ({"variables": {"lambda": Real()}}, "has the name"),
        ({"variables": {"\N{MICRO SIGN}": Real()}}, "Python reads"),
        ({"variables": {"a": Real}}, "got a class"),
        ({"variables": {"a": (0, 1)}}, r"variables\['a'\]"),
        ({"variables": {"a": Complex((10**9, 10**9))}}, "at most"),
        ({"variables": None}, "lower: is missing"),
        ({"variables": None, "lower": PAIR}, "as variables="),
        ({"lower": 0}, "lower: cannot be given with variables"),
        ({"integer": True}, "integer: cannot be given with variables"),
        ({"objective": lambda a, bb: a}, "objective: the parameter 'bb' is unknown .*mean 'b'"),
        ({"constraints": [lambda x: x <= 1]}, r"constraints\[0\]: the parameter 'x'"),
        ({"objective": lambda *given: 1}, "names no variable"),
        ({"objective": max}, "does not tell its parameters"),
        ({"start": {"a": 0}}, "start: lacks b"),
        ({"start": {"a": 0, "b": 0, "c": 0}}, "'c' is unknown"),
        ({"start": {"a": 0, "b": [1, 2]}}, r"start\['b'\]: has shape"),
        ({"start": {"a": 0, "b": 4}}, "start: b is 4.0"),
        ({"variables": {"a": Binary(2)}, "start": {"a": [1, 0.5]}}, r"a\[1\] is 0.5"),
        ({"variables": {"a": Phases()}, "start": {"a": 0.5}}, "give phases"),
        ({"variables": {"a": Phases(bits=1)}, "start": {"a": 1j}}, "k / 2"),
        ({"start": {"a": 1, "b": 2}, "constraints": lambda b: b <= 1}, "a = 1.0, b = 2.0 is not"),
        ({"objective": lambda a, b: np.sqrt(b - a)}, "negative at a = .*, b = "),
        ({"objective": lambda a: a + isinstance(a, float)}, "at a = .*, b = .* its trace"),
    ],
)
def test_a_bad_call_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        maximize_formula(**{"objective": lambda a: a, "variables": PAIR} | keywords)
