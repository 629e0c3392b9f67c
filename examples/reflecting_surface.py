"""How much does the usual design of a reflecting surface leave unused?

A surface of one-bit phases reflects the same signal to two users, and the weaker one counts. The
usual heuristic flips one element at a time, for as long as that helps.
"""

import numpy as np

import monoopt
from monoopt.studies import plot_sweep, sweep_functions

USERS = 2
LABELS = {"x_label": "Elements", "y_label": "SNR of the weaker user"}


def draw(random, elements):
    """The least SNR as a function of the phases, for random channels."""
    direct = random.normal(size=(USERS, 2)) @ [1, 1j] / np.sqrt(2)
    hops = random.normal(size=(elements, USERS + 1, 2)) @ [1, 1j] / np.sqrt(2)
    reflected = hops[:, 1:].T * hops[:, 0] / 8
    return lambda v: np.min(abs(direct + reflected @ v) ** 2)


def optimum(random, elements):
    phases = monoopt.Phases(elements, bits=1)
    return monoopt.maximize_formula(draw(random, elements), variables={"v": phases})


def one_at_a_time(random, elements):
    least_snr, v = draw(random, elements), np.ones(elements)
    while True:
        flipped = max(v * (1 - 2 * np.eye(elements)), key=least_snr)
        if least_snr(flipped) <= least_snr(v):
            return least_snr(v)
        v = flipped


def study(folder, draws=30):
    cases = {"optimum": optimum, "one at a time": one_at_a_time}
    return sweep_functions(cases, folder, vary={"elements": [8, 16, 24, 32, 40]}, draws=draws)


if __name__ == "__main__":
    plot_sweep(study("surface"), "surface.png", **LABELS)
