"""One convex set, the unit ball, in each form that the engine takes."""

import numpy as np

import monoopt
from monoopt import Answer, HalfSpace, Member, Projection, Verdict


def in_ball(points):
    return (points**2).sum(axis=-1) <= 1


class MembershipSet(monoopt.NormalSet):
    def __init__(self, holds=in_ball):
        self.holds = holds
        self.asked = []

    def contains(self, point):
        self.asked.append(point)
        return bool(self.holds(point[None])[0])


class ProjectingSet(MembershipSet):
    def project(self, ray):
        if not self.holds(ray.at(0)[None])[0]:
            return Projection(None, 0.0)
        if self.holds(ray.at(1)[None])[0]:
            return Projection(Member(ray.at(1)), 1.0)
        inner, outer = 0.0, 1.0
        for _ in range(10):
            middle = (inner + outer) / 2
            inner, outer = (
                (middle, outer) if self.holds(ray.at(middle)[None])[0] else (inner, middle)
            )
        return Projection(Member(ray.at(inner)), outer)


class Ball(monoopt.ConvexSet):
    """Everything below the ball of `radius` around `centre`."""

    def __init__(self, radius=1.0, centre=0.0, gives_members=True):
        self.radius, self.centre, self.gives_members = radius, centre, gives_members
        self.asked = []

    def holds(self, points):
        return (np.maximum(points - self.centre, 0) ** 2).sum(axis=-1) <= self.radius**2

    def separate(self, point):
        self.asked.append(point)
        if self.holds(point):
            return Answer(Verdict.INSIDE, Member(point, "inside"))
        normal = np.maximum(point - self.centre, 0)
        normal /= np.linalg.norm(normal)
        member = Member(self.centre + normal * self.radius * (1 - 1e-12), "on the boundary")
        cut = HalfSpace(normal, self.radius * (1 + 1e-15) + (normal * self.centre).sum())
        return Answer(Verdict.OUTSIDE, member if self.gives_members else None, [cut])


# Every pairing of an algorithm with a form of the set that it takes: (algorithm, Ball -> set).
WAYS = {
    "brb": ("brb", lambda ball: ball.holds),
    "brb-costly": ("brb", lambda ball: MembershipSet(ball.holds)),
    "brb-convex": ("brb", lambda ball: ball),
    "polyblock": ("polyblock", lambda ball: ball.holds),
    "polyblock-costly": ("polyblock", lambda ball: MembershipSet(ball.holds)),
    "polyblock-projecting": ("polyblock", lambda ball: ProjectingSet(ball.holds)),
    "polyblock-convex": ("polyblock", lambda ball: ball),
    "textbook": (monoopt.Polyblock(shift=0.1), lambda ball: ProjectingSet(ball.holds)),
    "cuts": ("cuts", lambda ball: ball),
    "cuts-no-members": ("cuts", lambda ball: Ball(ball.radius, ball.centre, gives_members=False)),
}


def solve_on_ball(way, objective, lower, upper, ball=None, **keywords):
    """Maximise, and fail if anything is called outside the box or between whole values."""
    algorithm, form = WAYS[way]
    whole = np.broadcast_to(keywords.get("integer", False), np.broadcast(lower, upper).shape)

    def guarded(function):
        def call(points):
            assert np.all((lower <= points) & (points <= upper)), points
            assert np.all(points[..., whole] % 1 == 0), points
            return function(points)

        return call

    region = form(ball or Ball())
    keywords = {"rtol": 1e-2, "iteration_limit": 5000, **keywords}
    normal = guarded(region) if callable(region) else region
    result = monoopt.maximize(
        guarded(objective), lower, upper, normal=normal, algorithm=algorithm, **keywords
    )
    guarded(len)(np.reshape(getattr(region, "asked", []), (-1, len(whole))))
    return result


def assert_solved(result, optimum, rtol=1e-2, atol=0.0):
    slack = 1e-11 * abs(optimum)
    assert result.status == "optimal"
    assert result.value - slack <= optimum <= result.bound + slack
    assert result.gap <= atol + rtol * abs(result.value)


def linear(points):
    return points @ np.arange(1.0, points.shape[-1] + 1)
