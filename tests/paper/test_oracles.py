import attrs
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from relay_networks import networks, paper_network

from monoopt import Options, Polyblock, Ray
from monoopt import solve as search
from monoopt.conic import ConicBuilder, ConicSolver
from monoopt.plugins import get_backend
from monoopt.testing import check_normal_set, check_result
from wpr_plugins import evaluate
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.paper.algorithm1 import SwitchingSet
from wpr_plugins.paper.algorithm2 import SplittingSet
from wpr_plugins.paper.designs import first_beam, repaired
from wpr_plugins.paper.power_limits import impose_limits

both_schemes = pytest.mark.parametrize("scheme", ["ts", "ps"])
with_users = networks().filter(lambda network: network.cellular_users)


def make_set(network, scheme, offer=lambda _: None, accuracy=0.02):
    reduced, solver = ReducedNetwork(network), ConicSolver(get_backend(None))
    if scheme == "ts":
        return SwitchingSet(reduced, solver, first_beam(reduced), accuracy, offer)
    return SplittingSet(reduced, solver, offer)


def printed_level(user, power, chance):
    """The least φ that the LMI allows, written in CVXPY letter for letter."""
    relays, mean = len(power), user.mean[:, None]
    size = np.sqrt(user._variance.max() + np.abs(mean).max() ** 2)
    mean, covariance = mean / size, user.covariance / size**2
    moments = np.block(
        [[covariance + mean @ mean.conj().T, mean], [mean.conj().T, np.ones((1, 1))]]
    )
    matrix = cp.Variable((relays + 1, relays + 1), hermitian=True)
    nu, limit = cp.Variable(nonneg=True), cp.Variable()
    constraints = [
        matrix >> 0,
        matrix >> cp.diag(cp.hstack([power / power.max(), nu - limit])),
        cp.real(cp.trace(moments @ matrix)) <= nu * chance,
    ]
    return cp.Problem(cp.Minimize(limit), constraints).solve(cp.CLARABEL) * size**2 * power.max()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@given(with_users)
def test_the_cheap_chance_constraint_equals_the_printed_lmi(network):
    # With a singular covariance the printed LMI has no minimiser. The next test covers those.
    user, chance = network.cellular_users[0], network.violation_probability
    user = attrs.evolve(user, covariance=user.covariance + 1e-6 * np.eye(network.relays))
    cheap = user.worst_case_interference(network.most_received, chance)
    assert printed_level(user, network.most_received, chance) == pytest.approx(cheap, rel=1e-5)


@given(with_users)
def test_the_conic_lmi_allows_what_the_cheap_constraint_allows(network):
    reduced, builder = ReducedNetwork(network), ConicBuilder()
    direction = reduced.most_received
    load = reduced.load(direction)
    if load > 0:
        factor = builder.variables(1)
        limits = np.append(2 / load, impose_limits(builder, reduced, direction * factor))
        solver = ConicSolver(get_backend(None))
        outcome = builder.maximize(factor).solve(solver, np.empty(0), limits[:, None])
        assert outcome.solution[0] * load == pytest.approx(1, rel=1e-5)
        assert 1 - 1e-9 <= outcome.bound[0] * load <= 1 + 1e-4


@pytest.mark.parametrize(("scheme", "upper"), [("ts", [0.5, 1.5]), ("ps", [0.002, 1000])])
@pytest.mark.parametrize("overrides", [{}, {"hap_power": 5e-3, "cellular_users": []}])
def test_the_sets_are_normal(scheme, upper, overrides):
    check_normal_set(make_set(paper_network(**overrides), scheme), [0, 0], upper, examples=5)


@both_schemes
@settings(max_examples=6)
@given(network=networks())
def test_bounds_only_tighten_and_designs_reach_their_members(scheme, network):
    designs = []
    problem = make_set(network, scheme, designs.append).problem()
    result = search(problem, Polyblock(shift=0.0), Options(rtol=0.1, atol=0, iteration_limit=6))
    check_result(result)
    assert result.bound < result.history[0].bound or result.status == "optimal"
    evaluation = evaluate(network, repaired(network, designs[-1]))
    assert evaluation.feasible
    assert evaluation.rate >= result.value * (1 - 1e-6)


@pytest.mark.parametrize(("scheme", "vertex"), [("ts", [0.5, 2.0]), ("ps", [0.003, 900.0])])
def test_a_projection_brackets_the_boundary_closely(scheme, vertex):
    ray = Ray([0, 0], vertex, [0, 0])
    projection = make_set(paper_network(), scheme, accuracy=1e-4).project(ray)
    assert projection.outer < 0.9
    assert (projection.member.x >= ray.at(projection.outer * (1 - 2e-4))).all()
    assert (projection.member.x <= ray.at(projection.outer * (1 + 1e-9))).any()
