"""Sets that are asked one point at a time: few calls, witnesses, doubts and relaxations."""

import itertools

import attrs
import numpy as np
import pytest
from engine.toys import Ball, MembershipSet, ProjectingSet, assert_solved, in_ball, linear

import monoopt
from monoopt import Answer, HalfSpace, Member, Verdict
from monoopt.testing import check_normal_set, check_result

every_algorithm = pytest.mark.parametrize("algorithm", ["brb", "polyblock", "cuts"])


@pytest.mark.parametrize("region", [Ball(), MembershipSet(), ProjectingSet()])
def test_the_toys_keep_the_contract(region):
    check_normal_set(region, [0, 0], [1, 1])


@pytest.mark.parametrize(
    ("make", "algorithm", "most"),
    [
        (Ball, "cuts", 12),
        (Ball, "polyblock", 12),
        (lambda: Ball(gives_members=False), "cuts", 30),
        (lambda: Ball(gives_members=False), "polyblock", 30),
        (ProjectingSet, "polyblock", 500),
        (MembershipSet, None, 1200),
    ],
)
def test_richer_answers_save_calls(make, algorithm, most):
    result = monoopt.maximize(linear, 0, np.ones(3), normal=make(), algorithm=algorithm, rtol=1e-2)
    assert_solved(result, np.sqrt(14))
    assert result.counts["oracle_calls"] <= most


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
def test_nothing_is_asked_that_earlier_answers_imply(algorithm):
    region = MembershipSet()
    result = monoopt.maximize(linear, 0, [1, 1], normal=region, algorithm=algorithm, rtol=1e-2)
    assert result.counts["oracle_calls"] == len(region.asked)
    for earlier, later in itertools.combinations(region.asked, 2):
        assert not (later <= earlier if in_ball(earlier) else later >= earlier).all()


@every_algorithm
def test_the_witness_comes_back(algorithm):
    result = monoopt.maximize(linear, 0, [1, 1], normal=Ball(), algorithm=algorithm, rtol=1e-2)
    assert result.design in ("inside", "on the boundary")


@attrs.frozen
class Saturating(monoopt.ConvexSet):
    """(v, -x, -t) with v² ≤ gain · x e / (x + e) and e = scale · t."""

    gain: float
    scale: float

    def separate(self, point):
        x, t = max(-point[1], 1e-12), max(-point[2], 1e-9)
        e = self.scale * t
        v = np.sqrt(self.gain * x * e / (x + e))
        slopes = self.gain / (2 * v) * np.array([e**2, x**2 * self.scale]) / (x + e) ** 2
        normal, member = np.array([1, *slopes]), Member([v, -x, -t])
        verdict = Verdict.INSIDE if v >= point[0] else Verdict.OUTSIDE
        return Answer(verdict, member, [HalfSpace(normal, normal @ member.x)])


@pytest.mark.parametrize("algorithm", ["polyblock", "cuts"])
@pytest.mark.parametrize(("gain", "scale"), [(1e2, 1), (1e8, 1e6), (1e3, 1e-6)])
def test_a_box_that_spans_many_decades(algorithm, gain, scale):
    def rate(points):
        return np.log2(1 + points[..., 0] ** 2 / (1 - points[..., 1])) / (2 - points[..., 2])

    x, t = np.meshgrid(np.geomspace(1e-8, 1e4, 600) * scale, np.geomspace(1e-6, 100, 600))
    optimum = rate(np.stack([np.sqrt(gain / (1 / x + 1 / (scale * t))), -x, -t], axis=-1)).max()
    lower, upper = [0, -1e4 * scale, -100], [np.sqrt(1e4 * gain * scale), 0, 0]
    region = Saturating(gain, scale)
    result = monoopt.maximize(rate, lower, upper, normal=region, algorithm=algorithm, rtol=1e-2)
    assert result.status == "optimal"
    assert result.value / 1.001 <= optimum <= result.bound
    assert result.counts["oracle_calls"] <= 30


class Doubtful(Ball):
    def __init__(self, doubts):
        super().__init__()
        self.doubts = doubts

    def separate(self, point):
        return Answer(Verdict.UNDECIDED) if self.doubts(point) else super().separate(point)


@every_algorithm
def test_a_set_that_never_decides_proves_nothing(algorithm):
    result = monoopt.maximize(
        linear, 0, [1, 1], normal=Doubtful(lambda _: True), algorithm=algorithm
    )
    assert (result.status, result.x, result.bound) == ("stalled", None, 3)


@every_algorithm
def test_doubt_near_the_optimum_never_prunes(algorithm):
    region = Doubtful(lambda point: point[1] > 0.7)
    result = monoopt.maximize(
        linear, 0, [1, 1], normal=region, algorithm=algorithm, iteration_limit=5000
    )
    assert result.status == "stalled"
    check_result(result, optimum=np.sqrt(5))


@every_algorithm
def test_occasional_failures_are_worked_around(algorithm):
    calls = itertools.count()
    region = Doubtful(lambda _: next(calls) % 3 == 0)
    result = monoopt.maximize(linear, 0, [1, 1], normal=region, algorithm=algorithm, rtol=1e-3)
    assert_solved(result, np.sqrt(5), rtol=1e-3)


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
def test_a_doubtful_conormal_set_neither_prunes_nor_admits(algorithm):
    class Unsure(monoopt.NormalSet):
        def contains(self, point):
            return Answer(Verdict.INSIDE if point[0] >= 0.8 else Verdict.UNDECIDED)

    result = monoopt.maximize(
        linear, 0, [1, 1], normal=in_ball, conormal=Unsure(), algorithm=algorithm, iteration_limit=6
    )
    assert result.x is None or result.x[0] >= 0.8
    assert result.bound >= np.sqrt(5)


@attrs.frozen
class UnderChord(monoopt.Relaxation):
    """The points under the convex curve y = (1 - x)², for x in an interval, and its chord."""

    left: float = 0.0
    right: float = 1.0
    can_branch: bool = True

    def separate(self, point):
        slope, height = 2 - self.left - self.right, (1 - self.left) ** 2
        x = np.clip(point[0], self.left, self.right)
        chord = HalfSpace([slope, 1], height + slope * self.left)
        cuts = [chord, HalfSpace([1, 0], self.right), HalfSpace([0, 1], height)]
        is_outside = any(cut.excludes(point) for cut in cuts)
        return Answer(
            Verdict.OUTSIDE if is_outside else Verdict.UNDECIDED,
            Member([x, (1 - x) ** 2]),
            cuts,
            relaxed=Member([x, chord.offset - slope * x]),
        )

    def branch(self, relaxed):
        middle = (self.left + self.right) / 2
        halves = [UnderChord(self.left, middle), UnderChord(middle, self.right)]
        return halves if self.can_branch else []

    def recover(self, relaxed):
        yield Member([0.34, 0.66**2], "recovered")


def area(points):
    return points.prod(axis=1)


def test_branching_closes_the_gap_of_a_relaxation():
    result = monoopt.maximize(area, 0, [1, 1], normal=UnderChord(), rtol=5e-3)
    assert_solved(result, 4 / 27, rtol=5e-3)
    check_result(result, optimum=4 / 27)


def test_a_growing_tree_is_searched_for_points_each_time_it_doubles(monkeypatch):
    searched = []

    def recover(self, relaxed):
        searched.append(self.right - self.left)
        yield from ()

    monkeypatch.setattr(UnderChord, "recover", recover)
    result = monoopt.maximize(area, 0, [1, 1], normal=UnderChord(), rtol=1e-4)
    assert result.proven
    assert 1 <= len(searched) <= np.log2(result.counts["nodes"] / 16)


def test_a_relaxation_that_cannot_branch_keeps_its_gap():
    result = monoopt.maximize(area, 0, [1, 1], normal=UnderChord(can_branch=False), rtol=1e-3)
    assert (result.status, result.design) == ("relaxation_gap", "recovered")
    assert result.bound == pytest.approx(1 / 4, rel=1e-3)


@pytest.mark.parametrize("algorithm", ["brb", "polyblock"])
def test_other_algorithms_never_report_a_relaxed_point(algorithm):
    result = monoopt.maximize(
        area, 0, [1, 1], normal=UnderChord(), algorithm=algorithm, iteration_limit=5000
    )
    assert result.status == "relaxation_gap"
    assert result.value <= 4 / 27 < 1 / 4 <= result.bound


def test_cuts_on_a_face_where_the_objective_is_flat():
    class Simplex(monoopt.ConvexSet):
        def separate(self, point):
            if point.sum() <= 1:
                return Answer(Verdict.INSIDE)
            return Answer(Verdict.OUTSIDE, cuts=[HalfSpace(np.ones(3), 1)])

    result = monoopt.maximize(lambda x: x.sum(1), 0, np.ones(3), normal=Simplex(), rtol=3e-3)
    assert_solved(result, 1, rtol=3e-3)


def test_children_start_from_their_parents_cuts():
    questions = []

    @attrs.frozen
    class Heir(UnderChord):
        inherited: tuple = ()
        given: list = attrs.Factory(list)

        def separate(self, point):
            questions.append((point, self.inherited))
            answer = super().separate(point)
            self.given.extend(answer.cuts)
            return answer

        def branch(self, relaxed):
            cuts = (*self.inherited, *self.given)
            return [Heir(half.left, half.right, inherited=cuts) for half in super().branch(relaxed)]

    result = monoopt.maximize(area, 0, [1, 1], normal=Heir(), rtol=1e-3)
    assert_solved(result, 4 / 27, rtol=1e-3)
    assert sum(bool(cuts) for _, cuts in questions) > 4
    assert not any(cut.excludes(point) for point, cuts in questions for cut in cuts)


def test_a_branch_below_one_that_keeps_a_gap_is_still_searched():
    @attrs.frozen
    class Part(monoopt.Relaxation):
        promised: float
        reached: float
        parts: tuple = ()

        def separate(self, point):
            cut = HalfSpace([1], self.promised)
            verdict = Verdict.OUTSIDE if cut.excludes(point) else Verdict.UNDECIDED
            return Answer(verdict, Member([self.reached]), [cut], relaxed=Member([self.promised]))

        def branch(self, relaxed):
            return self.parts

    lower = Part(0.8, 0.2, (Part(0.7, 0.7),))
    whole = Part(0.9, 0.1, (lower, Part(0.9, 0.5)))
    result = monoopt.maximize(lambda x: x[:, 0], 0, 1, normal=whole)
    assert (result.status, result.value) == ("relaxation_gap", 0.7)
    assert result.bound == pytest.approx(0.9, rel=1e-3)
