"""Why an algorithm gives up on a region, as `Result.reason` words it."""

UNDECIDED = "a set left its answers undecided"
TOO_THIN = (
    "the feasible set may be too thin to hold a floating-point number, as the roots of an equation "
    "are; give the constraints some room"
)
TOO_FINE = (
    "the gap asked for is finer than the set's answers resolve; ask for a wider one, with rtol or "
    "atol"
)
NO_CUT = "the set called a point outside, but gave no cut that removes it"
NO_PEAK = "the polytope gave a bound, but no point near it"
NO_BRANCH = "the relaxation is wider than the true set, and cannot be branched any further"
NEVER_BRANCHES = (
    "the set is a relaxation, and this algorithm does not branch on one; use the algorithm 'cuts'"
)
IN_THE_NOISE = (
    "the gap asked for is finer than the formula's rounding; ask for a wider one, with rtol or atol"
)
NEAR_ZERO = (
    "the optimum may be zero, where no relative gap can close; give atol, the largest error that "
    "you would accept in the objective's units, or atol=0 to search on"
)
TINY = (
    "the optimum is a tiny difference of the formula's terms, where a relative gap closes slowly; "
    "give atol, the largest error that you would accept in the objective's units, or atol=0 to "
    "search on"
)
BLACK_BOX = (
    "the objective was searched as a black box; if it is a NumPy formula, maximize_formula and "
    "minimize_formula are usually far faster, as is algorithm='formula'"
)
