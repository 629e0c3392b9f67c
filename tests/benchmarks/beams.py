"""Beams that enter only through powers, beside SCIP. All times are CPU times."""

import argparse
from functools import partial

import beam_families as families
from racing import race

SEEDS = range(3)
SIZES = {
    families.sum_rate: [(4, 4), (6, 6), (8, 8)],
    families.least_rate: [(8, 8)],
    families.efficiency: [(4, 4)],
    families.least_power: [(8, 8)],
    families.interference_channel: [(4, 4)],
    families.gain: [(64, 8)],
    families.secrecy: [(64, 8)],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=[family.__name__ for family in SIZES])
    parser.add_argument("--without-scip", action="store_true")
    arguments = parser.parse_args()
    rows = [
        (family.__name__.replace("_", " "), size, [partial(family, *size, seed) for seed in SEEDS])
        for family, sizes in SIZES.items()
        if family.__name__ in (arguments.families or [family.__name__])
        for size in sizes
    ]
    families.gain(4, 2, 0).solve()  # The first solve loads the kernel.
    race(rows, not arguments.without_scip)
