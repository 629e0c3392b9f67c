"""A HAP with many antennas, each with its own amplifier, at a gap of 1e-3. Times are CPU time."""

import argparse
import itertools
import resource
import time

import numpy as np
from relay_networks import array_network
from relay_reference import faults

from wpr_plugins import solve

# Relays, antennas, and the seconds that the slowest solve may take.
SIZES = [(3, 16, 5), (3, 64, 5), (3, 256, 5), (4, 64, 20)]


def solved(relays, antennas, draws, limit):
    cases = itertools.product(draws, ("linear", "logistic"), (0.0, 0.1), ("ts", "ps"))
    for seed, kind, errors, scheme in cases:
        network, started = array_network(seed, relays, antennas, kind, errors), time.process_time()
        result = solve(network, scheme, rtol=1e-3, time_limit=limit)
        seconds = time.process_time() - started
        assert faults(network, result) == []
        yield result.proven, seconds, result.counts["conic_solves"]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args(argv)
    draws, is_met = range(args.first_seed, args.first_seed + args.draws), True
    print("| Relays | Antennas | Proven | Median time | Most | Most conic solves |")
    print("|--:|--:|--:|--:|--:|--:|")
    for relays, antennas, target in SIZES:
        proven, seconds, solves = np.array(list(solved(relays, antennas, draws, 4 * target))).T
        is_met &= bool(proven.all() and seconds.max() < target)
        print(
            f"| {relays} | {antennas} | {proven.sum():g} of {len(proven)} "
            f"| {np.median(seconds):.2f} s | {seconds.max():.1f} s | {solves.max():g} |",
            flush=True,
        )
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB.")
    return int(not is_met)


if __name__ == "__main__":
    raise SystemExit(main())
