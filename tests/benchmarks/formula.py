"""Formulas beside SCIP, which is given the same NumPy functions. All times are CPU times."""

import argparse
import resource
import sys
from pathlib import Path
from statistics import geometric_mean

import formula_families as families
from racing import ours, race, show

from monoopt.formula.loading import describe_kernel

SEEDS = 3
SIZES = {
    "ball": [5, 8, 12, 20],
    "sum rate": [10, 12, 16, 20],
    "efficiency": [6, 8, 10],
    "minimum rates": [4, 6, 8],
    "weighted efficiency": [4, 6, 8],
    "ALOHA": [4, 8],
    "sigmoid": [(10, 1), (20, 3), (50, 5)],
    "ratios": [(5, 3), (10, 6)],
    "polynomial": [4, 8],
    "exchanger": [8],
    "reliability": ["series", "bridge"],
}
OVER_SETS = {"harvesters": [6, 8, 12], "MISO": [3, 4]}
ONE_INSTANCE = {"ball", "exchanger", "reliability"}
STORAGE_ERROR = 2e-6  # The published values are stored in single precision.


def instances(family, size, folder):
    seeds = range(1 if family in ONE_INSTANCE else SEEDS)
    return [lambda seed=seed: families.make(family, size, seed, folder) for seed in seeds]


def over_sets(names):
    print("\n| Family | Size | Mean of the seeds | Slowest | Most oracle calls |")
    print("|---|---|--:|--:|--:|")
    for family, size in [(name, size) for name in names for size in OVER_SETS.get(name, ())]:
        times, results = zip(*map(ours, instances(family, size, None)), strict=True)
        calls = max(result.counts["oracle_calls"] for result in results)
        cells = family, size, show(geometric_mean(times)), show(max(times)), calls
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def reproduce(folder, count):
    print("| Published family | Sizes | Gap | Agree |\n|---|---|--:|--:|")
    for family, name in families.PUBLISHED.items():
        data = families.published(folder, name)
        theirs, sizes = data["tolerance"]["value"], sorted(map(int, data["results"]))
        for gap in (theirs, 1e-6):
            verdicts = []
            for size in sizes:
                for seed, optimum in enumerate(data["results"][str(size)]["objective"][:count]):
                    result = families.make(family, size, seed, folder).solve(rtol=0, atol=gap)
                    verdicts.append(
                        result.proven
                        and result.bound >= optimum - STORAGE_ERROR
                        and result.value <= optimum + theirs + STORAGE_ERROR
                    )
            cells = family, f"{sizes[0]} to {sizes[-1]}", gap, f"{sum(verdicts)} of {len(verdicts)}"
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of the published data")
    parser.add_argument("--families", nargs="+", choices=SIZES | OVER_SETS)
    parser.add_argument("--without-scip", action="store_true")
    parser.add_argument("--optima", type=int, metavar="N", help="only reproduce N optima a size")
    arguments = parser.parse_args()
    print(f"The kernel is {describe_kernel()}.")
    if arguments.optima:
        if arguments.data is None:
            parser.error("--optima needs the folder of the published data")
        reproduce(arguments.data, arguments.optima)
    else:
        names = arguments.families or [*SIZES, *OVER_SETS]
        sizes = [(name, size) for name in names for size in SIZES.get(name, ())]
        rows = [(name, size, instances(name, size, arguments.data)) for name, size in sizes]
        race(rows, not arguments.without_scip)
        over_sets(names)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nPeak memory: {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB.")


if __name__ == "__main__":
    main()
