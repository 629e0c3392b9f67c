"""Plain solves of three relays, here and in another checkout. The two take turns, a block each."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[2]
TURNS = 15
# For each scheme that it reads, it prints the mean seconds of a block of solves.
WORKER = """
import sys, time
from relay_networks import paper_network
from wpr_plugins import solve

for line in sys.stdin:
    block = [paper_network(seed, hap_power=p) for seed in range(20) for p in (1e-3, 1e-2, 5e-2)]
    started = time.perf_counter()
    assert all(solve(network, line.strip()).status == "optimal" for network in block)
    print((time.perf_counter() - started) / len(block), flush=True)
"""


def start(checkout):
    path = {"PYTHONPATH": os.pathsep.join([str(checkout), str(checkout / "tests")])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", WORKER], cwd=checkout, env=os.environ | path, **pipes
    )


def block(worker, scheme):
    print(scheme, file=worker.stdin, flush=True)
    seconds = worker.stdout.readline()
    assert seconds, "a checkout has failed; its error is above"
    return float(seconds)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, nargs="?", help="the folder of the other checkout")
    other = parser.parse_args(argv).checkout
    if other is None:
        print("Skipped: this benchmark needs the folder of another checkout.")
        return
    if not (other / "wpr_plugins").is_dir():  # Or both would time the installed package.
        parser.error(f"{other} is not a checkout of monoopt")
    print("| Scheme | Here | There | Speed-up: median | least | most |\n|---|--:|--:|--:|--:|--:|")
    with start(HERE) as ours, start(other.resolve()) as theirs:
        for scheme in ("ps", "ts"):
            turns = [(block(ours, scheme), block(theirs, scheme)) for _ in range(1 + TURNS)]
            here, there = np.transpose(turns[1:])  # The first turn warms up.
            cells = [f"{1e3 * np.median(it):.1f} ms" for it in (here, there)]
            cells += [f"{it:.2f}" for it in np.quantile(there / here, [0.5, 0, 1])]
            print(f"| {scheme.upper()} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
