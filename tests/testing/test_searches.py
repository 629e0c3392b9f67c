import math

import attrs
import numpy as np
import pytest

import monoopt
from monoopt import Bounder, MixedProblem, Options, Problem, Progress, Result, Status
from monoopt.plugins import ProblemFamily
from monoopt.testing import check_family, check_result, check_search

LOOSE = Options(rtol=1e-2)


def disc(radius=1.0, **keywords):
    return Problem(
        lambda x: x @ [0.6, 0.8], 0, [2, 2], normal=lambda x: (x**2).sum(1) <= radius**2, **keywords
    )


def result_with(steps, status=Status.STALLED):
    history = [Progress(index, 0.0, *step) for index, step in enumerate(steps)]
    value, bound = steps[-1]
    return Result(status=status, x=np.zeros(1), value=value, bound=bound, history=history)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (result_with([(0.5, 2), (0.4, 2)]), "value got worse"),
        (result_with([(0.5, 2), (0.5, 3)]), "bound got looser"),
        (result_with([(0.5, 2), (0.5, math.nan)]), "NaN"),
        (result_with([(0.5, 2), (0.5, 0.9)]), "do not enclose"),
        (result_with([(1.1, 2)]), "do not enclose"),
        (result_with([(0.5, 2)], Status.OPTIMAL), "the gap 1.5"),
        (result_with([(0.5, 2)], Status.INFEASIBLE), "infeasible, yet"),
    ],
)
def test_false_results_are_caught(result, message):
    with pytest.raises(AssertionError, match=message):
        check_result(result, optimum=1, options=LOOSE)


SOUND = {
    "disc": (disc(), 1),
    "integer": (disc(2, integer=True), 1.6),
    "one-by-one": (Problem(sum, 0, [1, 1], normal=lambda x: max(x) <= 0.5, vectorized=False), 1),
    "minimum": (
        Problem(lambda x: x.sum(1), 0, [4, 4], conormal=lambda x: x.prod(1) >= 1, minimize=True),
        2,
    ),
    "mixed": (MixedProblem(lambda x, y: (2 * x - y**2)[:, 0], 0, 3), 1),
    "empty": (disc(conormal=lambda x: x.sum(1) >= 3), -math.inf),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_searches_pass(name):
    problem, optimum = SOUND[name]
    result = check_search(problem, optimum=optimum, options=LOOSE)
    assert result.status == ("infeasible" if name == "empty" else "optimal")


def test_false_bound_is_caught_without_knowing_the_optimum():
    class Hasty(monoopt.Algorithm):
        def search(self, run):
            run.offer(monoopt.Member([1, 0]))
            yield 0.6
            return Status.STALLED

    with pytest.raises(AssertionError, match="beyond the bound"):
        check_search(disc(), algorithm=Hasty())


def test_infeasible_point_is_caught():
    class Careless(monoopt.Algorithm):
        def search(self, run):
            run.offer(monoopt.Member([2, 2]))
            yield 2.8
            return Status.STALLED

    with pytest.raises(AssertionError, match="is not feasible"):
        check_search(disc(), algorithm=Careless())


def test_bounder_that_cuts_too_deep_is_caught():
    class Deep(Bounder):
        def reduce(self, boxes, value):
            boxes.upper[:, 1] = boxes.lower[:, 1]

    with pytest.raises(AssertionError, match="beyond the bound"):
        check_search(Problem(lambda x: x @ [1, 1], 0, [1, 1], normal=Band(), bounder=Deep()))


class Band(monoopt.NormalSet):
    def contains(self, point):
        return point @ [2, 1] <= 1


@attrs.frozen
class Radius:
    radius: float


class Disc(ProblemFamily):
    name = "disc"
    template = 'problem = "disc"\nradius = 1.5'

    def load(self, scenario):
        return scenario.read(Radius)

    def solve(self, instance, settings):
        return monoopt.solve(disc(instance.radius), settings.algorithm, settings.options)


class Lenient(Disc):
    def load(self, scenario):
        return Radius(scenario.data["radius"])


class Deaf(Disc):
    def solve(self, instance, settings):
        return monoopt.solve(disc(instance.radius), options=Options(rtol=1e-6))


class Talkative(Disc):
    def check(self, instance, settings):
        print("checking")


class Unseeded(Disc):
    solves = 0

    def solve(self, instance, settings):
        self.solves += 1
        return super().solve(Radius(instance.radius + 1e-2 * self.solves), settings)


class NeedsAPoint(Disc):
    def report(self, instance, result):
        return {"design": {"norm": np.linalg.norm(result.x)}}


def test_sound_family_passes():
    assert check_family(Disc(), optimum=1.5).status is Status.OPTIMAL
    assert check_family(Disc(), {"problem": "disc", "radius": 1}, optimum=1).value > 0.999


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (Lenient, "unknown key was accepted"),
        (Deaf, "ignored the options"),
        (Talkative, "printed"),
        (Unseeded, "another answer"),
        (NeedsAPoint, "time_limit cannot be shown or saved"),
    ],
)
def test_faulty_families_are_caught(family, message):
    with pytest.raises(AssertionError, match=message):
        check_family(family())
