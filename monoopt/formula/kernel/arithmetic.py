"""A test of the arithmetic that outward rounding rests on: IEEE doubles, computed as written."""

from monoopt.formula.kernel.native import divide, exported, isfinite


@exported
def arithmetic_fault(one: float) -> str:
    """What is wrong with the arithmetic here and now, or an empty text.

    Args:
        one: 1.0. As an argument, it keeps a compiler from working out the answers by itself.
    """
    zero = one - 1.0
    infinite = divide(one, zero)
    undefined = infinite * zero
    if isfinite(infinite) or isfinite(undefined) or undefined <= one or undefined > one:
        return "infinity or NaN is taken for a number"
    if divide(one, -zero) > 0 or divide(one, -zero + 0.0) < 0:
        return "zeros lose their sign"
    small = one / 1073741824.0  # 2**-30, so its square is lost beside 1.
    square = small * small
    if (one + square) - one != 0 or (one - square) - one != 0:
        return "sums are reordered, kept in wider registers, or not rounded to the nearest number"
    if (one + small) * (one - small) - one != 0:
        return "products and sums are fused"
    if (one + 2.0) / 10.0 != 0.3:
        return "quotients or constants are approximated"
    if not (one * 2.2250738585072014e-308) * small > 0:  # The least normal number, scaled down.
        return "subnormal numbers are flushed to zero"
    return ""
