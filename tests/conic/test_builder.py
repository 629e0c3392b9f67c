import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relay_networks import gaussian

from monoopt import InputError
from monoopt.conic import Affine, ConicBuilder, ConicSolver, outer_products, real_entries
from monoopt.plugins import get_backend
from monoopt.testing import Fault, FaultyBackend

seeds = st.integers(0, 2**32)


def solver(fault=None):
    return ConicSolver(FaultyBackend(get_backend(), fault) if fault else get_backend())


def beam_program(channels):
    """The most that one beam of power z delivers in total: z times an eigenvalue."""
    builder = ConicBuilder(parameters=1)
    covariance = builder.covariance(channels.shape[1])
    builder.nonnegative(builder.parameters - covariance.trace())
    program = builder.maximize(covariance.quadratic_forms(channels).sum())
    limits = np.tile([0.0, 1.0], (builder.size, 1))
    return program, covariance, limits, np.linalg.norm(channels, 2) ** 2


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_hermitian_program_reaches_its_eigenvalue_at_any_scale(order, size):
    channels = size * gaussian(np.random.default_rng(order), 4, order)
    program, covariance, limits, gain = beam_program(channels)
    outcome = program.solve(solver(), np.array([3 / size]), limits)
    matrix = covariance.value(outcome.solution)
    delivered = np.einsum("nk,kl,nl->", channels.conj(), matrix, channels).real
    assert delivered == pytest.approx(gain * 3 / size, rel=1e-6)
    assert outcome.bound[0] == 0
    assert gain <= outcome.bound[1] <= gain * (1 + 1e-6)


@pytest.mark.parametrize("fault", list(Fault))
@given(seed=seeds)
def test_no_fault_gives_a_false_bound(fault, seed):
    program, _, limits, gain = beam_program(gaussian(np.random.default_rng(seed), 4, 3))
    bound = program.solve(solver(fault), np.array([2.0]), limits).bound
    assert bound is None or (bound[0] >= 0 and bound[1] >= gain)


def test_a_bound_holds_at_other_parameters_and_touches_at_its_own():
    builder = ConicBuilder(parameters=1)
    roots = builder.variables(2)
    builder.squares_below_product([roots[0], roots[1]], builder.parameters, 1.0)
    program = builder.maximize(np.array([3.0, 4.0]) * roots)
    outcome = program.solve(solver(), np.array([4.0]), np.tile([1.0, 0.25], (2, 1)))
    squares = np.geomspace(1e-6, 1e6, 50)
    assert (outcome.bound[0] + outcome.bound[1] * squares >= 5 * np.sqrt(squares)).all()
    assert outcome.bound @ [1, 4] == pytest.approx(10, rel=1e-7)
    assert outcome.solution == pytest.approx([1.2, 1.6], rel=1e-4)


def test_weights_choose_among_the_rows_of_an_objective():
    builder = ConicBuilder()
    shares = builder.variables(2)
    builder.nonnegative(Affine.stack([shares, 1.0 - shares.sum()]))
    program = builder.maximize(shares)
    outcome = program.solve(solver(), np.empty(0), np.ones((2, 1)), weights=np.array([1.0, 7.0]))
    assert outcome.bound == pytest.approx([7])


def test_an_infeasible_program_has_a_bound_below_every_objective():
    builder = ConicBuilder()
    level = builder.variables(1)
    builder.nonnegative(Affine.stack([level - 2.0, 1.0 - level]))
    outcome = builder.maximize(level).solve(solver(), np.empty(0), np.ones((1, 1)))
    assert outcome.solution is None
    assert outcome.bound[0] < -1e6


def test_a_matrix_inequality_in_scalars_finds_the_smallest_eigenvalue():
    vectors = gaussian(np.random.default_rng(0), 6, 4)
    builder = ConicBuilder()
    shift = builder.variables(1)
    identity = outer_products(np.eye(4, dtype=complex)).sum(axis=0)
    builder.semidefinite(outer_products(vectors).sum(axis=0) - identity * shift)
    outcome = builder.maximize(shift).solve(solver(), np.empty(0), np.full((1, 1), 10.0))
    assert outcome.bound[0] == pytest.approx(np.linalg.svd(vectors)[1][-1] ** 2, rel=1e-6)


def test_rows_of_different_lengths_are_refused():
    builder = ConicBuilder()
    with pytest.raises(ValueError, match="3 rows with 2"):
        builder.variables(2) + builder.variables(3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_duals_of_a_bound_on_eigenvalues_give_the_top_eigenvector(order):
    vectors = gaussian(np.random.default_rng(order), 5, order)
    matrix = vectors.T @ vectors.conj()
    identity, entries = real_entries(np.array([np.eye(order), matrix]))
    builder = ConicBuilder()
    level, twice, floor = (builder.variables(1) for _ in range(3))
    builder.semidefinite(level * identity - entries, with_dual=True)
    builder.nonnegative(Affine.stack([level, floor - 5.0]))
    builder.zero(twice - 2.0 * level)
    solution = solver().solve(builder.minimize(0.5 * twice + 3.0 * floor))
    inequalities, (covariance,) = builder.duals(solution.dual)
    values, beams = np.linalg.eigh(matrix)
    assert solution.primal == pytest.approx([values[-1], 2 * values[-1], 5], rel=1e-6)
    assert inequalities == pytest.approx([0, 3], abs=1e-6)
    assert covariance == pytest.approx(np.outer(beams[:, -1], beams[:, -1].conj()), abs=1e-5)


def test_an_equality_binds_a_maximum_from_either_side():
    builder = ConicBuilder()
    shares = builder.variables(2)
    builder.nonnegative(shares)
    builder.zero(shares.sum() - 1.0)
    outcome = builder.maximize(np.array([-2.0, -3.0]) * shares).solve(
        solver(), np.empty(0), np.ones((2, 1))
    )
    assert -2 <= outcome.bound[0] <= -2 + 1e-6


def test_a_minimum_with_parameters_is_refused():
    builder = ConicBuilder(parameters=1)
    with pytest.raises(InputError, match="parameters"):
        builder.minimize(builder.variables(1))
