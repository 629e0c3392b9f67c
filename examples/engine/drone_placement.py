"""Where should a drone hover, so that the worst of its users has the least path loss?

A higher drone is seen at a steeper angle, and so more likely in line of sight. But it is also
further away. The users are in a city, whose buildings cost 20 dB when they block the path.
"""

import numpy as np

import monoopt

USERS = np.random.default_rng(0).uniform(0, 1000, (12, 2))  # In metres.
WAVELENGTH = 0.15
A, B = 9.61, 0.16  # The S-curve of the chance of a line of sight, over the angle in degrees.
CLEAR_DB, BLOCKED_DB = 1, 20


def path_loss(position, height):
    ground = np.linalg.norm(USERS - position, axis=1)
    elevation = 90 - 180 / np.pi * np.arctan(ground / height)
    line_of_sight = 1 / (1 + A * np.exp(-B * (elevation - A)))
    free_space = 20 * np.log10(4 * np.pi * np.hypot(ground, height) / WAVELENGTH)
    return free_space + line_of_sight * CLEAR_DB + (1 - line_of_sight) * BLOCKED_DB


result = monoopt.minimize_formula(
    lambda position, height: path_loss(position, height).max(),
    variables={
        "position": monoopt.Real(2, lower=0, upper=1000),
        "height": monoopt.Real(lower=50, upper=1000),
    },
)
position, height = result.design["position"], result.design["height"]
print(f"{result.status}: {result.value:.2f} dB from {height:.0f} m above {position.round()}")
