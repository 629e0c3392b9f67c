"""Every construct of either layer gives that layer's own optimum, or one clear refusal."""

# ruff: noqa: E501
import pickle

import cvxpy as cp
import numpy as np
import pytest

from monoopt import InputError, Ray
from monoopt.modelling import ConvexModel

A = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, 0.2], [0.1, 0.2, 1.5]])
H = A + 0.3j * np.array([[0, 1, 0], [-1, 0, 1], [0, -1, 0]])
C = np.array([1.0, -0.5, 2.0])

# Each is a constraint on the vector x, the positive p, the complex w or the matrices S and W.
CVXPY = """
cp.abs(x) <= 1; cp.entr(p) >= 0.1; cp.exp(x) <= 2; cp.huber(x, 0.3) <= 1; cp.inv_pos(2 - x) <= 1
cp.kl_div(p, 1) <= 0.1; cp.rel_entr(p, 2 - x) <= 1; cp.log1p(p) >= x; cp.logistic(x) <= 1
cp.xexp(p) <= 1; cp.scalene(x, 2, 3) <= 1
cp.maximum(x, -2 * x) <= 1; cp.sqrt(1 - x) >= p; (x - 1)**4 <= 1; (x - 1)**6 <= 1; p**3 <= 1 - x
cp.pos(x)**3 <= 0.5; (p + x[0])**1.5 <= 1; p**np.pi <= 2; (2 - x)**0.123456 >= 1; (p + 1)**-2 <= 1 - x
cp.norm(x, 1) <= 1; cp.norm(x, "inf") <= 1; cp.norm(x, 3) <= 1; cp.pnorm(x, np.e) <= 1
cp.pnorm(2 - x, 0.5) >= 9; cp.harmonic_mean(2 - x) >= 1; cp.geo_mean(2 - x) >= 1
cp.geo_mean(2 - x, [1, np.pi, 2**0.5]) >= 1; cp.geo_mean(2 - x, [0, 1, 2]) >= 1; cp.inv_prod(2 - x) <= 1; cp.log_sum_exp(x) <= 2
cp.quad_form(x, A) <= 1; cp.quad_form(x, -A) >= -1; x @ A @ x <= 1; cp.quad_form(x, 0 * A) <= p[0]
cp.quad_form(cp.abs(x), A) <= 1; cp.quad_form(w, H) <= 1; cp.quad_form(w, A) <= 1
cp.quad_form(x, sparse.diags_array(C**2)) <= 1; sparse.csr_array(A) @ x <= 1
cp.multiply(sparse.csr_array(A), S) <= 1; cp.matrix_frac(x, A) <= 1; cp.matrix_frac(x, S) <= 1
cp.quad_over_lin(x, p[0]) <= 1; cp.sum_squares(w - 1j) <= 4; cp.norm(H @ w) <= 1; cp.abs(w) <= p
cp.sum_largest(x, 2) <= 1; cp.dotsort(x, [1, 2]) <= 1; cp.tv(x) <= 1; cp.cummax(x) <= C; cp.std(x) <= 1
cp.cumsum(x) <= 1; cp.ptp(x) <= 1; cp.cvar(x, 0.5) <= 1; cp.convolve(C, x) <= 1; cp.diff(x) == 0.1
cp.kron(A, S) <= 1; cp.norm(S, axis=0) <= 1; cp.mixed_norm(S, 2, 1) <= 1; cp.upper_tri(S) == 0
cp.lambda_max(S) <= 1; cp.lambda_min(A - S) >= 0; cp.lambda_sum_largest(S, 2) <= 1
cp.sigma_max(S) <= 1; cp.normNuc(S) <= 1; cp.log_det(A - S) >= 0; cp.tr_inv(A - S) <= 4
cp.von_neumann_entr(A - S) >= 0.1; cp.lambda_max(W) <= 1; cp.log_det(H - W) >= 0; W << H
cp.real(cp.trace(H @ W)) <= 1; cp.norm(W, "fro") <= 1; w == 1j * x + p; cp.real(x) <= 1
cp.SOC(p[0], x); cp.SOC(p, S, axis=1); cp.ExpCone(x, p, 2 - x); cp.NonNeg(1 - x); cp.Zero(x - 0.5)
cp.PowCone3D(p, 2 - x, x, 0.3); cp.PowConeND(2 - x, p[0], np.full(3, 1 / 3))
cp.RSOC(p[0], 2 - x[0], x); cp.huber(x, 0.3, t=p[0] + 0.1) <= 0.5
cp.perspective(cp.sum_squares(x), t) <= 1
cp.suppfunc(u, [cp.norm(u) <= 1])(x) <= 1; cp.transforms.indicator([x <= 1]) <= 0
cp.perspective(cp.inv_pos(3 - p[0]), t) <= 0.8; cp.transforms.indicator([cp.sqrt(2 - x) >= 1]) <= 0
partial_optimize(cp.Problem(cp.Minimize(cp.norm(u)), [u >= x]), [u]) <= 1
cp.diag(cp.Variable((3, 3), diag=True)) == x; cp.Variable(3, bounds=[0, 1]) == x
cp.Variable((3, 3), PSD=True) == A - S; cp.sum(cp.reshape(cp.hstack([x, p]), (3, 1, 2), "C")) <= 1
"""
CVXPY_REFUSED = """
cp.FiniteSet(x, [0, 1]); cp.ceil(x) <= 1; cp.prod(p) <= 1; cp.length(x) <= 2; x[0] / p[0] <= 1
cp.quad_form(x, np.diag([1, 1, -1e-12])) <= 1; cp.quad_form(x, 1e-12 * A) >= 1e-12; x**3 <= 1
x**-2 <= 1; (cp.abs(x) - 1)**3 <= 1; cp.quad_form(x, cp.psd_wrap(np.diag(C))) <= 1
cp.quantum_rel_entr(S, A) <= 1; cp.perspective(cp.quad_form(x, 1e-12 * A), t) <= 1
cp.Variable(boolean=True) >= x; cp.transforms.indicator([x**3 <= 1]) <= 0; cp.pf_eigenvalue(S) <= 1
cp.transforms.indicator([cp.sqrt(1e-17 + p) >= x]) <= 0
"""
PICOS = """
abs(x) <= 1; abs(x)**2 <= p[0]; abs(w) <= 1; (x | x) <= 1; x.T * A * x <= 1 - x[0]; x[0]**2 <= -1 + p[0]
p[0] * p[1] >= 1; p[0] * (p[1] - x[0]) >= 1; abs(x)**2 <= p[0] * p[1]; x[0]**2 <= p[0]**2
x[0]**2 + x[1]**2 + 1 <= p[0] * p[1]; x[0]**4 <= 1; x[0]**6 <= 1; p[0]**3 <= 1 - x[0]; p[0]**1.5 <= 1; p[0]**1.123 <= 1
p[0]**-1 <= 1 - x[0]; p[0]**0.5 >= x[0]; pc.geomean(2 - x) >= 1; pc.Norm(x, 3) <= 1; pc.Norm(x, 1) <= 1
pc.Norm(x, float("inf")) <= 1; pc.Norm(p, 0.5) >= 1 + x[0]; pc.Norm(S, 2, 1) <= 1; pc.log(p[0]) >= x[0]
pc.exp(x[0]) <= 1; pc.sumexp(x) <= 4; pc.lse(x) <= 2; pc.Entropy(p) >= 0.1; pc.kldiv(p, 2 - x) <= 1
pc.max(x) <= 1; pc.sum_k_largest(x, 2) <= 1; pc.max([abs(x), x[0]**2]) <= 1; abs(x) + x[0]**2 <= 1
pc.log(p[0]) + pc.log(2 - x[0]) >= 0; pc.lambda_max(S) <= 1; pc.sum_k_largest_lambda(S, 2) <= 1
pc.SpectralNorm(S) <= 1; pc.NuclearNorm(S) <= 1; pc.DetRootN(A - S) >= 1; pc.PowerTrace(S, 2) <= 1
pc.PowerTrace(A - S, 0.5) >= 2; W << H; w == 1j * x + p; (W | H).real <= 1; x << pc.Ball(1, 3)
p << pc.Simplex(1); x << pc.Ellipsoid(3, A); x << pc.soc(); (p[0] // p[1] // x) << pc.rsoc()
(2 // p[0] // x[0]) << pc.expcone(); (x // p) << pc.ProductCone(pc.soc(3), pc.NonnegativeOrthant(3))
(0.2 * ball + 1 | x) <= 1; abs(x + 0.2 * ball) <= 1; (scenario | x) <= 1
"""
PICOS_REFUSED = """
x[0] * x[1] >= 1; x[0]**2 <= x[1]**2; abs(x)**2 <= x[0] * p[0]; x[0]**3 <= 1; x[0]**-1 <= 1
pc.Norm(x, 0.5) >= 1; pc.PowerTrace(S, 3) <= 1; abs(x) + x[0]**3 <= 1; pc.max([x[0]**3, x[1]]) <= 1
x[0] * x[1] <= 1; x[0]**2 >= 1; x[0]**2 - 1e-17 * x[1]**2 <= 1; pc.quantentr(S) >= 0
p[0]**np.pi <= 1; p[0]**(1 / np.e) >= x[0]; pc.Norm(x, 2**0.5) <= 1; abs(x) + p[0]**np.e <= 1
pc.PowerTrace(S, -2) <= 9; pc.PowerTrace(x[0] * A, -1) <= 9; pc.PowerTrace(A - p[0] * A, -1) <= 9
"""


def cases(text):
    return [case.strip() for line in text.splitlines() for case in line.split(";") if case]


def cvxpy_model(case):
    from cvxpy.transforms.partial_optimize import partial_optimize
    from scipy import sparse

    x, p, t = cp.Variable(3, name="x"), cp.Variable(3, nonneg=True), cp.Variable(nonneg=True)
    w, u = cp.Variable(3, complex=True), cp.Variable(3)
    real, hermitian = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), hermitian=True)
    names = locals() | {"S": real, "W": hermitian, "sparse": sparse}
    try:
        constraint = eval(case, globals(), names | {"partial_optimize": partial_optimize})
    except (AttributeError, TypeError):
        pytest.skip("this CVXPY lacks it")
    point = C @ x + cp.sum(p) + cp.trace(A @ real) + t
    limits = [cp.abs(x) <= 2, p <= 2, cp.abs(real) <= 2, t <= 2]
    if "w" in case or "W" in case:
        point += cp.real(cp.sum(w) + cp.trace(H @ hermitian))
        limits += [cp.abs(w) <= 2, cp.abs(hermitian) <= 2]
    return point, [constraint, *limits]


def picos_model(case):
    pc = pytest.importorskip("picos")
    x, p = pc.RealVariable("x", 3, lower=-2, upper=2), pc.RealVariable("p", 3, lower=0, upper=2)
    w, real = pc.ComplexVariable("w", 3), pc.SymmetricVariable("S", 3)
    hermitian = pc.HermitianVariable("W", 3)
    ball = pc.uncertain.UnitBallPerturbationSet("u", 3).parameter
    scenario = pc.uncertain.ScenarioPerturbationSet("s", list(A), compute_hull=False).parameter
    names = locals() | {"S": real, "W": hermitian, "A": pc.Constant(A), "H": pc.Constant(H)}
    point = (C | x) + pc.sum(p) + (real | A) + (pc.sum(w) + (hermitian | H)).real
    limits = [abs(real) <= 2, abs(w) <= 2, abs(hermitian) <= 2]
    return point, [eval(case, names | {"ball": ball, "scenario": scenario, "np": np}), *limits]


def assert_reaches(point, constraints, optimum):
    region = pickle.loads(pickle.dumps(ConvexModel(point, constraints, -200)))
    ray = Ray([-200], [200], [-200])
    projection = region.project(ray)
    assert projection.member.x[0] == pytest.approx(optimum, abs=1e-3)
    assert ray.at(projection.outer)[0] == pytest.approx(optimum, abs=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", cases(CVXPY))
def test_cvxpy_construct_gives_cvxpys_optimum(case):
    point, constraints = cvxpy_model(case)
    # CVXPY itself keeps the first positive, cannot compile the second, and rounds the third.
    plain = case.replace("(x - 1)**6", "cp.abs(x - 1)**6").replace("cp.real(x)", "x")
    plain = plain.replace("2**0.5])", "2**0.5], 2**20)")
    twin, twins = cvxpy_model(plain)
    assert_reaches(point, constraints, cp.Problem(cp.Maximize(twin), twins).solve(cp.CLARABEL))


@pytest.mark.parametrize("case", cases(PICOS))
def test_picos_construct_gives_picos_optimum(case):
    point, constraints = picos_model(case)
    problem = pytest.importorskip("picos").Problem()
    problem.set_objective("max", point)
    problem.add_list_of_constraints(constraints)
    problem.solve(solver="qics", primals=True)
    assert_reaches(point, constraints, problem.value)


@pytest.mark.parametrize(
    ("model", "case"),
    [(cvxpy_model, case) for case in cases(CVXPY_REFUSED)]
    + [(picos_model, case) for case in cases(PICOS_REFUSED)],
)
def test_what_a_layer_would_change_is_refused_briefly(model, case):
    point, constraints = model(case)
    with pytest.raises(InputError, match=r"^constraints") as refusal:
        ConvexModel(point, constraints, -200)
    assert len(str(refusal.value)) < 400
