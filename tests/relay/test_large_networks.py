"""Many relays and users: work and memory that must not get out of hand."""

import attrs
import numpy as np
import pytest
from relay_networks import paper_network

from monoopt import InputError
from wpr_plugins import CellularUser, LinearHarvester, Network, solve
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.subspace import Subspace
from wpr_plugins.model import chance, trust_region


def normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def user_of(random, relays, rank, mean):
    factor = 0.01 * normal(random, relays, rank) / np.sqrt(rank)
    return CellularUser(mean * normal(random, relays), factor @ factor.conj().T, 2e-8)


def network_of(relays, users):
    random = np.random.default_rng(0)
    return Network(
        hap_to_relay=0.02 * normal(random, relays, 4),
        relay_to_receiver=0.02 * normal(random, relays),
        hap_power=0.05,
        noise_power=1e-7,
        harvester=LinearHarvester(0.5),
        cellular_users=[user_of(random, relays, 2 * relays, 0.01) for _ in range(users)],
        violation_probability=0.3,
    )


@pytest.mark.parametrize("rank", [160, 400])
@pytest.mark.parametrize("mean", [0, 1e-5, 4e-4, 1e-2, 1])
def test_the_projection_gives_the_level_of_the_whole_spectrum(rank, mean, monkeypatch):
    random = np.random.default_rng(1)
    user = user_of(random, 200, rank, mean)
    powers = [random.random(200), 10 ** random.uniform(-9, 0, 200), np.eye(200)[3]]
    for power, probability in zip(powers, (0.3, 1e-6, 0.9), strict=True):
        limit = chance.ChanceConstraint(user, probability)
        load, tangent = limit.load(power), limit.tangent(power)
        with monkeypatch.context() as patch:
            patch.setattr(chance, "_LARGEST_DENSE_RANK", 1000)
            assert load == pytest.approx(limit.load(power), rel=1e-12)
            assert tangent @ power == pytest.approx(load, rel=1e-8)
            assert tangent @ powers[0] <= limit.load(powers[0]) * (1 + 1e-12)


@pytest.mark.parametrize("shortfall", [1e-2, 1e-5])
def test_a_projection_that_stops_early_errs_on_the_safe_side(shortfall, monkeypatch):
    random = np.random.default_rng(2)
    limit, power = chance.ChanceConstraint(user_of(random, 200, 400, 1e-2), 0.3), random.random(200)
    true = limit.load(power)
    for module in (chance, trust_region):
        monkeypatch.setattr(module, "SHORTFALL", shortfall)
    assert limit.tangent(power) @ power < true < limit.load(power) <= true * (1 + shortfall)


def test_full_covariances_cost_no_large_eigenvalue_problem_in_a_solve(monkeypatch):
    network, orders, eigh = network_of(200, 3), [], np.linalg.eigh

    def counted(matrix, **options):
        orders.append(len(matrix))
        return eigh(matrix, **options)

    monkeypatch.setattr(np.linalg, "eigh", counted)
    result = solve(network, "ps", iteration_limit=1)
    assert 0 < result.value <= result.bound
    assert max(orders) < 60


def test_the_papers_memory_guard_counts_users():
    with pytest.raises(InputError, match=r"about 11\.9 GB .* 32 relays and 20 cellular users"):
        solve(network_of(32, 20), "ps", method="paper", memory_limit=1e8)
    allowed = solve(network_of(32, 20), "ps", method="paper", memory_limit=12e9, time_limit=0)
    assert allowed.status == "time_limit"


def test_a_design_shows_as_tables_with_its_text_escaped():
    design = solve(network_of(3, 1), "ts").design

    @attrs.frozen(kw_only=True, eq=False)
    class Noted(type(design)):
        note: str = "<b>"

    page = Noted(**attrs.asdict(design, recurse=False))._repr_html_()
    assert (page.count("<table"), page.count("<tr>")) == (3, 3 + 2 + 3 + 4)
    assert f"<td>{design.relay_power[2]:.4g}</td>" in page
    assert "<td>&lt;b&gt;</td>" in page


def test_a_subspace_under_peak_powers_does_not_shrink_between_queries():
    network = attrs.evolve(paper_network(antennas=16), antenna_peak_power=4e-3)
    hap, columns = ReducedNetwork(network).hap, np.eye(16, dtype=complex)
    used, previous = Subspace(columns[:, :2]), Subspace(columns[:, :10])
    assert used.extended(columns[:, ::-1], previous, 3, hap).order == 10
    free = ReducedNetwork(paper_network(relays=16, antennas=16)).hap
    assert used.extended(columns[:, ::-1], previous, 3, free).order == 5
