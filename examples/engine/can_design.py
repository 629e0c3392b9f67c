"""Minimisation: the least sheet metal for a can of one litre that is at most 9 cm wide."""

import numpy as np

import monoopt


def area(size):
    radius, height = size.T
    return 2 * np.pi * radius * (radius + height)


def holds_a_litre(size):
    radius, height = size.T
    return np.pi * radius**2 * height >= 1000


result = monoopt.minimize(area, [1, 1], [4.5, 40], conormal=holds_a_litre)
radius, height = result.x
print(f"{result.status}: {result.value:.1f} cm², radius {radius:.2f} cm, height {height:.2f} cm")
