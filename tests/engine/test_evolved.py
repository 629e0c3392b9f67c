"""What `attrs.evolve` carries over to a problem that it was not made for."""

import pickle

import attrs
import numpy as np
import pytest
from engine.toys import Ball, MembershipSet, assert_solved, in_ball, linear

import monoopt
from monoopt import InputError, Member, Options, Problem

ROUGH = Options(rtol=1e-2)


class Tangent(monoopt.Bounder):
    """True for `linear` on the unit ball."""

    def bound(self, boxes, value):
        return np.minimum(linear(boxes.upper), 5**0.5)


def doubled(points):
    return 2 * linear(points)


@pytest.mark.parametrize(
    "change",
    [{"objective": doubled}, {"normal": Ball(2.0)}, {"minimize": True}, {"integer": True}],
    ids=lambda change: next(iter(change)),
)
def test_a_bounder_is_refused_in_another_problem(change):
    evolved = attrs.evolve(Problem(linear, 0, [1, 1], normal=in_ball, bounder=Tangent()), **change)
    for problem in (evolved, attrs.evolve(evolved, upper=[2, 2])):
        with pytest.raises(InputError, match=rf"^bounder: .*another {next(iter(change))}"):
            monoopt.solve(problem)


def test_a_bounder_stays_with_its_problem_and_can_be_left_behind():
    problem = Problem(linear, 0, [1, 1], normal=in_ball, bounder=Tangent())
    copy = pickle.loads(pickle.dumps(attrs.evolve(problem, upper=[2, 2])))
    assert_solved(monoopt.solve(copy, options=ROUGH), 5**0.5)
    other = attrs.evolve(attrs.evolve(problem, objective=doubled), bounder=None)
    assert_solved(monoopt.solve(other, options=ROUGH), 2 * 5**0.5)


@pytest.mark.parametrize("change", [{"objective": doubled}, {"upper": [2, 2]}])
def test_a_polytope_is_refused_in_another_problem(change):
    problem = Problem(linear, 0, [1, 1], normal=Ball(), polytope=pytest.fail)
    with pytest.raises(InputError, match=r"^polytope: .*polytope=None"):
        monoopt.solve(attrs.evolve(problem, **change))


def test_a_start_is_not_trusted_in_another_set():
    problem = Problem(linear, 0, [1, 1], normal=Ball(2.0), start=Member([1, 1]))
    smaller = attrs.evolve(problem, normal=MembershipSet())
    assert_solved(monoopt.solve(smaller, options=ROUGH), 5**0.5)
    larger = monoopt.solve(attrs.evolve(problem, normal=Ball(3.0)))
    assert larger.history[0].value == 3
