"""How many variables each algorithm handles, on max Σ i·x_i over the unit ball."""

import argparse
import itertools

import numpy as np

import monoopt


def in_ball(x):
    return (x * x).sum(axis=-1) <= 1


class Membership(monoopt.NormalSet):
    def contains(self, point):
        return bool(in_ball(point))


class Projecting(Membership):
    def project(self, ray):
        if not in_ball(ray.at(0)):
            return monoopt.Projection(None, 0.0)
        inner, outer = (1.0, 1.0) if in_ball(ray.at(1)) else (0.0, 1.0)
        while outer - inner > 1e-3:
            middle = (inner + outer) / 2
            inner, outer = (middle, outer) if in_ball(ray.at(middle)) else (inner, middle)
        return monoopt.Projection(monoopt.Member(ray.at(inner)), outer)


class Convex(monoopt.ConvexSet):
    def separate(self, point):
        if in_ball(point):
            return monoopt.Answer("inside")
        nearest = point / np.linalg.norm(point)
        return monoopt.Answer("outside", monoopt.Member(nearest), [monoopt.HalfSpace(nearest, 1)])


ROWS = [
    ("vectorised function", in_ball, "brb"),
    ("vectorised function", in_ball, "polyblock"),
    ("membership", Membership(), "brb"),
    ("membership", Membership(), "polyblock"),
    ("projection", Projecting(), "polyblock"),
    ("half-spaces", Convex(), "cuts"),
    ("half-spaces", Convex(), "polyblock"),
]


def oracle_calls(normal, algorithm, rtol, time_limit):
    """The calls for 2, 3, ... variables, for as long as the search finishes."""
    for dim in itertools.count(2):
        weights = np.arange(1.0, dim + 1)
        problem = monoopt.Problem(weights.__rmatmul__, 0, np.ones(dim), normal=normal)
        result = monoopt.solve(
            problem, algorithm, monoopt.Options(rtol=rtol, time_limit=time_limit)
        )
        if result.status != "optimal":
            return
        yield result.counts["oracle_calls"]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=5, help="seconds per solve")
    parser.add_argument("--gaps", type=float, nargs="+", default=[1e-2, 1e-4])
    arguments = parser.parse_args(argv)
    print(f"The most variables solved within {arguments.time_limit:g} s.\n")
    print("| The set offers | Algorithm | Gap | Variables | Points asked about, from 2 variables |")
    print("|---|---|--:|--:|---|")
    for rtol, (form, normal, algorithm) in itertools.product(arguments.gaps, ROWS):
        calls = list(oracle_calls(normal, algorithm, rtol, arguments.time_limit))
        listed = "; ".join(f"{count:,}" for count in calls)
        print(f"| {form} | {algorithm} | {rtol:g} | {len(calls) + 1} | {listed} |", flush=True)


if __name__ == "__main__":
    main()
