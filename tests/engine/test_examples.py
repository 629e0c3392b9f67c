import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

FOLDER = Path(__file__).parents[2] / "examples" / "engine"


def enumerated_reliability(example):
    grid = np.array(list(itertools.product(range(1, 8), repeat=6)))
    return example["reliability"](grid[example["is_affordable"](grid)]).max()


def sampled_camel(_):
    u, v = np.meshgrid(*[np.linspace(-2, 2, 801)] * 2)
    angles = np.linspace(0, 2 * np.pi, 10_000)
    is_outside = u * u + v * v >= 1
    u, v = np.r_[u[is_outside], np.cos(angles)], np.r_[v[is_outside], np.sin(angles)]
    return (4 * u**2 - 2.1 * u**4 + u**6 / 3 + u * v - 4 * v**2 + 4 * v**4).min()


def searched_drone(example):
    def worst(x):
        return example["path_loss"](x[:2], x[2]).max()

    return optimize.minimize(worst, [500, 500, 300], method="Nelder-Mead").fun


def bisected_packets(example):
    """For all lengths that fill the frame, the least power for a number of bits, by a table."""
    powers, total = np.linspace(0.1, 4, 2000), example["SYMBOLS"]
    tables = [example["bits"](n, powers[:, None]).T for n in range(20, total)]
    first, second = np.indices((len(tables),) * 2).reshape(2, -1)
    places = np.array([first, second, total - 60 - first - second])
    places = places[:, places[2] >= 0]

    def spare_energy(bits):
        least = np.array([[np.interp(bits, it, powers, right=1e9) for it in t] for t in tables])
        return example["ENERGY"] - ((places + 20) * least[places, [[0], [1], [2]]]).sum(0).min()

    return optimize.brentq(spare_energy, 100, 300)


OPTIMA = {
    "drone_placement": searched_drone,
    "short_packets": bisected_packets,
    "reliability": enumerated_reliability,
    "polynomial": sampled_camel,
    "heat_exchanger": lambda _: 7049.248,
    "can_design": lambda _: 2 * np.pi * 4.5**2 + 2000 / 4.5,
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_example(path, capsys):
    example = runpy.run_path(str(path))
    assert capsys.readouterr().out.startswith("optimal")
    if path.stem in OPTIMA:
        assert example["result"].value == pytest.approx(OPTIMA[path.stem](example), rel=1e-3)
