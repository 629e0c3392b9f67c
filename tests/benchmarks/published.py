"""The optima and times published with "Mixed Monotonic Programming for Fast Global Optimization".

That article is by B. Matthiesen, C. Hellings, E. A. Jorswieck and W. Utschick (arXiv:1910.07853).
Its data are not part of this project: pass the folder that holds sum_rate.json,
energy_efficiency.json and aloha.json.
"""

import argparse
import importlib.util
import json
import resource
import sys
import time
from pathlib import Path

import attrs
import numpy as np

import monoopt

TIGHT = 1e-6
STORAGE_ERROR = 2e-6  # The published values are stored in single precision.

# Their C++ solver's CPU seconds per instance, as measured once on the same kind of machine, and
# how many instances, from the first, that is the mean of.
CPP_SECONDS = {
    ("sum rate", 10): (0.028, 100),
    ("sum rate", 12): (0.15, 100),
    ("sum rate", 14): (0.59, 10),
    ("sum rate", 16): (13.6, 10),
    ("efficiency", 8): (0.235, 20),
}


def interference():
    """The example plugin, from the checkout if it is not installed."""
    if importlib.util.find_spec("monoopt_interference") is None:
        sys.path.append(str(Path(__file__).parents[2] / "examples" / "interference"))
    return importlib.import_module("monoopt_interference")


def network(data, size, index):
    parameters = data["parameters"]
    gains = np.array(data["channels"][index])[:size, :size]
    return interference().Network(
        gains=gains, noise_power=parameters["noise"], max_power=parameters["p_max"]
    )


def sum_rate(data, size, index):
    return interference().sum_rate_problem(network(data, size, index))


def efficiency(data, size, index):
    parameters = data["parameters"]
    return interference().efficiency_problem(
        network(data, size, index), parameters["p_circuit"], parameters["mu"]
    )


def aloha(data, size, index):
    results = data["results"][str(size)]
    capacity, least = np.array(results["c"][index]), np.array(results["r_min"][index])
    others = ~np.eye(size, dtype=bool)

    def rates(x, y):
        return capacity * x * np.stack([(1 - y.T[row]).prod(axis=0) for row in others]).T

    return monoopt.MixedProblem(
        lambda x, y: np.log(rates(x, y)).sum(axis=1),
        0,
        np.ones(size),
        constraint=lambda x, y: rates(x, y) - least,
        bounder=PricedRates(np.log(capacity), np.log(np.maximum(least, 1e-300))),
    )


@attrs.frozen
class PricedRates(monoopt.Bounder):
    """With a multiplier on each log-rate, ALOHA separates into terms a log x + b log(1 - x)."""

    log_capacity: np.ndarray
    log_least: np.ndarray

    def initial_state(self):
        return np.zeros(len(self.log_least))

    def bound(self, boxes, value):
        prices, bounds = boxes.state, np.inf
        for _ in range(4):
            weights = 1 + prices
            x = np.clip(weights / weights.sum(axis=1, keepdims=True), boxes.lower, boxes.upper)
            silence = np.log1p(-np.minimum(x, 1 - 1e-16))
            logs = self.log_capacity + np.log(np.maximum(x, 1e-300))
            logs += silence.sum(axis=1, keepdims=True) - silence
            slack = logs - self.log_least
            bounds = np.minimum(bounds, (logs + prices * slack).sum(axis=1))
            prices[:] = np.maximum(weights * np.exp(-np.clip(slack, -1, 1)) - 1, 0).clip(max=1e4)
        return bounds


PROBLEMS = {
    "sum rate": ("sum_rate.json", sum_rate),
    "efficiency": ("energy_efficiency.json", efficiency),
    "ALOHA": ("aloha.json", aloha),
}


def solve_all(name, data, size, count, tolerance, black_box=False):
    """CPU seconds and nodes per instance, and how many agree with the published optimum."""
    published = data["results"][str(size)]["objective"][:count]
    seconds = nodes = agreed = 0
    for index, optimum in enumerate(published):
        problem = PROBLEMS[name][1](data, size, index)
        problem = attrs.evolve(problem, bounder=None) if black_box else problem
        started = time.process_time()
        result = monoopt.solve(problem, options=monoopt.Options(rtol=0, atol=tolerance))
        seconds += time.process_time() - started
        nodes += result.counts["nodes"]
        least = optimum - STORAGE_ERROR - (tolerance if tolerance > TIGHT else 0)
        most = optimum + data["tolerance"]["value"] + STORAGE_ERROR
        is_bounded = result.bound >= optimum - STORAGE_ERROR
        agreed += result.status == "optimal" and least <= result.value <= most and is_bounded
    return seconds / len(published), nodes // len(published), agreed, len(published)


def reproduce(datasets, count):
    print("Published optima that are reproduced. Solved tightly, no value may be below theirs.\n")
    print("| Problem | Bound | Sizes | Gap | Agree | ms per instance at the largest size |")
    print("|---|---|---|--:|--:|--:|")
    rows = [("sum rate", True, 14), ("efficiency", True, 7)]
    rows += [(name, False, 20) for name in PROBLEMS]
    for name, black_box, largest in rows:
        if (data := datasets.get(name)) is None:
            continue
        sizes = sorted(size for size in map(int, data["results"]) if size <= largest)
        for gap in [data["tolerance"]["value"], *([] if black_box else [TIGHT])]:
            runs = [solve_all(name, data, size, count, gap, black_box) for size in sizes]
            agreed, total = sum(run[2] for run in runs), sum(run[3] for run in runs)
            print(
                f"| {name} | {'black box' if black_box else 'structured'} "
                f"| {sizes[0]} to {sizes[-1]} | {gap:g} | {agreed} of {total} "
                f"| {1e3 * runs[-1][0]:.0f} |",
                flush=True,
            )


def race(datasets):
    print("Mean CPU time per instance at their gap of 0.01. The C++ times are recorded figures.\n")
    print("| Problem | K | Instances | Bound | Nodes | monoopt (ms) | C++ (ms) | Speed-up |")
    print("|---|--:|--:|---|--:|--:|--:|--:|")
    for (name, size), (theirs, count) in CPP_SECONDS.items():
        for black_box in (True, False) if name in datasets else ():
            ours, nodes, agreed, total = solve_all(
                name, datasets[name], size, count, 0.01, black_box
            )
            assert agreed == total, f"{name} at K={size} does not match the published optima"
            print(
                f"| {name} | {size} | {total} | {'black box' if black_box else 'structured'} "
                f"| {nodes} | {1e3 * ours:.1f} | {1e3 * theirs:.0f} | {theirs / ours:.1f} |",
                flush=True,
            )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of the published data")
    parser.add_argument("--instances", type=int, default=10, help="per size; all is 50")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--only", choices=["optima", "times"])
    arguments = parser.parse_args(argv)
    if arguments.data is None:
        print("Skipped: this benchmark needs the folder of the published data.")
        return
    datasets = {
        name: json.loads((arguments.data / PROBLEMS[name][0]).read_text())
        for name in arguments.problems
    }
    if arguments.only != "times":
        reproduce(datasets, arguments.instances)
        print()
    if arguments.only != "optima":
        race(datasets)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nPeak memory: {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB.")


if __name__ == "__main__":
    main()
