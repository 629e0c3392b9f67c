"""Formulas with determinants and inverses, which SCIP cannot state. All times are CPU times."""

import argparse
import resource
import sys
import time
from statistics import median

from matrix_families import OPTIMA, make

# The median seconds that each must stay within.
TARGETS = {
    ("sic_efficiency", 16, 8): 0.1,
    ("mmse_sum_rate", 8, 4): 0.5,
    ("mmse_efficiency", 8, 4): 1.5,
    ("mimo_interference", 8, 4): 1.5,
    ("sensor_selection", 40, 8): 1.5,
    ("mmse_sum_rate", 12, 4): 20.0,
}
ROUNDING = 1e-6  # Of the listed optima.


def solve(key, seed):
    """Seconds, tracing included, and nodes. The listed optimum must be reproduced."""
    case, started = make(*key, seed), time.process_time()
    result, optimum = case.solve(), OPTIMA[key][seed]
    seconds = time.process_time() - started
    assert result.proven, (key, seed)
    assert optimum - ROUNDING <= result.bound, (key, seed)
    assert result.value <= optimum + 1e-4 * abs(optimum), (key, seed)
    return seconds, result.counts["nodes"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also the sizes without a target")
    keys, missed = OPTIMA if parser.parse_args().all else TARGETS, []
    print("| Family | Size | Median of the seeds | Slowest | Median nodes |\n|---|---|--:|--:|--:|")
    for key in keys:
        times, nodes = zip(*(solve(key, seed) for seed in range(3)), strict=True)
        cells = key[0], key[1:], f"{median(times):.2f} s", f"{max(times):.2f} s"
        print("|", " | ".join(map(str, cells)), f"| {median(nodes):,} |", flush=True)
        if median(times) > TARGETS.get(key, float("inf")):
            missed.append(key)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nPeak memory: {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB.")
    sys.exit(f"over their targets: {missed}" if missed else 0)
