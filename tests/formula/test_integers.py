"""Branching on integers, and cuts on them."""

import itertools

import numpy as np
import pytest
import random_integers

import monoopt
from monoopt.formula import kernel
from monoopt.formula.kernel.cutting import cut_root
from monoopt.formula.kernel.dense import DenseSimplex
from monoopt.formula.kernel.relaxation import LinearRelaxation


def test_no_answer_in_whole_numbers_is_false():
    boxes = [random_integers.check(seed) for seed in [*range(16), 219]]
    assert sum(count > 64 for count in boxes) >= 8, "too few searches last until the cuts"


def small_program(random):
    """Four integers, a real variable and a product, with all feasible points of a grid."""
    lower = random.integers(-3, 3, 5).astype(float)
    variables = [kernel.Variable(low, low + 3, i < 4) for i, low in enumerate(lower.tolist())]
    columns = [*variables, kernel.Product(variables[0], variables[4])]
    points = lower + np.array(list(itertools.product(*[range(4)] * 4, np.linspace(0, 3, 7))))
    points = np.c_[points, points[:, 0] * points[:, 4]]
    rows = random.integers(-9, 10, (4, 6)).astype(float)
    most = np.quantile(points @ rows[1:].T, 0.4, axis=0)
    goal, *forms = (
        kernel.Linear(0.0, {node: w for node, w in zip(columns, row, strict=True) if w})
        for row in rows.tolist()
    )
    limits = [kernel.NodeLimits(f, -np.inf, m, 0.0) for f, m in zip(forms, most, strict=True)]
    program = kernel.Program([*columns, *forms, goal], goal, limits)
    program.propagate_direction()
    program.narrow(limits, -np.inf)
    return program, columns, points[(points @ rows[1:].T <= most).all(axis=1)]


@pytest.mark.parametrize("error", [0, 1e-3, 0.1])
def test_a_cut_keeps_every_feasible_point_even_from_a_wrong_tableau(error, monkeypatch):
    random, falls_of, cuts = np.random.default_rng(0), DenseSimplex.falls_of, 0

    def wrong_falls(simplex, column):
        return [fall * (1 + error * random.normal()) for fall in falls_of(simplex, column)]

    monkeypatch.setattr(DenseSimplex, "falls_of", wrong_falls)
    monkeypatch.setattr("monoopt.formula.kernel.cutting._WORTH_THE_CUTS", -1.0)
    for _ in range(30):
        program, columns, points = small_program(random)
        relaxation = LinearRelaxation(program, lambda: None, None)
        cut_root(relaxation, -np.inf)
        for cut in relaxation.pool.cuts if relaxation.pool else ():
            terms = (it.weight * points[:, columns.index(it.node)] for it in cut.form.summands)
            assert (cut.form.constant + sum(terms) <= 0).all()
            cuts += 1
    assert cuts >= (20 if error < 0.1 else 1)


def test_sums_of_products_of_integers_keep_their_planes():
    """Cutting stock. As differences of moduli, these products would never close."""
    widths, orders = np.array([330, 360, 385, 415]), np.array([9, 7, 12, 11])
    result = monoopt.minimize_formula(
        lambda rolls: rolls.sum(),
        variables={"rolls": monoopt.Integer(2, 0, 12), "cuts": monoopt.Integer((2, 4), 0, 5)},
        constraints=lambda rolls, cuts: [cuts @ widths <= 1900, rolls @ cuts >= orders],
        iteration_limit=14,
    )
    assert result.status == "optimal"
    patterns = [p for p in itertools.product(range(6), repeat=4) if widths @ p <= 1900]
    pairs = np.array(list(itertools.product(patterns, repeat=2)))
    counts = itertools.product(range(13), repeat=2)
    assert result.value == min(sum(n) for n in counts if (n @ pairs >= orders).all(axis=1).any())
