"""Draws the pictures of gallery.md from the examples: `python docs/scripts/draw_gallery.py DIR`.

DIR keeps the sweeps, which take a few minutes the first time.
"""

import runpy
import shutil
import sys
from pathlib import Path

import numpy as np

from monoopt.plugins import prepare, solve_scenario
from monoopt.studies import paper_figure, plot_convergence, plot_sweep, sweep
from wpr_plugins import plot_harvester

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES, FIGURES = ROOT / "examples", ROOT / "docs" / "figures"
STUDIES = {
    "study": {},
    "outage": {"kind": "outage", "threshold": 0.02, "log_y": True},
    "rate-against-relays": {"kind": "heatmap"},
}


def relay_networks(folder):
    for name, options in STUDIES.items():
        results = sweep(EXAMPLES / f"{name}.toml", folder / name)
        plot_sweep(results, folder / f"{name}.png", **options)
    result = solve_scenario(EXAMPLES / "paper-ts.toml")
    plot_convergence(result, folder / "bounds.png", y_label="Rate (bit/s/Hz)")
    network = prepare(EXAMPLES / "measured-table.toml").instance
    plot_harvester(network.harvester, folder / "rectifier.png", received=network.most_received)


def phases_and_beams(folder):
    for name, script in ("surface", "reflecting_surface.py"), ("multicast", "multicast.py"):
        example = runpy.run_path(EXAMPLES / script)
        plot_sweep(example["study"](folder / name), folder / f"{name}.png", **example["LABELS"])


def bidding(folder):
    example = runpy.run_path(EXAMPLES / "engine" / "bidding.py")
    worth, price = example["WORTH"], example["EVEN_ODDS"]
    entered = example["result"].x > 0.01
    with paper_figure(folder / "bidding.png") as figure:
        axes = figure.subplots()
        axes.plot(price[~entered], worth[~entered], "x", color="0.5", label="Stay out")
        axes.plot(price[entered], worth[entered], "o", color="#0072b2", label="Bid")
        axes.set(xlabel="Bid that wins half of the time", ylabel="Worth of the auction")
        axes.legend()


def polynomial(folder):
    example = runpy.run_path(EXAMPLES / "engine" / "polynomial.py")
    grid = np.meshgrid(np.linspace(-2, 2, 300), np.linspace(-1.3, 1.3, 300))
    angles = np.linspace(0, 2 * np.pi, 200)
    with paper_figure(folder / "polynomial.png") as figure:
        axes = figure.subplots()
        levels = np.arange(-1, 5, 0.35)
        axes.contour(*grid, example["camel"](grid), levels, linewidths=0.6, linestyles="-")
        axes.fill(np.cos(angles), np.sin(angles), color="0.8", alpha=0.7, zorder=3)
        axes.plot(*example["result"].x, "o", color="#d55e00", fillstyle="full", zorder=4)
        axes.set(xlabel="$u$", ylabel="$v$", aspect=1)
        axes.grid(False)


def drone(folder):
    example = runpy.run_path(EXAMPLES / "engine" / "drone_placement.py")
    users, position, height = example["USERS"], example["position"], example["height"]
    loss = example["path_loss"](position, height)
    is_worst = loss > loss.max() - 0.05
    with paper_figure(folder / "drone.png") as figure:
        axes = figure.subplots()
        axes.plot(*users[~is_worst].T, "x", color="0.5", label="User")
        axes.plot(*users[is_worst].T, "o", color="#0072b2", label="Worst user")
        axes.plot(
            *position, "^", color="#d55e00", fillstyle="full", label=f"Drone, {height:.0f} m up"
        )
        axes.set(xlabel="East (m)", ylabel="North (m)", xlim=(-350, 1000), aspect=1)
        axes.legend(loc="upper left")


def uplink(folder):
    example = runpy.run_path(EXAMPLES / "mimo_uplink.py")
    plot_sweep(example["study"](folder / "uplink"), folder / "uplink.png", **example["LABELS"])


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for draw in (relay_networks, phases_and_beams, bidding, polynomial, drone, uplink):
        draw(folder)
    for picture in folder.glob("*.png"):
        shutil.copy(picture, FIGURES / f"gallery-{picture.name}")
