"""Sets that know whether they are normal or co-normal."""

import numpy as np
import pytest
from engine.toys import Ball, MembershipSet, linear

import monoopt
from monoopt import InputError
from monoopt.sets import Reflection


def test_a_convex_model_is_refused_as_conormal():
    cp = pytest.importorskip("cvxpy")
    from monoopt.modelling import ConvexModel

    x = cp.Variable(2)
    region = ConvexModel(x, [cp.geo_mean(x) >= 1, x <= 5], lower=0)
    with pytest.raises(InputError, match=r"^conormal: "):
        monoopt.minimize(linear, 0, [6, 6], conormal=region)


def test_a_set_that_knows_its_side_is_refused_without_a_question():
    class Below(Ball):
        given_as = "normal"

    with pytest.raises(InputError, match=r"^conormal: got a Below.*ConormalModel"):
        monoopt.Problem(linear, 0, [1, 1], conormal=Below())


def test_a_reflection_is_refused_as_normal():
    with pytest.raises(InputError, match=r"^normal: got a Reflection.*conormal="):
        monoopt.maximize(linear, 0, [1, 1], normal=Reflection(Ball()))


@pytest.mark.parametrize("region", [Ball, MembershipSet])
def test_any_normal_set_is_found_out_as_conormal(region):
    with pytest.raises(InputError, match=r"^conormal: is not monotonic"):
        monoopt.minimize(linear, 0, [1, 1], conormal=region())


@pytest.mark.parametrize("algorithm", [None, "cuts", "polyblock"])
def test_a_minimisation_gets_the_cuts_of_a_reflected_set(algorithm):
    region = Reflection(Ball(centre=-2))
    result = monoopt.minimize(linear, 1, [2, 2], conormal=region, algorithm=algorithm)
    assert result.proven
    assert result.bound <= 6 - np.sqrt(5) <= result.value
    assert result.design == "on the boundary"
    assert result.counts["oracle_calls"] < 30


def test_a_reflection_also_limits_a_maximisation():
    above = Reflection(Ball(centre=-2))
    result = monoopt.maximize(
        linear, 0, [2, 2], normal=lambda x: x.sum(axis=1) <= 3, conormal=above, rtol=1e-2
    )
    assert result.value <= 5 <= result.bound
    assert result.proven


def test_a_reflection_that_answers_for_itself_is_not_unwrapped():
    class Narrowed(Reflection):
        def contains(self, point):
            return point[0] >= 1.9 and super().contains(point)

    region = Narrowed(Ball(centre=-2))
    assert monoopt.minimize(linear, 1, [2, 2], conormal=region, rtol=1e-2).x[0] >= 1.9
    with pytest.raises(InputError, match="'cuts' only maximises"):
        monoopt.minimize(linear, 1, [2, 2], conormal=region, algorithm="cuts")


@pytest.fixture
def models():
    """The constraints 3 <= sum(x) <= 4, as each kind of model."""
    cp = pytest.importorskip("cvxpy")
    from monoopt.modelling import ConormalModel, ConvexModel, FeasibilityModel

    x = cp.Variable(2)
    rules = [cp.sum(x) >= 3, cp.sum(x) <= 4, x >= 0, x <= 5]
    below = FeasibilityModel(lambda at: [x >= at, *rules])
    return ConvexModel(x, rules, lower=0), ConormalModel(x, rules, upper=5), below


@pytest.mark.parametrize("has_other_set", [False, True])
@pytest.mark.parametrize("kind", ["", "_formula", "_mixed"])
def test_a_model_is_refused_where_the_search_moves_away_from_it(models, kind, has_other_set):
    normal, conormal, _ = models
    anything = (lambda x: linear(x) >= 0) if has_other_set else None
    with pytest.raises(InputError, match=r"^normal: a ConvexModel also holds.*constraints="):
        getattr(monoopt, f"minimize{kind}")(linear, 0, [5, 5], normal=normal, conormal=anything)
    with pytest.raises(InputError, match=r"^conormal: a ConormalModel also holds.*constraints="):
        getattr(monoopt, f"maximize{kind}")(linear, 0, [5, 5], normal=anything, conormal=conormal)


def test_a_model_is_refused_under_an_objective_that_falls(models):
    normal, conormal, _ = models
    with pytest.raises(InputError, match=r"^normal: .*mixed-monotonic"):
        monoopt.maximize_mixed(lambda x, y: -linear(y), 0, [5, 5], normal=normal)
    with pytest.raises(InputError, match=r"^conormal: .*mixed-monotonic"):
        monoopt.minimize_mixed(lambda x, y: -linear(y), 0, [5, 5], conormal=conormal)
    with pytest.raises(InputError, match=r"^objective: is not monotonic"):
        monoopt.maximize(lambda x: -linear(x), 0, [5, 5], normal=normal, algorithm="formula")


def test_the_points_below_a_model_can_limit_a_minimisation_but_not_alone(models):
    *_, below = models
    with pytest.raises(InputError, match=r"^normal: .*lower corner.*ConormalModel"):
        monoopt.minimize(linear, 0, [5, 5], normal=below)
    result = monoopt.minimize(
        linear, 0, [1, 2], normal=below, conormal=lambda x: x[:, 1] >= 1, integer=True
    )
    assert result.proven
    assert result.bound <= 2 <= result.value
