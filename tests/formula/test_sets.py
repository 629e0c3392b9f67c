"""Formulas over set objects, and `algorithm="formula"` for problems in monotonic form."""

import formula_families as families
import numpy as np
import pytest

import monoopt
from monoopt import Answer, HalfSpace, InputError, Member, Verdict, maximize_formula
from monoopt.sets import Reflection

PRICES = np.array([1.0, 2.0, 2.0])


class Ball(monoopt.ConvexSet):
    def __init__(self, gives_members=True):
        self.gives_members = gives_members

    def separate(self, point):
        above = np.maximum(point, 0)
        if (norm := np.linalg.norm(above)) <= 1:
            return Answer(Verdict.INSIDE, Member(point, "inside"))
        member = Member(above / norm, "scaled") if self.gives_members else None
        return Answer(Verdict.OUTSIDE, member, [HalfSpace(above / norm, 1.0)])


class BallByMembership(monoopt.NormalSet):
    def contains(self, point):
        return bool(point @ point <= 1)


class Undecided(monoopt.ConvexSet):
    def separate(self, point):
        return Answer(Verdict.UNDECIDED)


def assert_proves(result, optimum):
    assert result.proven
    assert (
        min(result.value, result.bound) - 1e-9 <= optimum <= max(result.value, result.bound) + 1e-9
    )


def test_cuts_of_a_convex_set_close_the_gap_in_few_calls():
    result = maximize_formula(lambda x: PRICES @ x, 0, np.ones(3), normal=Ball())
    assert_proves(result, 3)
    assert result.design == "scaled"
    assert result.counts["oracle_calls"] < 30


def test_a_set_that_gives_only_cuts():
    result = maximize_formula(np.prod, 0, np.ones(3), normal=Ball(gives_members=False), rtol=1e-3)
    assert_proves(result, 3**-1.5)


@pytest.mark.parametrize(
    ("constraint", "optimum"),
    [(lambda x: x[0] >= 0.6, 0.6 + 0.8 * 8**0.5), (lambda x: x[0] == 2 * x[1], 7.2**0.5)],
)
def test_a_set_beside_constraints(constraint, optimum):
    result = maximize_formula(
        lambda x: PRICES @ x, 0, np.ones(3), constraints=constraint, normal=Ball()
    )
    assert result.proven
    assert result.value - 1e-7 <= optimum <= result.bound


def test_a_set_with_integers_and_a_set_that_leaves_nothing():
    result = maximize_formula(np.sum, 0, [1, 1], normal=Ball(), integer=[True, False])
    assert_proves(result, 1)
    assert maximize_formula(np.sum, 0.8, [1, 1], normal=Ball()).status == "infeasible"


def test_minimising_over_either_side():
    result = monoopt.minimize_formula(
        lambda x: PRICES @ x, -np.ones(3), 0, conormal=Reflection(Ball())
    )
    assert_proves(result, -3)
    result = monoopt.minimize_formula(lambda x: -PRICES @ x, 0, np.ones(3), normal=Ball())
    assert_proves(result, -3)


@pytest.mark.parametrize(("family", "size"), [("harvesters", 6), ("MISO", 2)])
def test_semidefinite_sets(family, size):
    result = families.make(family, size).solve()
    assert result.proven
    assert result.counts["oracle_calls"] < 80
    case = families.make(family, size)
    other = monoopt.maximize(
        case.objective, case.lower, case.upper, normal=case.normal, vectorized=False,
        iteration_limit=3,
    )  # fmt: skip
    assert other.value <= result.bound
    assert result.value <= other.bound


@pytest.mark.parametrize("integer", [False, True])
def test_undecided_answers_prune_nothing(integer):
    result = maximize_formula(np.sum, 0, [1, 1], normal=Undecided(), integer=integer)
    assert (result.status, result.x) == ("stalled", None)
    assert result.bound >= 2
    assert "undecided" in result.reason


def test_an_objective_that_falls_is_refused_over_a_set():
    with pytest.raises(InputError, match=r"^objective: is not monotonic.*constraints="):
        maximize_formula(lambda x: x[0] - x[1], 0, [1, 1], normal=Ball())


def resonance(x):
    """A peak on a rising line, too narrow for any spot check."""
    return x.sum() + 5 * np.exp(-1e4 * ((x[0] - 0.23) ** 2 + (x[1] - 0.41) ** 2))


class RelaxedBall(Ball, monoopt.Relaxation):
    pass


@pytest.mark.parametrize("solve", [maximize_formula, monoopt.minimize_formula])
@pytest.mark.parametrize(
    "sets",
    [
        {"normal": BallByMembership()},
        {"normal": RelaxedBall()},
        {"normal": Ball(), "conormal": Reflection(BallByMembership())},
    ],
)
def test_a_set_without_cuts_refuses_a_formula_that_is_not_proven_increasing(solve, sets):
    with pytest.raises(InputError, match=r"^objective: is not proven increasing.*constraints="):
        solve(resonance, 0, [1, 1], **sets)


def test_a_set_without_cuts_takes_an_increasing_formula_and_no_constraints():
    keywords = {"lower": 0, "upper": [1, 1], "normal": BallByMembership(), "rtol": 1e-2}
    assert_proves(maximize_formula(lambda x: np.log1p(x).sum(), **keywords), 2 * np.log1p(0.5**0.5))
    with pytest.raises(InputError, match=r"^constraints: can only be joined"):
        maximize_formula(np.sum, constraints=lambda x: x[0] <= 0.5, **keywords)


def test_problems_in_monotonic_form_are_traced_on_request():
    prices = np.arange(1.0, 13)
    sets = {
        "normal": lambda x: ((x * x).sum(axis=1) <= 1) & (x[:, 0] <= 0.9),
        "conormal": lambda x: x[:, 1] >= 0.01,
    }
    result = monoopt.maximize(lambda x: x @ prices, 0, np.ones(12), **sets, algorithm="formula")
    assert_proves(result, np.linalg.norm(prices))
    result = monoopt.minimize(
        lambda x: x @ [1, 2, 3], 1, [20] * 3, conormal=lambda x: x.prod() >= 100,
        integer=True, vectorized=False, algorithm="formula",
    )  # fmt: skip
    assert_proves(result, 26)
    problem = monoopt.Problem(
        lambda x: x @ PRICES, 0, [1] * 3, normal=Ball(), start=Member([0, 0, 1])
    )
    result = monoopt.solve(problem, "formula")
    assert_proves(result, 3)
    assert result.history[0].value == 2


def test_mixed_problems_are_traced_on_request():
    result = monoopt.minimize_mixed(
        lambda x, y: x[:, 0] ** 2 - 2 * y[:, 0] + x[:, 1], 0, [3, 3],
        constraint=lambda x, y: x[:, 1] - y[:, 0], algorithm="formula",
    )  # fmt: skip
    assert_proves(result, -0.25)
    with pytest.raises(InputError, match=r"^algorithm: 'formula' takes"):
        monoopt.maximize(lambda x: x[:, 0], 0, 1, normal=BallByMembership(), algorithm="formula")


def test_black_box_messages_point_to_formulas():
    with pytest.raises(InputError, match="maximize_formula"):
        monoopt.maximize(lambda x: -x[:, 0], 0, 1)
    result = monoopt.maximize(
        lambda x: x.sum(axis=1), 0, np.ones(9), normal=lambda x: (x * x).sum(axis=1) <= 1,
        time_limit=0.01,
    )  # fmt: skip
    assert "maximize_formula" in result.reason


def test_a_narrow_peak_beyond_a_models_constraints_is_not_reported():
    cp = pytest.importorskip("cvxpy")
    from monoopt.modelling import ConormalModel, ConvexModel

    x = cp.Variable(2)
    below = ConvexModel(x, [cp.sum(x) == 1, x >= 0], lower=0)
    above = ConormalModel(x, [cp.sum(x) == -1, x <= 0], upper=0)
    with pytest.raises(InputError, match=r"^objective: is not monotonic: it gives 5\.6"):
        maximize_formula(resonance, 0, [1, 1], normal=below)
    with pytest.raises(InputError, match=r"^objective: is not monotonic: it gives -5\.6"):
        monoopt.minimize_formula(lambda x: -resonance(-x), [-1, -1], 0, conormal=above)
    assert_proves(maximize_formula(lambda x: (3 * x - x**2).sum(), 0, [1, 1], normal=below), 2.5)
