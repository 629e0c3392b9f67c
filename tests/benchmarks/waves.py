"""Formulas with many sines, beside SCIP. All times are CPU times."""

import argparse
from functools import partial

from racing import race
from wave_families import TEST_FUNCTIONS, movable, standard

SEEDS = range(3)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without-scip", action="store_true")
    rows = [
        (name, size, [partial(standard, name, seed) for seed in SEEDS])
        for name, (_, size, *_) in TEST_FUNCTIONS.items()
    ]
    rows += [
        ("movable antennas", size, [partial(movable, *size, seed) for seed in SEEDS])
        for size in [(4, 3), (6, 4)]
    ]
    race(rows, not parser.parse_args().without_scip)
