"""A slice of the random formulas. `tests/benchmarks/formula_fuzz.py` runs all 10,000."""

from collections import Counter

import random_formulas


def test_no_answer_is_false_and_few_are_missing():
    """Of these 200, 25 are refused, mostly for a true pole or domain error, and 9 stay open."""
    outcomes = Counter(random_formulas.check(seed) for seed in range(200))
    refused = sum(count for outcome, count in outcomes.items() if outcome.startswith("refused"))
    assert refused <= 28
    assert 200 - refused - outcomes["optimal"] - outcomes["infeasible"] <= 12


def test_no_answer_is_false_without_limits():
    outcomes = Counter(random_formulas.check(seed, is_boxed=False) for seed in range(1000, 1040))
    assert outcomes["optimal"] + outcomes["infeasible"] >= 18


def test_no_answer_with_choices_is_false():
    outcomes = Counter(
        random_formulas.check(seed, random_formulas.WITH_CHOICES) for seed in range(40)
    )
    assert outcomes["optimal"] + outcomes["infeasible"] >= 25


def test_no_answer_with_sines_or_special_functions_is_false():
    outcomes = Counter(
        random_formulas.check(seed, random_formulas.WITH_CURVES) for seed in range(30)
    )
    assert outcomes["optimal"] + outcomes["infeasible"] >= 18


def test_exactly_tight_constraints_keep_their_point():
    seeds = [*range(150), 730, 741, 1301, 1353, 1925, 2562, 2840]
    outcomes = Counter(random_formulas.check_tight(seed) for seed in seeds)
    assert outcomes["refused"] <= 5
    assert outcomes["optimal"] >= 110


def test_a_pole_that_numpy_accepts_is_refused():
    assert random_formulas.check(2924, random_formulas.OPERATIONS) == "refused: pole"


def test_zero_to_a_positive_power_is_solved():
    assert random_formulas.check(5860, random_formulas.OPERATIONS) == "optimal"
