"""Seeded random formulas of all operations and scales, against dense sampling."""

import argparse
import sys
from collections import Counter

import random_formulas
import random_integers

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--formulas", type=int, default=10_000)
parser.add_argument("--unlimited", action="store_true", help="make some limits infinite or huge")
parser.add_argument("--choices", action="store_true", help="use choices, jumps and tables")
parser.add_argument("--curves", action="store_true", help="use sines and special functions too")
parser.add_argument("--integers", action="store_true", help="use whole numbers that need cuts")
options, outcomes = parser.parse_args(), Counter()
operations = random_formulas.WITH_CHOICES if options.choices else random_formulas.ALL_OPERATIONS
operations = operations + 2 * random_formulas.CURVES if options.curves else operations
for seed in range(options.formulas):
    try:
        if options.integers:
            random_integers.check(seed)
            outcomes["optimal"] += 1
        else:
            outcomes[random_formulas.check(seed, operations, is_boxed=not options.unlimited)] += 1
    except Exception as error:
        outcomes["false or crashed"] += 1
        print(f"Seed {seed}: {error!r}", flush=True)
print("| Outcome | Formulas |\n|---|--:|")
for outcome, count in outcomes.most_common():
    print(f"| {outcome} | {count:,} |")
sys.exit(bool(outcomes["false or crashed"]))
