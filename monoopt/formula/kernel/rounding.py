"""Outward rounding, by moving results a little further than any rounding error can.

Signs and exact zeros are kept, because domains and rewritings depend on them.
"""

from monoopt.formula.kernel.native import divide, inline

# Soundness: the distance from 1 to the next float. One operation is off by at most half this share.
EPSILON = 2.220446049250313e-16
# Soundness: nine times `EPSILON`. Applying it in `down` takes one. The other eight cover a call of
# the C library that is off by eight units in the last place, or sixteen plain operations.
INTERVAL_ROUNDING = 2e-15
# Soundness: if `z` is rounded once, `exp(z)` is off by a share of `EPSILON / 2 * abs(z)`. That is
# at most 8.3e-14, as `exp(z)` is no float beyond `abs(z) = 745`. A power is such an exponential.
EXPONENT_ROUNDING = 2e-13
# Soundness: an underflow loses at most 5e-324, so this covers 1e23 of them.
TINY = 1e-300
# Soundness: a number that overflowed is above this, which is small enough to be summed.
HUGE = 1e290


@inline
def down(x: float) -> float:
    """A number that is not above the true result which was rounded to `x`."""
    if x > 0:
        return max(min(x, HUGE) * (1 - INTERVAL_ROUNDING) - TINY, 0.0)
    return x * (1 + INTERVAL_ROUNDING) - TINY if x < 0 else x


@inline
def up(x: float) -> float:
    """A number that is not below the true result which was rounded to `x`."""
    return 0.0 - down(-x)


@inline
def times(a: float, b: float) -> float:
    """The product of two limits. It is zero just if one is zero, even if the other is infinite."""
    if a == 0 or b == 0:
        return 0.0
    product = a * b
    if product != 0:
        return product
    return TINY if (a > 0) == (b > 0) else -TINY


@inline
def over(a: float, b: float) -> float:
    """The quotient of two limits. It is zero just if `a` is."""
    if a == 0:
        return 0.0
    quotient = divide(a, b)
    if quotient != 0:
        return quotient
    return TINY if (a > 0) == (b > 0) else -TINY


@inline
def clip(x: float, low: float, high: float) -> float:
    """The nearest number of an interval. NaN gives `low`."""
    return min(x, high) if x > low else low
