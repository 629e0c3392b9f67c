"""Dense quadratics by their eigenvectors, and products of powers as one exponential."""

from fractions import Fraction

import numpy as np
import pytest
from formula_families import Case
from random_assignments import bound_without_points, local_best, traced

from monoopt.formula.structure.eigenvectors import _decomposition


def quadratic(size, wrong, seed, rank=None):
    """A dense matrix with some positive eigenvalues, and prices."""
    random = np.random.default_rng([size, wrong, seed])
    vectors = np.linalg.qr(random.normal(size=(size, size)))[0][:, :rank]
    values = random.uniform(0.3, 2, size) * np.where(np.arange(size) < wrong, 1, -1)
    return vectors * values[:rank] @ vectors.T, random.normal(size=size) / 2


def check(case, most_nodes, **keywords):
    model = traced(case)
    assert model.structured() is not model.program
    result = case.solve(time_limit=20, **keywords)
    assert result.status == "optimal"
    assert result.counts["nodes"] <= most_nodes
    point, value = max(local_best(case, 1), (result.x, result.value), key=lambda it: it[1])
    assert result.bound >= value
    assert bound_without_points(case, point, value, 200) >= value


SPELLINGS = [lambda q, x: x @ q @ x, lambda q, x: (q * np.outer(x, x)).sum()]


@pytest.mark.parametrize("form", SPELLINGS)
@pytest.mark.parametrize("wrong", [1, 2, 4])
def test_an_indefinite_form_is_split_along_its_few_wrong_eigenvectors(form, wrong):
    matrix, prices = quadratic(14, wrong, 0)
    check(Case(lambda x: form(matrix, x) + prices @ x, -1, np.ones(14), lambda x: [x[0]]), 1000)


@pytest.mark.parametrize("seed", range(4))
def test_a_form_in_a_constraint_and_in_mixed_units(seed):
    matrix, prices = quadratic(6, 2, seed)
    units = 10.0 ** np.random.default_rng(seed).integers(-6, 6, 6)
    matrix, prices = matrix / np.outer(units, units), prices / units
    check(Case(lambda x: prices @ x, -units, units, lambda x: [-0.2 - x @ matrix @ x]), 1000)


def test_one_loose_limit_does_not_drown_the_other_variables():
    matrix, prices = quadratic(6, 0, 0)
    matrix[5, 5] = 1.0
    upper = np.r_[1e8, np.ones(5)]
    check(Case(lambda x: x @ matrix @ x + prices @ x, -upper, upper, lambda x: []), 300)


def test_a_semidefinite_form_needs_no_split():
    matrix, prices = quadratic(16, 0, 0, rank=8)
    check(Case(lambda x: x @ matrix @ x + prices @ x, 0, np.ones(16), lambda x: []), 3, rtol=1e-6)


def test_a_form_that_mostly_bends_the_wrong_way_keeps_its_products():
    matrix, _ = quadratic(8, 6, 0)
    model = traced(Case(lambda x: x @ matrix @ x, 0, np.ones(8)))
    assert model.structured() is model.program


@pytest.mark.parametrize("rank", [3, 6])
def test_the_diagonal_dominates_the_exact_error(rank):
    left, right = quadratic(6, 1, 0, rank)[0], np.eye(6)
    exact = np.vectorize(Fraction, otypes=[object])
    values, vectors, diagonal = map(exact, _decomposition(left, right))
    error = exact(left) + exact(left).T - 2 * (vectors.T * values) @ vectors
    assert (abs(error).sum(axis=1) <= 2 * diagonal).all()
    assert diagonal.max() < 1e-13


@pytest.mark.parametrize("seed", range(3))
def test_a_product_of_negative_powers_needs_no_split(seed):
    exponents = np.random.default_rng(seed).uniform(0.1, 1, 10)
    case = Case(
        lambda x: -3e3 * np.prod(x**-exponents) - x.sum(), 0.5, np.full(10, 9.0), lambda x: []
    )
    check(case, 5)


def test_one_over_a_product_needs_no_split():
    check(Case(lambda x: -50 / np.prod(x) - x.sum(), 0.2, np.full(8, 9.0), lambda x: []), 5)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_product_of_exponentials_is_one(sign):
    misses = np.random.default_rng(0).uniform(0.5, 0.95, (3, 4))

    def objective(x):
        return sign * np.prod(misses ** x.reshape(3, 4), axis=0).sum() + (sign + 1) * x.mean()

    check(Case(objective, 0, np.full(12, 5.0), lambda x: x.reshape(3, 4).sum(axis=1) - 6), 300)
