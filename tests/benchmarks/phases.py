"""Reflecting surfaces and multicast beams, beside SCIP. All times are CPU times."""

import argparse
from functools import partial
from statistics import median

import racing
import random_phases
from phase_families import OPTIMA, multicast, ris_gain, ris_max_min, ris_sum_rate

SEEDS = range(3)
# The seconds that the median of the seeds should stay within.
TARGETS = {
    (ris_max_min, (64, 2, 0)): 0.1,
    (ris_max_min, (64, 2, 1)): 0.3,
    (ris_sum_rate, (64, 2, 0)): 0.3,
    (multicast, (4, 16)): 0.3,
    (ris_max_min, (64, 4, 0)): 1.5,
    (multicast, (8, 8)): 1.5,
    (ris_max_min, (64, 4, 2)): 20,
    (ris_gain, (16, 4, 0)): 20,
    (multicast, (8, 16)): 20,
}


def row(family, size, scip_seconds):
    """Solve each seed, check its known optimum, and return the cells of the table."""
    racing.LIMIT = 60.0
    runs = [racing.ours(partial(family, *size, seed)) for seed in SEEDS]
    for (_, result), optimum in zip(runs, OPTIMA[family, size], strict=True):
        assert result.bound >= optimum - 1e-6, "a false bound"
        assert not result.proven or result.value >= optimum * (1 - 1.1e-4), "a missed optimum"
    times, nodes = [run[0] for run in runs], median(run[1].counts["nodes"] for run in runs)
    cells = [f"`{family.__name__}{size}`", racing.show(median(times)), racing.show(max(times))]
    cells += [f"{nodes:,}", racing.show(TARGETS[family, size]) if (family, size) in TARGETS else ""]
    if scip_seconds:
        racing.LIMIT, case = scip_seconds, family(*size, 0)
        cells.append(racing.show(racing.scip(case, case.objective, case.excess)[0]))
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scip-seconds", type=float, default=5.0, help="0 leaves SCIP out")
    parser.add_argument("--all", action="store_true", help="add the sizes without a target")
    parser.add_argument("--fuzz", type=int, metavar="SEEDS", help="check random problems instead")
    options = parser.parse_args()
    if options.fuzz:
        closed = sum(map(random_phases.check, range(options.fuzz)))
        denied = sum(map(random_phases.check_denied, range(options.fuzz)))
        print(f"No false bound. {closed} closed, and {denied} kept a best point that was denied.")
        return
    print("| Problem | Median | Slowest | Nodes | Target | SCIP |\n|---|--:|--:|--:|--:|--:|")
    for family, size in OPTIMA if options.all else TARGETS:
        print("|", " | ".join(row(family, size, options.scip_seconds)), "|", flush=True)


if __name__ == "__main__":
    main()
