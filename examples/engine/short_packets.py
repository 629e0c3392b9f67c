"""Short packets: share a frame's symbols and its energy, so that every user gets the most bits.

A short code falls behind Shannon's rate, and the more so the fewer errors it may make. The normal
approximation gives that loss by the channel's dispersion.
"""

import numpy as np
from scipy.stats import norm

import monoopt

GAIN = np.array([2.0, 6.0, 15.0])  # The signal-to-noise ratio at unit power.
ERROR = np.array([1e-5, 1e-7, 1e-9])  # The share of packets that each user may lose.
SYMBOLS, ENERGY = 300, 300


def bits(length, power):
    snr = GAIN * power
    dispersion = 1 - 1 / (1 + snr) ** 2
    return (length * np.log1p(snr) - np.sqrt(length * dispersion) * norm.isf(ERROR)) / np.log(2)


result = monoopt.maximize_formula(
    lambda length, power: bits(length, power).min(),
    variables={
        "length": monoopt.Integer(3, lower=20, upper=SYMBOLS),
        "power": monoopt.Real(3, lower=0.1, upper=4),
    },
    constraints=[
        lambda length: length.sum() <= SYMBOLS,
        lambda length, power: length @ power <= ENERGY,
    ],
)
print(f"{result.status}: {result.value:.1f} bits each, in blocks of {result.design['length']}")
