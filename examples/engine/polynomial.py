"""A polynomial programme: the six-hump camel function, kept out of a disc around its minima.

Write each term so that it rises in x and falls in y, and equals the original where x = y. Their
sum is then mixed monotonic, whatever the signs of the variables and coefficients.
"""

import numpy as np

import monoopt


def power(x, y, exponent):
    """An even power of a variable of either sign, rising in x and falling in y."""
    return np.maximum(x, 0) ** exponent + np.minimum(y, 0) ** exponent


def product(x, y):
    """The product of both variables, which are at least -2: u v = (u+2)(v+2) - 2(u+v) - 4."""
    return (x + 2).prod(axis=1) - 2 * y.sum(axis=1) - 4


def camel(x, y):
    """4u² - 2.1u⁴ + u⁶/3 + uv - 4v² + 4v⁴. To subtract a term, swap its x and y."""
    (u, v), (s, t) = x.T, y.T
    in_u = 4 * power(u, s, 2) - 2.1 * power(s, u, 4) + power(u, s, 6) / 3
    return in_u + product(x, y) - 4 * power(t, v, 2) + 4 * power(v, t, 4)


def outside_disc(x, y):
    return power(x, y, 2).sum(axis=1) - 1


result = monoopt.minimize_mixed(camel, [-2, -2], [2, 2], constraint=outside_disc, rtol=1e-3)
print(f"{result.status}: {result.value:.4f} at {result.x.round(3)}; none under {result.bound:.4f}")
