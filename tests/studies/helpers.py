"""A toy study, and ways to run it."""

import csv
import json
import math
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from monoopt import InputError
from monoopt.plugins import build_registry
from monoopt.scenario import Scenario
from monoopt.studies import SweepResults, sweep

TOY = Path(__file__).with_name("toy.py")
REGISTRY = build_registry(files=[TOY])


def study(draws=20, vary=None, cases=None, **keys):
    """By default 3 powers by 2 methods."""
    if vary is None:
        vary = {"link.power": ["1 mW", "0.01 W", "100 mW"], "method": ["exact", "half"]}
    table = {"draws": draws, "seed": 7, "vary": vary, "cases": cases}
    table = {key: value for key, value in table.items() if value is not None}
    return {"problem": "toy", "link": {"power": "1 mW"}, "sweep": table, **keys}


def true_rate(milliwatts, draw):
    gains = Scenario({}, draw=draw, seed=7).random().exponential(size=2)
    return math.log2(1 + milliwatts * gains.sum())


def run(scenario, out, **options):
    options.setdefault("workers", None if "scheduler" in options else 1)
    return sweep(scenario, out, **{"registry": REGISTRY, "progress": False, **options})


def table(file):
    with file.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def tables(folder):
    return [(folder / f"{name}.csv").read_bytes() for name in ("results", "summary", "curves")]


def stored(folder):
    try:
        return sum(1 for _ in SweepResults(folder).rows())
    except InputError:
        return 0


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def sweep_arguments(scenario, out, *more):
    file = out.with_suffix(".json")
    file.write_text(json.dumps(scenario))
    return ["sweep", str(file), "--out", str(out), "--plugin", str(TOY), *more]


@contextmanager
def process(*arguments, **options):
    """A Python process that is gone after the block."""
    with subprocess.Popen([sys.executable, *arguments], text=True, **options) as started:
        try:
            yield started
        finally:
            started.kill()
