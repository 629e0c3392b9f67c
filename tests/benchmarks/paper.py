"""The exact method against the paper's algorithms, and the time for the paper's figures."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import attrs
import numpy as np
from relay_networks import gaussian, paper_network

from monoopt import Options
from wpr_plugins import solve

EXACT = {"options": Options(rtol=1e-4)}
PAPER = {"method": "paper", "backend": "cvxpy", "options": Options(rtol=1e-3)}
PARTS = ("ps", "ts", "figures")
HEADER = """\
| Scheme | HAP power | Exact | Paper | Ratio | Conic solves: exact | paper | Paper's time in \
the backend | Rate gained: mean | most |
|---|---|---|---|---|---|---|---|---|---|"""


def timed(network, scheme, settings, expected):
    started = time.perf_counter()
    result = solve(network, scheme, **settings)
    seconds = time.perf_counter() - started
    if result.status != expected:
        raise SystemExit(f"a solve ended with the status {result.status}, not {expected}")
    return seconds, result


def draw(seed, milliwatts, rayleigh):
    network = paper_network(seed, hap_power=milliwatts / 1e3)
    if not rayleigh:
        return network
    fading = np.abs(gaussian(np.random.default_rng([seed, 1]), 2, network.relays))
    return attrs.evolve(
        network,
        hap_to_relay=fading[0, :, None] * network.hap_to_relay,
        relay_to_receiver=fading[1] * network.relay_to_receiver,
    )


def compare(scheme, networks):
    """One row of the table. Times are totals over the draws, and counts are medians."""
    milliwatts = networks[0].hap_power * 1e3
    # Imports and CVXPY's compilation are timed for neither.
    solve(networks[0], scheme, **EXACT)
    solve(networks[0], scheme, **PAPER | {"options": Options(rtol=0.3)})
    exact, paper = zip(
        *[
            (timed(network, scheme, EXACT, "optimal"), timed(network, scheme, PAPER, "heuristic"))
            for network in networks
        ],
        strict=True,
    )
    fast, slow = (sum(seconds for seconds, _ in runs) for runs in (exact, paper))
    solves = [
        statistics.median(result.counts["conic_solves"] for _, result in runs)
        for runs in (exact, paper)
    ]
    in_backend = sum(result.details["solver_seconds"] for _, result in paper) / slow
    gains = [
        best.value / found.value - 1 for (_, best), (_, found) in zip(exact, paper, strict=True)
    ]
    print(
        f"| {scheme.upper()} | {milliwatts:g} mW | {fast:.3f} s | {slow:.1f} s | {slow / fast:.0f} "
        f"| {solves[0]:g} | {solves[1]:g} | {in_backend:.0%} "
        f"| {statistics.mean(gains):.2%} | {max(gains):.2%} |",
        flush=True,
    )
    return fast, slow


def time_figures():
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, "-m", "monoopt.cli", "figures", "--out", folder]
        subprocess.run(command, check=True, capture_output=True)
        seconds, count = time.perf_counter() - started, len(list(Path(folder).glob("*.png")))
    print("| Command | Figures | Time |\n|---|---|---|")
    print(f"| `monoopt figures` | {count} | {seconds:.0f} s |")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="may be repeated")
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--milliwatts", type=float, default=50, help="the HAP's power")
    parser.add_argument("--rayleigh", action="store_true", help="fade each link's gain")
    arguments = parser.parse_args(argv)
    parts = arguments.only or PARTS
    if schemes := [part for part in parts if part != "figures"]:
        print(HEADER)
        seeds = range(arguments.draws)
        networks = [draw(seed, arguments.milliwatts, arguments.rayleigh) for seed in seeds]
        totals = [compare(scheme, networks) for scheme in schemes]
        fast, slow = map(sum, zip(*totals, strict=True))
        if len(schemes) > 1:
            print(f"| Both | | {fast:.3f} s | {slow:.1f} s | {slow / fast:.0f} | | | | | |")
        print()
    if "figures" in parts:
        time_figures()


if __name__ == "__main__":
    main()
