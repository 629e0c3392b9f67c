"""The errors of SciPy's special functions, against mpmath at 60 digits.

Each is given as a share of the true value, and must be ten times below the accuracy that the
bounds assume. Results that underflow or overflow are left out.
"""

import argparse
import math
import sys

import mpmath as mp
import numpy as np
from scipy import special as scipy_special

from monoopt.formula.rewriting import special

mp.mp.dps = 60
ORDERS = [special.LEAST_ORDER, 0.5, 1, 2, 7.5, 20, 30, 150, 1000, special.MOST_ORDER]


def quantile(p):
    """By Newton's method, from SciPy's answer."""
    x = mp.mpf(float(scipy_special.ndtri(float(p))))
    for _ in range(3):
        x -= (mp.ncdf(x) - p) / mp.npdf(x)
    return x


def log_ndtr(x):
    return mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x))


def scaled(order, x):
    return mp.exp(x) * mp.expint(order, x)


def gamma_density(order, x):
    return mp.exp((order - 1) * mp.log(x) - x - mp.loggamma(order))


def lower_gamma(order, x):
    if x > order + 1:
        return 1 - upper_gamma(order, x)
    return gamma_density(order, x) * x / order * mp.hyp1f1(1, order + 1, x, maxterms=10**6)


def upper_gamma(order, x):
    return mp.gammainc(order, x, regularized=True) if x > order + 1 else 1 - lower_gamma(order, x)


def curves(count):
    """Each curve's name and data, its true value and derivative, and where to try it."""
    random = np.random.default_rng(0)

    def spread(low, high):
        return np.exp(random.uniform(math.log(low), math.log(high), count))

    shares = np.r_[spread(1e-290, 1), 1 - spread(1e-16, 1), random.random(count)]
    shares = np.r_[shares, 0.5 + spread(1e-15, 0.1)]
    positive = np.r_[spread(1e-100, 1), spread(0.1, 30), spread(30, 660)]
    wide, i, k = np.r_[positive, spread(660, 1e12)], mp.besseli, mp.besselk
    root = mp.sqrt(mp.pi) / 2
    truths = {
        "ndtri": (quantile, lambda p: 1 / mp.npdf(quantile(p)), shares),
        "erfinv": (mp.erfinv, lambda x: root * mp.exp(mp.erfinv(x) ** 2), shares),
        "erfcinv": (
            lambda x: -quantile(x / 2) / mp.sqrt(2),
            lambda x: -root * mp.exp(quantile(x / 2) ** 2 / 2),
            2 * shares,
        ),
        "log_ndtr": (log_ndtr, lambda x: mp.npdf(x) / mp.ncdf(x), np.r_[-wide, spread(0.1, 37)]),
        "exp1": (mp.e1, lambda x: -mp.exp(-x) / x, positive),
        "scaled_exp1": (lambda x: scaled(1, x), lambda x: scaled(1, x) - 1 / x, wide),
        "ergodic_rate": (
            lambda s: scaled(1, 1 / s),
            lambda s: (s - scaled(1, 1 / s)) / s**2,
            1 / wide,
        ),
        "i0": (lambda x: i(0, x), lambda x: i(1, x), positive),
        "i1": (lambda x: i(1, x), lambda x: i(0, x) - i(1, x) / x, positive),
        "k0": (lambda x: k(0, x), lambda x: -k(1, x), positive),
        "k1": (lambda x: k(1, x), lambda x: -k(0, x) - k(1, x) / x, positive),
        "i0e": (lambda x: i(0, x) / mp.exp(x), lambda x: (i(1, x) - i(0, x)) / mp.exp(x), wide),
        "k0e": (lambda x: k(0, x) * mp.exp(x), lambda x: (k(0, x) - k(1, x)) * mp.exp(x), wide),
        "k1e": (
            lambda x: k(1, x) * mp.exp(x),
            lambda x: (k(1, x) * (1 - 1 / x) - k(0, x)) * mp.exp(x),
            wide,
        ),
    }
    for name, truth in truths.items():
        yield name, getattr(special, name), *truth
    for order in ORDERS:
        a, near = mp.mpf(order), abs(order + 12 * math.sqrt(order) * random.normal(size=count))
        points = np.r_[spread(1e-100, 1), order * spread(0.01, 10), spread(0.5, 660), near]
        for is_upper, true, sign in ((False, lower_gamma, 1), (True, upper_gamma, -1)):
            curve = special.incomplete_gamma(order, is_upper)
            yield (
                f"{curve.name}, order {order:g}",
                curve,
                lambda x, a=a, true=true: true(a, x),
                lambda x, a=a, sign=sign: sign * gamma_density(a, x),
                points,
            )


def worst(function, true, points):
    pairs = ((float(function(x)), true(mp.mpf(x))) for x in points.tolist())
    return max(float(abs(ours / it - 1)) for ours, it in pairs if 1e-290 < abs(it) < 1e290)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=100, help="how many in each range")
    print("| Function | Value | Assumed | Derivative | Assumed |\n|---|--:|--:|--:|--:|")
    failed = []
    for name, curve, value, slope, points in curves(parser.parse_args().points):
        errors = worst(curve.function, value, points), worst(curve.derivative, slope, points)
        cells = errors[0], curve.accuracy, errors[1], curve.slope_accuracy
        print(f"| {name} |", " | ".join(f"{cell:.1e}" for cell in cells), "|", flush=True)
        if not (10 * errors[0] <= curve.accuracy and 10 * errors[1] <= curve.slope_accuracy):
            failed.append(name)
    sys.exit(f"less accurate than is assumed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
