"""Variables without limits: ordinary models close, and no bound rests on a guess."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from modelling.free_models import MODELS, polytope, weighted_covariance
from scipy import sparse

import monoopt
from monoopt import Verdict
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.conic import Cones
from monoopt.modelling import ConvexModel, FeasibilityModel
from monoopt.modelling._dual_geometry import holds_box
from monoopt.modelling._unlimited import enclosure
from monoopt.testing import Fault, FaultyBackend

X, Y, Z = (cp.Variable(name=name) for name in "xyz")

both = pytest.mark.parametrize(
    "model",
    [
        lambda constraints: ConvexModel(X, constraints, 0),
        lambda constraints: FeasibilityModel(lambda at: [*constraints, at[0] <= X]),
    ],
    ids=["convex", "feasibility"],
)


def first(points):
    return points[:, 0]


def level_of(point, constraints):
    return cp.Problem(cp.Maximize(cp.min(point)), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize("build", MODELS, ids=lambda build: build.__name__)
def test_ordinary_model_closes(build):
    point, constraints = build(np.random.default_rng(0))
    level, region = level_of(point, constraints), ConvexModel(point, constraints, 0)
    result = monoopt.maximize(lambda x: x.min(axis=1), 0, [50, 50], normal=region)
    assert result.proven
    assert result.value - 1e-6 <= level <= result.bound + 1e-6
    region = FeasibilityModel(lambda at: [*constraints, point >= at[0]])
    verdicts = [region.contains(np.array([share * level])).verdict for share in (0.999, 1.001)]
    assert verdicts == ["inside", "outside"]


def test_multipliers_of_exactly_zero_from_a_first_order_solver():
    pytest.importorskip("scs")
    region = ConvexModel(*weighted_covariance(np.random.default_rng(0)), 0, backend="scs")
    assert monoopt.maximize(lambda x: x.min(axis=1), 0, [30, 30], normal=region).proven


@both
@pytest.mark.parametrize("tilt", [1e-6, 1e-9, 1e-13, 2.3e-16])
def test_designs_far_away_are_never_ruled_out(model, tilt):
    for constraints, inside in [
        ([X <= Y - Z + 1, (1 + tilt) * Z >= Y, Z >= 0], 10.0),
        ([X <= Y - Z + 1, (1 + tilt) * Z >= Y], 10.0),
        ([X <= 1, Y >= Z + 1, (1 + tilt) * Z >= Y], 0.5),
        ([cp.norm(cp.hstack([Y, X])) <= Z + 1, (1 + tilt) * Y >= Z], 10.0),
    ]:
        answer = model(constraints).contains(np.array([inside]))
        assert answer.verdict is not Verdict.OUTSIDE
        assert not any(cut.excludes(np.array([inside])) for cut in answer.cuts)


@both
def test_terms_that_cancel_exactly_need_no_limits(model):
    result = monoopt.maximize(first, 0, [10], normal=model([X <= Y - Z + 1, Y <= Z, Z >= 0]))
    assert result.proven
    assert result.value <= 1 + 1e-12 <= result.bound + 1e-12


@pytest.mark.parametrize(("limit", "status"), [(None, "stalled"), (2, "iteration_limit")])
def test_open_gap_names_the_variables(limit, status):
    region = ConvexModel(X, [X <= Y - Z + 1, Y <= (1 + 3e-16) * Z], 0)
    result = monoopt.maximize(first, 0, [10], normal=region, iteration_limit=limit)
    assert (result.status, result.bound, result.assumptions) == (status, 10, ())
    assert result.value == pytest.approx(1, abs=1e-3)
    assert "no limit could be proven for x, y, z; give each" in result.reason


@pytest.mark.parametrize("fault", list(Fault))
def test_faulty_solver_never_cuts_off_a_design(fault):
    point, constraints = polytope(np.random.default_rng(0))
    level = level_of(point, constraints)
    region = ConvexModel(point, constraints, 0, backend=FaultyBackend(ClarabelBackend(), fault))
    for share in (0.999, 1.001, 2):
        cuts = region.separate(np.full(2, share * level)).cuts
        assert not any(cut.excludes(np.full(2, 0.99999 * level)) for cut in cuts)


def test_enclosure_holds_the_exact_multipliers():
    """With one column and two rows, all exact multipliers lie on one line."""
    column, y = np.array([[0.1], [-0.3]]), np.array([3 + 1e-9, 1.0])
    radii = enclosure(y, sparse.csr_array(column), Cones(nonnegative=2))
    residual = sum(Fraction(a) * Fraction(b) for a, b in zip(column[:, 0], y, strict=True))
    assert abs(residual) <= np.abs(column[:, 0]) @ radii <= 3e-10
    assert enclosure(np.array([1e-9, 1e-9]), sparse.csr_array(abs(column)), Cones(0, 2)) is None


@pytest.mark.parametrize(
    ("cones", "edge"),
    [
        (Cones(second_order=(3,)), [5, 3, -4]),
        (Cones(semidefinite=(2,)), [1, 2 * 2**0.5, 4]),
        (Cones(exponential=1), [-1, 0, np.exp(-1)]),
        (Cones(power=(0.25,)), [0.25, 0.75, -1]),
    ],
)
def test_box_is_held_only_if_it_stays_in_the_dual_cone(cones, edge):
    y = edge + 1e-6 * cones.interior()
    held = [holds_box(y, np.full(3, radius), cones).all() for radius in (1e-8, 1.01e-6)]
    assert held == [True, False]
    assert holds_box(np.zeros(3), np.zeros(3), cones).all()
    assert not holds_box(np.zeros(3), np.full(3, 1e-30), cones).all()
