"""At most k relays send: the best choice, and the tangents that hold only for such choices."""

import itertools

import numpy as np
import pytest
from attrs import evolve
from relay_networks import gaussian, paper_network, with_correlated_user
from relay_reference import faults

from wpr_plugins import CellularUser, solve
from wpr_plugins.exact.subsets import Subsets
from wpr_plugins.model.chance import ChanceConstraint

NETWORKS = {
    "circuits": paper_network(6, relays=5, relay_circuit_power=2e-6),
    "correlated links": with_correlated_user(paper_network(6, relays=8), 6),
}


@pytest.mark.parametrize("scheme", ["ts", "ps"])
@pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)
def test_the_choice_of_relays_is_the_best_subset(network, scheme):
    relays = range(network.relays)
    pairs = itertools.combinations(relays, 2)
    links = [network.relay_to_receiver * np.isin(relays, pair) for pair in pairs]
    best = max(solve(evolve(network, relay_to_receiver=it), scheme).value for it in links)
    chosen = solve(network := evolve(network, most_active_relays=2), scheme)
    assert not faults(network, chosen)
    assert chosen.value == pytest.approx(best, rel=2e-4)
    assert best <= chosen.bound <= best * (1 + 2e-4)


@pytest.mark.parametrize(("is_correlated", "most"), [(False, 100), (True, 200)])
def test_four_of_twelve_takes_far_fewer_solves_than_there_are_subsets(is_correlated, most):
    network = paper_network(0, 12, 4, most_active_relays=4)
    network = with_correlated_user(network, 0) if is_correlated else network
    result = solve(network, "ps", rtol=1e-3)
    assert result.status == "optimal"
    assert not faults(network, result)
    assert result.counts["conic_solves"] < most


def random_constraint(random, relays, rank):
    sizes = 10 ** random.uniform(-4, 0, relays)
    factor = sizes[:, None] * gaussian(random, relays, rank)
    mean = sizes * gaussian(random, relays) * 10 ** random.uniform(-1, 2)
    user = CellularUser(mean, factor @ factor.conj().T, 1e-6)
    return ChanceConstraint(user, 10 ** random.uniform(-3, -0.1)), sizes**-2


@pytest.mark.parametrize("seed", range(12))
def test_a_tangent_holds_for_every_subset_that_may_send(seed):
    random = np.random.default_rng(seed)
    constraint, scale = random_constraint(random, 8, rank=random.integers(4, 9))
    on, free, _ = np.split(random.permutation(8), [seed % 2, 7])
    power = scale * random.random(8)
    weights = Subsets(constraint, on, free, 2).tangent(power)
    for pair, spread in itertools.product(itertools.combinations(free, 2), [0, 0.3, 3, 3]):
        trial = power * np.isin(range(8), [*on, *pair]) * np.exp(spread * random.normal(size=8))
        assert weights @ trial <= constraint.load(trial) * (1 + 1e-12)


def test_a_tangent_cuts_deeper_than_the_constraint_where_too_many_send():
    constraint, scale = random_constraint(np.random.default_rng(0), 8, rank=8)
    weights = Subsets(constraint, np.arange(0), np.arange(8), 2).tangent(scale)
    assert weights @ scale > 1.01 * constraint.load(scale)


def test_subsets_with_a_singular_covariance_give_no_tangent():
    constraint, scale = random_constraint(np.random.default_rng(0), 8, rank=2)
    assert Subsets(constraint, np.arange(0), np.arange(8), 3).tangent(scale) is None
