"""The exact relay method with the model's features: at three relays, and choosing 4 of 12."""

import argparse
import time

import numpy as np
from relay_networks import (
    FEATURES,
    paper_network,
    random_features,
    with_correlated_user,
    with_features,
)

from wpr_plugins import solve

SCHEMES = ("ps", "ts")


def timed(network, scheme, **keywords):
    """CPU seconds, which other work on the machine disturbs less than wall time."""
    started = time.process_time()
    result = solve(network, scheme, **keywords)
    return time.process_time() - started, result


def row(name, runs):
    seconds = [it for it, _ in runs]
    solves = np.median([result.counts["conic_solves"] for _, result in runs])
    gaps = [result.relative_gap for _, result in runs if not result.proven]
    open_gaps = f"{len(gaps)}, up to {max(gaps):.0e}" if gaps else "0"
    times = f"{1e3 * np.median(seconds):.0f} ms | {1e3 * max(seconds):.0f} ms"
    print(f"| {name} | {len(runs)} | {solves:g} | {times} | {open_gaps} |", flush=True)


def header(title):
    print(f"| {title} | Solves | Median conic solves | Median time | Most | Gaps left open |")
    print("|---|--:|--:|--:|--:|--:|")


def three_relays(draws):
    header("Feature")
    choices = {"none": lambda _: [], **{it: lambda _, it=it: [it] for it in FEATURES}}
    every = []
    for name, choose in (choices | {"several at random": random_features}).items():
        networks = [
            with_features(
                paper_network(seed, hap_power=(1e-3, 1e-2, 5e-2)[seed % 3]), choose(seed), seed
            )
            for seed in range(draws * (5 if choose is random_features else 1))
        ]
        runs = [timed(network, scheme) for network in networks for scheme in SCHEMES]
        every += runs * (name != "none")
        row(name, runs)
    row("all with a feature", every)


def four_of_twelve(draws):
    print()
    header("4 of 12 relays")
    networks = [
        paper_network(
            seed, 12, (4, 8)[seed % 2], most_active_relays=4, hap_power=(5e-2, 1e-2)[seed // 2 % 2]
        )
        for seed in range(draws)
    ]
    correlated = [with_correlated_user(it, seed) for seed, it in enumerate(networks)]
    for name, group in (("independent fading", networks), ("correlated fading", correlated)):
        for scheme in SCHEMES:
            row(
                f"{name}, {scheme.upper()}",
                [timed(it, scheme, rtol=1e-3, time_limit=60) for it in group],
            )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=12)
    draws = parser.parse_args(argv).draws
    solve(with_features(paper_network(), FEATURES), "ts", rtol=0.1)  # Imports are not timed.
    three_relays(draws)
    four_of_twelve(max(draws // 3, 1))


if __name__ == "__main__":
    main()
