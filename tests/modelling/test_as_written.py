"""Where a layer compiles another model than the one that was written, the written one counts."""

import cvxpy as cp
import numpy as np
import pytest

import monoopt
from monoopt import InputError, Verdict
from monoopt.modelling import ConvexModel, FeasibilityModel
from monoopt.modelling._cvxpy import rewrite


def total(points):
    return points.sum(axis=1)


def assert_largest(point, constraints, optimum, lower=0):
    region = ConvexModel(point, constraints, lower)
    result = monoopt.maximize(total, lower, [lower + 3 * abs(optimum - lower)], normal=region)
    assert result.status == "optimal"
    assert result.proven
    assert result.value <= optimum + 1e-12 * abs(optimum)
    assert result.bound >= optimum
    return result


@pytest.mark.parametrize("jammer", [1e4, 1e11, 1e13])
def test_noise_counts_beside_a_strong_jammer(jammer):
    h, beam = np.array([1, 0.5]), cp.Variable(2, complex=True)
    covariance = np.eye(2) + jammer / 2 * np.array([[1, -1j], [1j, 1]])
    optimum = np.sqrt(h @ h / 2 * (1 + 1 / (1 + jammer)))
    constraints = [cp.quad_form(beam, covariance) <= 1, cp.norm(beam) <= 10]
    assert_largest(cp.real(h @ beam), constraints, optimum)


def test_a_quadratic_form_may_mix_units():
    x = cp.Variable(2)
    assert_largest(x[1], [cp.quad_form(x, np.diag([1, 1e-22])) <= 1, x <= 1e12], 1e11)


@pytest.mark.parametrize("gain", [1, 1e-11, 1e-20])
def test_a_weak_channel_is_not_concave(gain):
    beam, h = cp.Variable(2, complex=True), np.array([1, 1j])
    received = cp.quad_form(beam, gain * np.outer(h, h.conj()))
    with pytest.raises(InputError, match=r"point: .* affine or concave"):
        ConvexModel(received, [cp.norm(beam) <= 1], 0)
    with pytest.raises(InputError, match=r"constraints\[0\]: .* not convex"):
        FeasibilityModel(lambda x: [received >= gain * x[0]]).contains(np.ones(1))
    assert_largest(cp.real(beam[0]), [received <= 4 * gain, beam[1] == 0], 2)


def test_an_exponent_is_not_rounded():
    x = cp.Variable()
    assert_largest(x**0.0004, [x <= 1e6], 1e6**0.0004)


X, S = cp.Variable(2), cp.Variable((2, 2), symmetric=True)


@pytest.mark.parametrize("argument", [X, X[0], S, cp.Parameter(value=2.0), 2.5, np.array([1.5, 3])])
def test_fitted_functions_are_refused(argument):
    for name, sign in [("log_normcdf", 1), ("loggamma", -1)]:
        concave = sign * cp.sum(getattr(cp, name)(argument))
        for build in (
            lambda c=concave: ConvexModel(X, [c >= X], 0),
            lambda c=concave: ConvexModel(c, [X <= 1], 0),
            lambda c=concave: ConvexModel(X, [cp.transforms.indicator([c >= X]) <= 0], 0),
            lambda c=concave: FeasibilityModel(lambda at: [c >= X + at]).contains(np.ones(2)),
        ):
            with pytest.raises(InputError, match=f"{name} is only a fit to that function; write"):
                build()


@pytest.mark.parametrize(
    ("constraint", "mend"),
    [
        (cp.RelEntrConeQuad(X, 2 - X, 1 - X, 3, 3), "cp.rel_entr"),
        (cp.ExpCone(X, 2 - X, 1 - X).as_quad_approx(3, 3), "cp.rel_entr"),
        (cp.OpRelEntrConeQuad(S, np.eye(2) - S, S, 2, 2), "ConvexSet"),
        (cp.von_neumann_entr(S, (2, 2)) >= 0, "leave out quad_approx"),
        (cp.quantum_rel_entr(S, np.eye(2)) <= 1, "ConvexSet"),
        (cp.quantum_cond_entr(cp.Variable((4, 4), PSD=True), [2, 2]) >= 0, "ConvexSet"),
    ],
)
def test_quadratures_are_refused(constraint, mend):
    with pytest.raises(InputError, match=rf"constraints\[1\]: CVXPY only approximates .*{mend}"):
        ConvexModel(X, [X <= 1, constraint], 0)


def test_even_power_keeps_its_negative_half():
    x = cp.Variable()
    assert_largest(-x, [x**6 <= 64], 2)


@pytest.mark.parametrize(
    "sign",
    [lambda x: [x >= 0], lambda x: [cp.sum(x) >= 0, x <= 9], lambda x: [x >= 1e-3, x <= 1e8]],
)
def test_odd_power_is_taken_if_the_sign_is_known(sign):
    x = cp.Variable(2)
    assert_largest(2 * cp.sum(x), [cp.sum(x) ** 3 <= 8, *sign(x)], 4, lower=-1)


def test_lower_corner_settles_a_sign():
    x = cp.Variable()
    assert_largest(x, [x**3 <= 8], 2)
    with pytest.raises(InputError, match=r"cp.pos\(x\)\*\*3, or add the constraint"):
        ConvexModel(x, [x**3 <= 8], -1e-9)
    with pytest.raises(InputError, match="base x >= 0 only"):
        FeasibilityModel(lambda at: [x**3 <= at[0]]).contains(-np.ones(1))


def test_picos_product_needs_a_sign():
    u = pytest.importorskip("picos").RealVariable("u", 2, lower=-5, upper=5)
    with pytest.raises(InputError, match=r"as if u\[0\] >= 0 and u\[1\] >= 0"):
        ConvexModel(-u[0], [u[0] * u[1] >= 1], -5)
    assert_largest(-u[0], [u[0] * u[1] >= 1, u[1] >= 0], -0.2, lower=-5)


@pytest.mark.parametrize("concave", ["x ** (1 / 3)", "x ** 0.5", "picos.geomean(x // x // 1)"])
def test_picos_root_may_be_above_a_negative_number(concave):
    picos = pytest.importorskip("picos")
    x, y = picos.RealVariable("x", lower=0, upper=1), picos.RealVariable("y", lower=-5)
    assert_largest(-y, [eval(concave, {"x": x, "picos": picos}) >= y], 5)


@pytest.mark.parametrize("exponent", [0.3333, 0.0006, 1 / 128, 127 / 128])
def test_picos_power_is_solved_as_picos_evaluates_it(exponent):
    x = pytest.importorskip("picos").RealVariable("x")
    x.value = 1000
    assert_largest(x**exponent, [x <= 1000], (x**exponent).value)


def test_picos_keeps_small_eigenvalues():
    picos = pytest.importorskip("picos")
    x = picos.RealVariable("x", 2, upper=1e12)
    assert_largest(x[1], [x[0] ** 2 + 1e-18 * x[1] ** 2 <= 1], 1e9)


def test_picos_robust_constraint_holds_in_the_worst_case():
    picos = pytest.importorskip("picos")
    x = picos.RealVariable("x", 2, lower=0, upper=9)
    error = picos.uncertain.UnitBallPerturbationSet("u", 2).parameter
    assert_largest(picos.sum(x), [((0.2 * error + 1) | x) <= 1], 1 / (1 + 0.2 / np.sqrt(2)))


def test_a_wrong_conic_form_gives_no_member(monkeypatch):
    monkeypatch.setattr(rewrite, "square_root", lambda matrix: np.diag([1.0, 0.0]))
    x = cp.Variable(2)
    region = ConvexModel(x, [cp.quad_form(x, np.eye(2)) <= 1, x <= 5], 0)
    assert region.contains(np.array([0.5, 3])).verdict is Verdict.UNDECIDED
    result = monoopt.maximize(total, 0, [5, 5], normal=region)
    assert result.status == "stalled"
    assert result.value <= np.sqrt(2)
    assert "not the model as written" in result.reason


def test_complex_expression_is_told_to_take_its_real_part():
    beam = cp.Variable(40, complex=True)
    heard = np.linspace(0, 1, 40) @ beam
    for mistake in (
        lambda: ConvexModel(heard, [cp.norm(beam) <= 1], 0),
        lambda: FeasibilityModel(lambda x: [heard >= x[0]]).contains(np.ones(1)),
        lambda: FeasibilityModel(lambda x: [cp.log(heard) >= x[0]]).contains(np.ones(1)),
    ):
        with pytest.raises(InputError, match=r"cp\.real") as refusal:
            mistake()
        assert len(str(refusal.value)) < 200


def test_a_mistake_in_the_users_function_is_theirs_to_see():
    with pytest.raises(IndexError):
        FeasibilityModel(lambda x: [cp.Variable() >= x[5]]).contains(np.ones(1))


@pytest.mark.parametrize("exponent", [1.5, 2.5])
def test_fractional_power_keeps_its_domain(exponent):
    x = cp.Variable()
    assert_largest(3 - x, [(x - 1) ** exponent <= 1, cp.abs(x) <= 5], 2)


def test_picos_inverse_of_a_matrix_that_is_seen_to_be_semidefinite():
    picos = pytest.importorskip("picos")
    shares, matrix = picos.RealVariable("shares", 2), picos.SymmetricVariable("matrix", 2)
    pilots = [picos.Constant(np.outer(pilot, pilot)) for pilot in ([0.6, 0.8], [-0.8, 0.6])]
    information = shares[0] * pilots[0] + shares[1] * pilots[1]
    rules = [picos.PowerTrace(information, -1) <= 2, shares >= 0, shares <= 5]
    assert_largest(3 - picos.sum(shares), rules, 1)
    rules = [picos.PowerTrace(matrix, -1) <= 2, matrix >> 0.1 * picos.I(2), abs(matrix) <= 5]
    assert_largest(3 - picos.trace(matrix), rules, 1)
