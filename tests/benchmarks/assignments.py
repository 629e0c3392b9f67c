"""Assignment, time sharing and power control, beside SCIP. All times are CPU times."""

import argparse
import sys
from functools import partial
from statistics import median

import assignment_families as families
import racing

SEEDS = range(3)
# Each problem with the seconds within which every seed must close.
TARGETS = {
    (families.ofdma, 4, 32): 1,
    (families.ofdma, 4, 64): 3,
    (families.ofdma, 8, 64): 5,
    (families.offloading, 30): 1,
    (families.cell_free, 12): 1,
    (families.wpcn, 50): 10,
}


def row(family, *size, with_scip):
    """Print a problem's row, and return its slowest time."""
    makers = [partial(family, *size, seed) for seed in SEEDS]
    times, results = zip(*map(racing.ours, makers), strict=True)
    for make, result in zip(makers, results, strict=True):
        assert result.bound >= make().known * (1 - 1e-8), "the bound is below a known point"
    nodes = median(result.counts["nodes"] for result in results)
    cells = [family.__name__, size, *map(racing.show, (median(times), max(times))), f"{nodes:,}"]
    if with_scip:
        case = makers[0]()
        functions = case.rewritten or (case.objective, case.excess)
        cells.append(racing.show(racing.scip(case, *functions)[0]))
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return max(times)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without-scip", action="store_true")
    parser.add_argument("--limit", type=float, default=racing.LIMIT, help="seconds for a solve")
    arguments = parser.parse_args()
    racing.LIMIT = arguments.limit
    families.ofdma(2, 2, 0).solve()  # The first solve loads the kernel.
    print("| Family | Size | Median | Slowest | Median nodes | SCIP |\n|---|---|--:|--:|--:|--:|")
    missed = [
        problem
        for problem, target in TARGETS.items()
        if row(*problem, with_scip=not arguments.without_scip) >= min(target, racing.LIMIT)
    ]
    sys.exit(f"{len(missed)} problems missed their targets" if missed else 0)
