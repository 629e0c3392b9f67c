import cvxpy as cp
import numpy as np
import pytest

import monoopt
from monoopt import InputError, Ray, Verdict
from monoopt.backends import monoopt_backends
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.conic import Backend
from monoopt.modelling import ConormalModel, ConvexModel
from monoopt.testing import Fault, FaultyBackend, check_normal_set

CHANNELS = np.array([[0.9 + 2j, 0.8 - 0.3j, -0.7 + 0.5j], [0.1 - 1j, 1.2 + 0.4j, 0.3j]])
MIX = np.array([0.6, 0.8])


def picos_or_skip():
    return pytest.importorskip("picos")


# Each model comes with the largest multiple of (1, 1) that it holds.


def cvxpy_ball(scale=1.0):
    x = cp.Variable(2, name="x")
    return x, [cp.norm(x) <= scale], scale / np.sqrt(2)


def cvxpy_squares():
    x = cp.Variable(2, name="x")
    return x, [cp.sum_squares(x) <= 8], 2.0


def cvxpy_rates():
    power = cp.Variable(2, nonneg=True, name="power")
    return cp.log(1 + cp.multiply([1e3, 3e3], power)), [cp.sum(power) == 4], np.log(3001)


def cvxpy_roots():
    power = cp.Variable(2, bounds=[0, np.inf], name="power")
    return [cp.sqrt(power[0]), 2 * cp.sqrt(power[1])], [cp.sum(power) <= 5, power <= np.inf], 2.0


def cvxpy_power_cones():
    x, effort = cp.Variable(2), cp.Variable(2)
    return x, [cp.PowCone3D(effort, np.ones(2), x, 0.3), cp.sum(effort) <= 6], 3**0.3


def cvxpy_hermitian_form():
    beam = cp.Variable(2, complex=True)
    return cp.real(beam), [cp.quad_form(beam, np.array([[2, 1j], [-1j, 2]])) <= 3], 1.0


def common_gain():
    """The largest gain that one unit beam gives on both channels, by duality."""
    from scipy.optimize import minimize_scalar

    one, other = (np.outer(row, row.conj()) for row in CHANNELS)
    top = minimize_scalar(
        lambda share: np.linalg.eigvalsh(share * one + (1 - share) * other)[-1],
        bounds=(0, 1),
        options={"xatol": 1e-12},
    )
    return top.fun


def cvxpy_gains(amplitude=1.0):
    covariance = cp.Variable((3, 3), hermitian=True, name="W")
    gains = [cp.real(row.conj() @ covariance @ row) for row in amplitude * CHANNELS]
    constraints = [covariance >> 0, cp.real(cp.trace(covariance)) <= 1]
    return gains, constraints, amplitude**2 * common_gain()


def picos_ball():
    picos = picos_or_skip()
    x = picos.RealVariable("x", 2)
    return x, [abs(x) <= 1], 1 / np.sqrt(2)


def picos_squares():
    x = picos_or_skip().RealVariable("x", 2, upper=10)
    return x, [abs(x) ** 2 <= 8], 2.0


def picos_rates():
    picos = picos_or_skip()
    power = picos.RealVariable("power", 2, lower=0)
    rates = [picos.log(1 + 1e3 * power[0]), picos.log(1 + 3e3 * power[1])]
    return rates, [picos.sum(power) == 4], np.log(3001)


def picos_gains():
    picos = picos_or_skip()
    covariance = picos.HermitianVariable("W", 3)
    gains = [(covariance | picos.Constant(np.outer(row, row.conj()))).real for row in CHANNELS]
    return gains, [covariance >> 0, picos.trace(covariance).real <= 1], common_gain()


MODELS = {
    model.__name__: model
    for model in (
        *(cvxpy_ball, cvxpy_squares, cvxpy_rates, cvxpy_roots, cvxpy_gains),
        *(cvxpy_power_cones, cvxpy_hermitian_form),
        *(picos_ball, picos_squares, picos_rates, picos_gains),
    )
}


def assert_brackets(region, level, accuracy=1e-6):
    ray = Ray(-level * np.ones(2), 3 * level * np.ones(2), np.zeros(2))
    projection = region.project(ray)
    assert level * (1 - accuracy) <= projection.member.x.min() <= level * (1 + 1e-11)
    assert level * (1 - 1e-11) <= ray.at(projection.outer)[0] <= level * (1 + accuracy)
    return projection


@pytest.mark.parametrize("name", MODELS)
def test_one_solve_brackets_the_boundary(name):
    point, constraints, level = MODELS[name]()
    region = ConvexModel(point, constraints, 0)
    assert_brackets(region, level)
    assert region.solves == 2  # One of them finds the centre, once.
    assert region.contains(np.full(2, level * 0.9999)).verdict is Verdict.INSIDE
    assert region.contains(np.full(2, level * 1.0001)).verdict is Verdict.OUTSIDE
    assert region.solves == 4
    assert region.proven


@pytest.mark.parametrize("name", MODELS)
def test_answers_are_those_of_a_normal_set(name):
    point, constraints, level = MODELS[name]()
    check_normal_set(ConvexModel(point, constraints, 0), 0, [2 * level] * 2, examples=5)


@pytest.mark.parametrize("backend", monoopt_backends(), ids=lambda backend: backend.name)
def test_any_backend_solves_it(backend):
    if obstacle := backend.obstacle():
        pytest.skip(obstacle)
    point, constraints, level = cvxpy_gains()
    assert_brackets(ConvexModel(point, constraints, 0, backend=backend.name), level, 1e-5)


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e9])
def test_units_do_not_matter(scale):
    point, constraints, level = cvxpy_ball(scale)
    assert_brackets(ConvexModel(point, constraints, 0), level)


@pytest.mark.parametrize("amplitude", [1e-7, 1e-5, 1e-3])
def test_weak_channels_keep_their_real_parts(amplitude):
    point, constraints, level = cvxpy_gains(amplitude)
    assert_brackets(ConvexModel(point, constraints, 0), level)


def test_small_complex_parameter_keeps_its_real_part():
    channel = cp.Parameter(3, complex=True, value=1e-5 * CHANNELS[0])
    beam = cp.Variable(3, complex=True)
    region = ConvexModel(cp.real(channel @ beam), [cp.norm(beam) <= 1], 0)
    reached = region.separate(np.ones(1)).member.x
    assert reached == pytest.approx([np.linalg.norm(channel.value)], rel=1e-6)


@pytest.mark.parametrize("model", [cvxpy_gains, picos_gains])
def test_design_meets_the_constraints_and_reaches_its_point(model):
    point, constraints, level = model()
    member = assert_brackets(ConvexModel(point, constraints, 0), level).member
    assert list(member.design) == ["W"]
    covariance = member.design["W"]
    assert np.linalg.eigvalsh(covariance)[0] >= 0
    assert np.trace(covariance).real <= 1
    assert (np.einsum("nk,kl,nl->n", CHANNELS.conj(), covariance, CHANNELS).real >= member.x).all()


def test_picos_matrices_are_read_by_rows_as_in_numpy():
    picos = picos_or_skip()
    x, caps = picos.RealVariable("x", (2, 2)), np.array([[1.0, 2], [3, 4]])
    member = ConvexModel(x, [x <= caps], 0).separate(2 * caps.ravel()).member
    assert member.x == pytest.approx(caps.ravel())
    assert member.design["x"] == pytest.approx(caps)
    assert not x.valued


def test_values_in_the_users_variables_are_neither_read_nor_changed():
    x, constraints, _ = cvxpy_ball()
    x.value = [0.1, 0.2]
    region = ConvexModel(x, constraints, 0, backend=FaultyBackend(ClarabelBackend(), "fail"))
    answer = region.contains(np.full(2, 0.05))
    assert (answer.verdict, answer.member) == (Verdict.UNDECIDED, None)
    ConvexModel(x, constraints, 0).contains(np.ones(2))
    assert x.value.tolist() == [0.1, 0.2]


@pytest.mark.parametrize("algorithm", ["cuts", "polyblock", "brb"])
def test_every_algorithm_encloses_the_optimum(algorithm):
    x, constraints, _ = cvxpy_ball()
    region = ConvexModel(x, constraints, 0)
    result = monoopt.maximize(
        lambda x: x @ MIX, [0, 0], [1, 1], normal=region, algorithm=algorithm, rtol=1e-2
    )
    assert result.status == "optimal"
    assert result.value <= 1 <= result.bound
    assert np.linalg.norm(result.design["x"]) <= 1
    assert (result.design["x"] >= result.x).all()


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("fault", list(Fault))
def test_faulty_solver_never_gives_a_false_answer(fault, every):
    x, constraints, _ = cvxpy_ball()
    backend = FaultyBackend(ClarabelBackend(), fault, after=1, every=every)
    region = ConvexModel(x, constraints, 0, backend=backend)
    for point in np.random.default_rng(0).dirichlet([1, 1], 12):
        for radius in (0.999, 1.001):
            answer = region.separate(radius * np.sqrt(point))
            assert answer.verdict != ("outside" if radius < 1 else "inside")
            assert answer.member is None or np.linalg.norm(answer.member.x) <= 1
            assert all(np.linalg.norm(cut.normal) <= cut.offset for cut in answer.cuts)
    assert backend.faults >= 8


def test_coordinate_that_cannot_rise_leaves_no_interior():
    power = cp.Variable(2, nonneg=True)
    region = ConvexModel(cp.sqrt(power), [power <= [4, 0]], 0)
    assert region.contains(np.array([1.999, 0])).verdict is Verdict.INSIDE
    assert region.contains(np.array([2.001, 0])).verdict is Verdict.OUTSIDE
    assert region.contains(np.array([1, 0.01])).verdict is Verdict.OUTSIDE


@pytest.mark.parametrize("limit", [1e-14, 1e-6, 1e10])
def test_squares_far_from_one(limit):
    x = cp.Variable(2)
    assert_brackets(ConvexModel(x, [cp.sum_squares(x) <= limit], 0), np.sqrt(limit / 2))


@pytest.mark.parametrize("snr", [1e-2, 1e6, 1e9])
def test_logarithms_far_from_one(snr):
    power = cp.Variable(2, nonneg=True)
    region = ConvexModel(cp.log(1 + snr * power), [cp.sum(power) <= 2], 0)
    assert_brackets(region, np.log1p(snr), 1e-5)


@pytest.mark.parametrize(
    "constraints",
    [lambda x: [cp.norm(x + 3) <= 1], lambda x: [x <= 1, x >= 2], lambda x: [x == 1, x == 2]],
    ids=["below-the-box", "inequalities", "equalities"],
)
def test_empty_set_is_proven_infeasible(constraints):
    x = cp.Variable(2)
    region = ConvexModel(x, constraints(x), 0)
    result = monoopt.maximize(lambda x: x @ MIX, [0, 0], [1, 1], normal=region)
    assert (result.status, region.proven) == ("infeasible", True)


def test_negative_coordinates_trade_a_gain_against_a_cost():
    effort = cp.Variable(nonneg=True)
    region = ConvexModel([cp.sqrt(effort), -effort], [effort <= 4], [0, -4])
    result = monoopt.maximize(lambda x: x @ [2, 1], [0, -4], [2, 0], normal=region)
    assert result.status == "optimal"
    assert result.value <= 1 <= result.bound


def test_box_may_start_above_the_models_corner():
    x, constraints, _ = cvxpy_ball()
    region = ConvexModel(x, constraints, 0)
    result = monoopt.maximize(lambda x: x @ MIX, [0.8, 0], [1, 1], normal=region, rtol=1e-3)
    assert result.value <= 0.96 <= result.bound


@pytest.mark.parametrize("real", [False, True])
def test_complex_quadratic_form_may_be_wrapped(real):
    beam = cp.Variable(2, complex=not real)
    form = cp.quad_form(beam, cp.psd_wrap(np.array([[2, 1j], [-1j, 2]])))
    point = beam if real else [cp.real(beam[0]), cp.imag(beam[1])]
    assert_brackets(ConvexModel(point, [form <= 8], 0), np.sqrt(2) if real else 2.0)


X = cp.Variable(2, name="x")


@pytest.mark.parametrize(
    ("point", "constraints", "lower", "message"),
    [
        (X, [cp.norm(X) >= 1], 0, r"constraints\[0\]: .* not convex"),
        (X, [X <= 1, cp.sum(X)], 0, r"constraints\[1\]: .* no constraint"),
        (X, [X <= 1, True], 0, "constraints: got .*bool"),
        (X, [], 0, "constraints: got none"),
        (X, None, 0, "constraints: got None"),
        (cp.square(X), [X <= 1], 0, "point: .* affine or concave"),
        (np.ones(2), [X <= 1], 0, "point: give an expression"),
        ([], [X <= 1], 0, "point: it is empty"),
        (X, [cp.Variable(integer=True) >= X], 0, "integer"),
        (X, [cp.Parameter(name="cap") >= X], 0, "parameter cap needs a value"),
        (X, [np.nan >= X], 0, "NaN"),
        (X, [cp.Variable(name="x") >= X], 0, "two variables are named 'x'"),
        (X, [X <= 1], [0, 0, 0], "lower: .* or 2 as in point"),
        (X, [X <= 1], -np.inf, "lower: .* finite"),
    ],
)
def test_bad_model_is_refused(point, constraints, lower, message):
    with pytest.raises(InputError, match=message):
        ConvexModel(point, constraints, lower)


def test_bad_picos_model_is_refused():
    picos = picos_or_skip()
    x = picos.RealVariable("x", 2)
    for point, constraints, message in [
        (x, [x[0] * x[1] <= 1], "cannot write them"),
        (abs(x), [x <= 1], "affine or concave"),
        (x, [x <= picos.IntegerVariable("n", 2)], "integer"),
        (x, [x <= 1, X <= 1], "all CVXPY's or all PICOS's"),
    ]:
        with pytest.raises(InputError, match=message):
            ConvexModel(point, constraints, 0)


class Plain(ClarabelBackend):
    name, cones = "plain", Backend.cones


def test_bad_backend_or_box_is_refused():
    with pytest.raises(InputError, match="did you mean 'clarabel'"):
        ConvexModel(X, [X <= 1], 0, backend="clarabell")
    with pytest.raises(InputError, match="plain cannot take exponential cones"):
        ConvexModel(cp.log(X), [X <= 1], 0, backend=Plain())
    with pytest.raises(InputError, match="give the model the box's corner"):
        ConvexModel(X, [X <= 1], 0).contains(np.array([-1.0, 0]))
    with pytest.raises(InputError, match="has 2 entries"):
        ConvexModel(X, [X <= 1], 0).contains(np.ones(3))


def test_box_beyond_the_models_corner_is_refused_before_any_cut():
    with pytest.raises(InputError, match=r"lower: .* the box's corner"):
        monoopt.maximize(lambda x: x @ MIX, -5, [1, 1], normal=ConvexModel(X, [X <= -1], 0))
    with pytest.raises(InputError, match=r"upper: .* the box's corner"):
        monoopt.minimize(lambda x: x @ MIX, 0, [9, 9], conormal=ConormalModel(X, [X >= 6], 5))
