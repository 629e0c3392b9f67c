"""The exact relay method: its work at three relays, its growth, and the whole command."""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import time
from pathlib import Path

import attrs
import numpy as np
from relay_networks import LOGISTIC, STEEP, paper_network, random_user

from monoopt import Options
from monoopt.plugins import build_registry
from wpr_plugins import solve

SCHEMES = ("ps", "ts")
SIZES = [(8, 4, 1), (32, 8, 1), (100, 8, 1), (3, 30, 1), (3, 3, 10), (30, 30, 10), (64, 64, 1)]
EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "paper-ts.toml"


def three_relays(draws):
    print("| Harvester | Scheme | Conic solves: median | most | Median time | In the solver |")
    print("|---|---|---|---|---|---|")
    usual = (1e-3, 1e-2, 5e-2)
    for name, changes, powers in (
        ("linear", {}, usual),
        ("logistic", {"harvester": LOGISTIC}, (*usual, 5.0)),
        ("steep logistic", {"harvester": STEEP}, (1.0,)),
    ):
        networks = [
            paper_network(seed, hap_power=power, **changes)
            for seed in range(draws)
            for power in powers
        ]
        for scheme in SCHEMES:
            solve(networks[0], scheme)
            results = [solve(network, scheme) for network in networks]
            assert all(result.status == "optimal" for result in results)
            solves = [result.counts["conic_solves"] for result in results]
            seconds = [result.seconds for result in results]
            share = sum(result.details["solver_seconds"] for result in results) / sum(seconds)
            print(
                f"| {name} | {scheme.upper()} | {np.median(solves):g} | {max(solves)} "
                f"| {1e3 * np.median(seconds):.1f} ms | {share:.0%} |"
            )


def one_size(size, scheme):
    relays, antennas, users = size
    network = paper_network(0, relays, antennas)
    if users > 1:
        random, gains = np.random.default_rng(0), np.full(relays, 3e-4)
        many = [random_user(random, gains, network.most_received) for _ in range(users)]
        network = attrs.evolve(network, cellular_users=many)
    solve(paper_network(), scheme)
    result = solve(network, scheme, algorithm="cuts")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{result.seconds:.2f} s | {result.relative_gap:.0e} | {megabytes:.0f} MB"


def growth():
    print("\n| Relays | Antennas | Users | PS: time | gap | memory | TS: time | gap | memory |")
    print("|---|---|---|---|---|---|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for size in SIZES:
            cells = [pool.apply(one_size, (size, scheme)) for scheme in SCHEMES]
            print(f"| {' | '.join([*map(str, size), *cells])} |", flush=True)


def time_limits(limit=1.0):
    print(f"\n| Backend | Stopped after, with a limit of {limit:g} s | Status |\n|---|---|---|")
    network = paper_network(0, 32, 8, harvester=STEEP, hap_power=1.0)
    for name, backend in build_registry().backends.items():
        if backend.obstacle() is None:
            solve(paper_network(), "ts", backend=backend, options=Options(rtol=0.1))
            result = solve(network, "ts", backend=backend, options=Options(time_limit=limit))
            print(f"| `{name}` | {result.seconds:.2f} s | `{result.status}` |")


def whole_command():
    # A small go-between starts it, as a child inherits its parent's peak memory.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL,"
        " check=True); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", measure, sys.executable, "-m", "monoopt.cli"]
    seconds = []
    for _ in range(7):
        started = time.perf_counter()
        kilobytes = int(subprocess.check_output([*command, "solve", EXAMPLE]))
        seconds.append(time.perf_counter() - started)
    print(f"\n`monoopt solve`: {np.median(seconds):.2f} s and {kilobytes / 1024:.0f} MB.")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    three_relays(parser.parse_args(argv).draws)
    growth()
    whole_command()
    time_limits()


if __name__ == "__main__":
    main()
