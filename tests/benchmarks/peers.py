"""monoopt against polyblocks' TreePOA: the same problems and tolerance, in the same run."""

import argparse
import importlib.util
import time

import numpy as np

import monoopt

RTOL, ATOL = 1e-2, 1e-6  # TreePOA's defaults.


def ball(dim, _):
    weights = np.arange(1.0, dim + 1)
    return monoopt.Problem(
        lambda x: x @ weights, 0, np.ones(dim), normal=lambda x: (x * x).sum(axis=1) <= 1
    )


def gp(dim, _):
    def normal(x):
        return x.sum(axis=1) ** 2 - (x * x).sum(axis=1) <= dim * (dim - 1)

    return monoopt.Problem(lambda x: x.prod(axis=1), 0, np.full(dim, 4.0), normal=normal)


def quadratic(dim, random):
    linear, matrix = random.random(dim), random.uniform(1, 2, (dim, dim))
    return lambda x: (x @ linear + ((matrix @ x.T) * x.T).sum(axis=0)) / dim


def net(dim, random):
    matrix, weights = random.random((16, dim)) / 16, random.random(16)
    offsets = random.uniform(-0.5, 0.5, (16, 1))
    return lambda x: weights @ np.maximum(0, matrix @ x.T + offsets)


def steps(dim, random):
    smooth = net(dim, random)
    return lambda x: np.round(smooth(x) / 0.02) * 0.02


def between_levels(draw):
    """Maximise f with g below and h above their levels near a random point."""

    def build(dim, random):
        f, g, h = (draw(dim, random) for _ in range(3))
        centre = random.random((1, dim))
        most, least = g(centre + 0.01)[0], h(centre - 0.01)[0]
        return monoopt.Problem(
            f, 0, np.ones(dim), normal=lambda x: g(x) <= most, conormal=lambda x: h(x) >= least
        )

    return build


FAMILIES = {
    "ball": ball,
    "gp": gp,
    "quadratic": between_levels(quadratic),
    "nets": between_levels(net),
    "steps": between_levels(steps),
}


def instances(family, dim, draws):
    count = 1 if family in ("ball", "gp") else draws
    return [FAMILIES[family](dim, np.random.default_rng([dim, draw])) for draw in range(count)]


def solve_ours(problem):
    result = monoopt.solve(problem, options=monoopt.Options(rtol=RTOL, atol=ATOL))
    assert result.status == "optimal", result
    return result


def solve_theirs(problem, time_limit):
    from polyblocks import TreePOA

    # TreePOA asks about points below the box, and is misled unless they are clipped.
    return TreePOA.solve(
        obj=problem.objective,
        x_l=problem.lower,
        x_u=problem.upper,
        ub_oracle=lambda x: problem.normal(np.maximum(x, 0)),
        lb_oracle=problem.conormal,
        eps_obj_rel=RTOL,
        eps_obj_abs=ATOL,
        time_limit=time_limit,
    )


def timed(solve, *arguments):
    """The least CPU time of up to five runs, with fewer for slow ones, and the answer."""
    times = []
    while len(times) < 5 and sum(times) < 0.2:
        started = time.process_time()
        answer = solve(*arguments)
        times.append(time.process_time() - started)
    return min(times), answer


def compare(family, dim, arguments):
    ours = theirs = unfinished = 0
    problems = instances(family, dim, arguments.draws)
    for problem in problems:
        our_time, result = timed(solve_ours, problem)
        time_limit = max(1.0, arguments.patience * result.seconds)
        their_time, solution = timed(solve_theirs, problem, time_limit)
        assert solution.obj <= result.bound + 1e-12, "TreePOA found a point above our bound"
        ours, theirs = ours + our_time, theirs + their_time
        unfinished += not solution.success
    over = "over " if unfinished else ""
    return (
        f"| {family} | {dim} | {len(problems)} | {1e3 * ours / len(problems):.1f} "
        f"| {over}{1e3 * theirs / len(problems):.1f} | {unfinished} | {over}{theirs / ours:.1f} |"
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 3, 4, 5])
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--draws", type=int, default=5, help="instances of each random family")
    parser.add_argument(
        "--patience", type=float, default=13, help="stop TreePOA at this many times our time"
    )
    parser.add_argument("--slow", action="store_true", help="add gp at n=5, three minutes more")
    arguments = parser.parse_args(argv)
    if importlib.util.find_spec("polyblocks") is None:
        print("Skipped: this benchmark needs `pip install polyblocks`.")
        return
    solve_theirs(instances("quadratic", 3, 1)[0], 60)  # Compiles, which is not counted.
    print(f"Mean CPU time to a relative gap of {RTOL:g}.\n")
    print("| Family | n | Instances | monoopt (ms) | TreePOA (ms) | TreePOA timed out | Speed-up |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for family in arguments.families:
        for dim in arguments.dims:
            if arguments.slow or family != "gp" or dim < 5:
                print(compare(family, dim, arguments), flush=True)


if __name__ == "__main__":
    main()
