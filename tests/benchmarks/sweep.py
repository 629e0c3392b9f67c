"""How fast `monoopt sweep` is, what it adds to the solves, and how it grows with the rows.

Every time is that of the whole command, from the start of Python to the written tables. The
tables `functions` and `memory` are of `sweep_functions`.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from monoopt.studies import SweepResults

EXAMPLE = Path(__file__).parents[2] / "examples" / "study.toml"
POWERS = ["1 mW", "5 mW", "20 mW", "100 mW"]

COMMAND = """
import resource, sys
from monoopt.cli import main
try:
    main(sys.argv[1:])
finally:
    print(*(resource.getrusage(who).ru_maxrss for who in (0, resource.RUSAGE_CHILDREN)))
"""
# A plugin that times what a plain loop would do too: preparing each job, and solving it.
TIMED = """
import time
from monoopt.plugins import Job, hookimpl
from monoopt.studies.plan.grid import Point

clocks = {}

def timed(name, function):
    def call(*arguments):
        started = time.process_time()
        answer = function(*arguments)
        clocks[name] = time.process_time() - started
        if name == "solve":
            object.__setattr__(answer, "details", clocks)  # A copy would count as overhead.
        return answer
    return call

Point.prepare, Job.solve = timed("read", Point.prepare), timed("solve", Job.solve)

@hookimpl
def monoopt_problems():
    return []
"""
# Runs ROWS solves by `sweep_functions` or by joblib. Each takes 10 ms of CPU time, on any machine.
LOOP = """
import sys, time
import numpy as np

def solve(random, power):
    until = time.thread_time() + SECONDS
    value = power * random.exponential(size=4).sum()
    while time.thread_time() < until:
        sum(range(1000))
    return value

way, rows, SECONDS, out = sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), sys.argv[4]
powers, draws = [1, 5, 20, 100], rows // 4
if way == "joblib":
    from joblib import Parallel, delayed
    from joblib.externals.loky import get_reusable_executor

    def seeded(draw, power):
        return solve(np.random.default_rng([0, draw]), power)

    Parallel(2)(delayed(seeded)(draw, power) for draw in range(draws) for power in powers)
    get_reusable_executor(reuse=True).shutdown()  # Only ended workers count as CPU time.
else:
    from monoopt.studies import sweep_functions

    sweep_functions({"f": solve}, out, vary={"power": powers}, draws=draws, workers=2)
import resource
print(*(resource.getrusage(who).ru_maxrss for who in (0, resource.RUSAGE_CHILDREN)))
"""
# A process inherits its parent's peak memory, so a small one stands between.
LAUNCHER = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024


class Measured(NamedTuple):
    seconds: float
    main_megabytes: float
    worker_megabytes: float
    row_seconds: float
    statuses: Counter
    results: bytes


def study(rows):
    """Power splitting at three relays and three antennas, at the default gap."""
    data = tomllib.loads(EXAMPLE.read_text())
    table = {"draws": rows // len(POWERS), "vary": {"network.hap_power": POWERS}}
    return data | {"problem": "wpr-ps", "sweep": table}


def row_seconds(out):
    return sum(row.seconds for row in SweepResults(out).rows())


def measure(rows, workers):
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "study.json"), Path(folder, "out")
        file.write_text(json.dumps(study(rows)))
        launch = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, "-c", COMMAND]
        arguments = ["sweep", file, "--out", out, "--workers", str(workers)]
        started = time.perf_counter()
        done = subprocess.run([*launch, *arguments], capture_output=True, text=True, check=True)
        seconds = time.perf_counter() - started
        peaks = (int(peak) / MEGABYTE for peak in done.stdout.split()[-2:])
        statuses = Counter(row.status for row in SweepResults(out).rows())
        results = (out / "results.csv").read_bytes()
        return Measured(seconds, *peaks, row_seconds(out), statuses, results)


def cpu_seconds(*arguments):
    """Of a whole command, with its workers."""
    before = os.times()
    command = [sys.executable, "-m", "monoopt.cli", *map(str, arguments)]
    subprocess.run(command, capture_output=True, check=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def sweep_cpu(data, out, *flags):
    file = out.with_suffix(".json")
    file.write_text(json.dumps(data))
    return cpu_seconds("sweep", file, "--out", out, "--workers", 1, *flags)


def overhead(rows):
    """In CPU time, with the solves timed inside the same run, as the machine's speed drifts."""
    spent = []
    with tempfile.TemporaryDirectory() as folder:
        (plugin := Path(folder, "timed.py")).write_text(TIMED)
        for count in (len(POWERS), len(POWERS) + rows):
            out = Path(folder, str(count))
            whole = sweep_cpu(study(count), out, "--plugin", plugin)
            clocks = [row.result["details"] for row in SweepResults(out).rows()]
            spent.append([whole, *(sum(it[part] for it in clocks) for part in ("read", "solve"))])
    whole, reading, solving = (many - few for few, many in zip(*spent, strict=True))
    print(f"| {rows:,} PS solves at three relays | CPU time | Target |\n|---|---|---|")
    print(f"| Start-up, which the rest leaves out | {spent[0][0]:.1f} s | |")
    print(f"| The whole sweep | {whole:.1f} s | |")
    print(f"| Its solves | {solving:.1f} s | |")
    print(
        f"| Reading and checking each draw's scenario, of solve time | {reading / solving:.1%} | |"
    )
    own = (whole - reading - solving) / solving
    print(f"| The sweep's own overhead, of solve time | {own:.1%} | under 15% |\n")


def extension(points=100, draws=100):
    """One more draw, and one more value in front, which moves every stored row."""
    powers = [f"{power} mW" for power in range(1, points + 2)]

    def grid(powers, draws):
        return study(1) | {"sweep": {"draws": draws, "vary": {"network.hap_power": powers}}}

    print(f"| Extending {points * draws:,} rows | CPU time beyond the new solves | Target |")
    print("|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        stored = Path(folder, "stored")
        sweep_cpu(grid(powers[1:], draws), stored)
        larger = {"A draw": grid(powers[1:], draws + 1), "A value in front": grid(powers, draws)}
        for name, data in larger.items():
            copy = shutil.copytree(stored, Path(folder, name))
            whole = sweep_cpu(data, copy, "--extend")
            seconds = whole - (row_seconds(copy) - row_seconds(stored))
            print(f"| {name}: 100 rows | {seconds:.1f} s | under 3 s |")
    print()


def speed(rows):
    one, two = measure(rows, 1), measure(rows, 2)
    statuses = ", ".join(f"{count:,} {status}" for status, count in two.statuses.items())
    print(f"| {rows:,} PS solves at three relays | Measured | Target |\n|---|---|---|")
    print(f"| Sweep, one worker | {one.seconds:.1f} s | |")
    print(f"| Sweep, two workers | {two.seconds:.1f} s | about {rows / 100:g} s |")
    print(f"| Two workers against one | {one.seconds / two.seconds:.2f} times | at least 1.7 |")
    # Both times come from one run, so a machine whose speed drifts cannot distort this one.
    outside = one.seconds / one.row_seconds - 1
    print(f"| One worker's time outside its rows, of that inside | {outside:.1%} | |")
    print(f"| Statuses | {statuses} | |")
    print(f"| results.csv is the same for both | {one.results == two.results} | True |\n")


def growth(sizes):
    print("| Rows, on two workers | Seconds | ms per row | Main process, MB | A worker, MB |")
    print("|---|---|---|---|---|")
    for rows in sizes:
        run = measure(rows, 2)
        print(
            f"| {rows:,} | {run.seconds:.1f} | {1e3 * run.seconds / rows:.2f} "
            f"| {run.main_megabytes:.0f} | {run.worker_megabytes:.0f} |"
        )
    print()


def loop(way, rows, seconds):
    """The wall time, the CPU time, and the megabytes of the main process and of a worker."""
    with tempfile.TemporaryDirectory() as folder:
        launch = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, "-c", LOOP]
        before, command = os.times(), [*launch, way, str(rows), str(seconds), folder]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        after = os.times()
    peaks = (int(peak) / MEGABYTE for peak in done.stdout.split()[-2:])
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4]), *peaks


def functions(rows):
    """Start-up is the time of eight solves, and is subtracted."""
    print(f"| {rows:,} solves of 10 ms on two workers | Wall time | CPU time | Start-up |")
    print("|---|---|---|---|")
    times = {}
    for way in ("joblib", "sweep_functions"):
        few, many = (loop(way, count, 0.01) for count in (8, 8 + rows))
        wall, cpu = times[way] = many[0] - few[0], many[1] - few[1]
        print(f"| {way} | {wall:.2f} s | {cpu:.2f} s | {few[0]:.1f} s |")
    wall, cpu = (ours / theirs - 1 for theirs, ours in zip(*times.values(), strict=True))
    print(f"| Excess; the target is under 15% | {wall:.1%} | {cpu:.1%} | |\n")


def memory(sizes=(10_000, 100_000)):
    print("| Rows of an instant function | CPU ms per row | Main process, MB | A worker, MB |")
    print("|---|---|---|---|")
    for rows in sizes:
        _, cpu, main, worker = loop("sweep_functions", rows, 0)
        print(f"| {rows:,} | {1e3 * cpu / rows:.2f} | {main:.0f} | {worker:.0f} |")
    print()


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["speed", "overhead", "extension", "growth", "functions", "memory"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--solves", type=int, default=2000, help="for the speed table")
    parser.add_argument("--rows", type=int, nargs="+", default=[1000, 10_000], help="for growth")
    arguments = parser.parse_args(argv)
    tables = {
        "speed": lambda: speed(arguments.solves),
        "overhead": lambda: overhead(arguments.solves),
        "extension": extension,
        "growth": lambda: growth(arguments.rows),
        "functions": lambda: functions(arguments.solves),
        "memory": memory,
    }
    for name in arguments.only:
        tables[name]()


if __name__ == "__main__":
    main()
