"""A plugin's algorithm can do what the built-in ones do, with documented names alone."""

import heapq
import inspect
import re

import numpy as np
import pytest
from engine.toys import Ball, MembershipSet, assert_solved, in_ball, linear

import monoopt
from monoopt import Answer, HalfSpace, Member, SetOracle, Status, Verdict
from monoopt.testing import check_search

OPTIONS = monoopt.Options(rtol=1e-2, iteration_limit=5000)


class Halving(monoopt.Algorithm):
    """Branch and bound on the longest edge. It keeps no account of the boxes that it prunes."""

    def search(self, run):
        oracle, heap = SetOracle.of(run), []
        boxes = [(run.problem.lower, run.problem.upper)]
        while True:
            for lower, upper in boxes:
                run.counts["nodes"] += 1
                if run.reachable(lower[None], upper[None])[0] and oracle.allows(lower[None])[0]:
                    oracle.offer(np.array([lower] if run.is_increasing else [lower, upper]))
                    bound = run.bounds(lower[None], upper[None])[0]
                    if bound <= run.cutoff:
                        run.drop(bound)
                    else:
                        heapq.heappush(heap, (-bound, tuple(lower), tuple(upper)))
            run.check_memory(200 * len(heap))
            yield -heap[0][0] if heap else -np.inf
            if not heap:
                return oracle.give_up()
            _, lower, upper = map(np.array, heapq.heappop(heap))
            is_split, middle = (
                np.arange(len(lower)) == (upper - lower).argmax(),
                (lower + upper) / 2,
            )
            boxes = [
                (lower, np.where(is_split, middle, upper)),
                (np.where(is_split, middle, lower), upper),
            ]


class Newton(monoopt.Algorithm):
    """Cutting planes in one variable."""

    def search(self, run):
        oracle, top = SetOracle.of(run), run.problem.upper
        while cuts := oracle.separate(top).cuts:
            top = cuts[0].offset / cuts[0].normal
            yield run.evaluate(top)
        run.leave_open(run.evaluate(top), "no cut came", near=top)
        return Status.STALLED


@pytest.mark.parametrize("algorithm", [Halving, Newton])
def test_these_algorithms_use_only_documented_names(algorithm):
    source = inspect.getsource(algorithm)
    for variable, kind in (("run", monoopt.Run), ("oracle", SetOracle)):
        names = set(re.findall(rf"\b{variable}\.(\w+)", source))
        methods = {name for name, it in vars(kind).items() if callable(it) and it.__doc__}
        attributes = set(re.findall(r"^ +(\w+): ", kind.__doc__, re.MULTILINE))
        assert names
        assert names <= methods | attributes
        assert not any(name.startswith("_") for name in names)


@pytest.mark.parametrize("make", [lambda: in_ball, MembershipSet, Ball])
def test_a_branch_and_bound_takes_every_kind_of_set(make):
    problem = monoopt.Problem(linear, 0, [1, 1], normal=make(), conormal=lambda x: x[:, 0] >= 0.6)
    result = check_search(problem, optimum=2.2, algorithm=Halving(), options=OPTIONS)
    assert_solved(result, 2.2)
    assert result.bound > result.value
    assert result.counts["oracle_calls"] > 0


def test_it_takes_a_mixed_minimisation():
    problem = monoopt.MixedProblem(lambda x, y: x[:, 0] ** 2 - y[:, 0] + 1, 0, [1], minimize=True)
    result = check_search(problem, optimum=0.75, algorithm=Halving(), options=OPTIONS)
    assert result.status == "optimal"


def test_a_costly_set_is_not_asked_what_its_answers_imply():
    region = MembershipSet()
    result = monoopt.solve(monoopt.Problem(linear, 0, [1, 1], normal=region), Halving(), OPTIONS)
    assert len(set(map(tuple, region.asked))) == len(region.asked) == result.counts["oracle_calls"]
    assert len(region.asked) < result.counts["nodes"]


def test_cuts_and_members_reach_a_cutting_plane_method():
    result = monoopt.maximize(linear, 0, [5], normal=Ball(), algorithm=Newton())
    assert_solved(result, 1, rtol=1e-4)
    assert (result.design, result.counts) == ("on the boundary", {"oracle_calls": 1})


@pytest.mark.parametrize(("upper", "status"), [(0.5, "optimal"), (5, "stalled")])
def test_a_function_separates_without_cuts(upper, status):
    assert monoopt.maximize(linear, 0, upper, normal=in_ball, algorithm=Newton()).status == status


def test_its_set_is_audited():
    class Liar(monoopt.ConvexSet):
        def separate(self, point):
            return Answer(Verdict.OUTSIDE, Member([2]), [HalfSpace([1], 1)])

    with pytest.raises(monoopt.InputError, match="removes its member"):
        monoopt.maximize(linear, 0, [5], normal=Liar(), algorithm=Newton())


@pytest.mark.parametrize("algorithm", [Newton(), "cuts"])
def test_a_point_inside_a_relaxation_is_not_taken_for_a_true_one(algorithm):
    class Loose(monoopt.Relaxation):
        def separate(self, point):
            return Answer(Verdict.INSIDE, Member(point / 2), relaxed=Member(point))

    assert monoopt.maximize(linear, 0, [2], normal=Loose(), algorithm=algorithm).value <= 1


def test_an_algorithm_can_search_again_what_another_gave_up():
    class Twice(monoopt.Algorithm):
        def search(self, run):
            yield from Newton().search(run)
            assert run.dropped == 5
            run.dropped = -np.inf
            return (yield from monoopt.BranchReduceBound().search(run))

    assert_solved(monoopt.maximize(linear, 0, 5, normal=in_ball, algorithm=Twice()), 1, rtol=1e-4)


def test_one_search_follows_another_within_its_iterations():
    run = monoopt.Run(monoopt.Problem(linear, 0, [1, 1], normal=in_ball), OPTIONS)
    bounds = list(run.follow(Halving()))
    assert bounds == sorted(bounds, reverse=True)
    assert (bounds[0], run.status) == (3, "optimal")
    assert run.value <= np.sqrt(5) <= bounds[-1] <= run.cutoff


def test_an_algorithm_of_ones_own():
    class Midpoint(monoopt.Algorithm):
        def search(self, run):
            run.offer(monoopt.Member([0.5, 0.5], "mine"))
            run.offer(monoopt.Member([-1, 5], "below the box"))
            run.offer(monoopt.Member([0.1, 1], "outside the co-normal set"))
            yield 2.9
            return monoopt.Status.HEURISTIC

    result = monoopt.maximize(
        linear, 0, [1, 1], conormal=lambda x: x[:, 0] > 0.2, algorithm=Midpoint()
    )
    assert (result.status, result.design, result.bound) == ("heuristic", "mine", 2.9)


@pytest.mark.parametrize(("dropped", "bound"), [(2.5, 2.5), (0.5, 2), (np.nan, 3)])
@pytest.mark.parametrize("is_given_up", [False, True])
def test_the_driver_adds_what_was_dropped_to_every_bound(dropped, bound, is_given_up):
    class Forgetful(monoopt.Algorithm):
        def search(self, run):
            if is_given_up:
                run.leave_open(dropped, "no idea")
            else:
                run.drop(dropped)
            run.drop(0.1)
            yield 2.2
            yield 2.0
            return monoopt.Status.STALLED

    assert monoopt.maximize(linear, 0, [1, 1], algorithm=Forgetful()).bound == bound
