"""The public oracle of every scheme in the registry, the example's among them."""

from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from relay_networks import networks, paper_network

import monoopt
from monoopt import InputError, Options, Verdict
from monoopt.plugins import build_registry
from monoopt.testing import check_normal_set, check_result, check_search
from wpr_plugins import Objective, evaluate, problem, solve
from wpr_plugins.objectives.rate import Rate

EXAMPLES = Path(__file__).parents[2] / "examples" / "relay-plugins"
REGISTRY = build_registry(files=EXAMPLES / "decode_and_forward.py")
BUILT_IN = list(build_registry().entries("monoopt_relay_schemes"))
CASES = [
    (scheme, harvester)
    for scheme in REGISTRY.entries("monoopt_relay_schemes")
    for harvester in (["linear", "logistic", "table", "own"] if scheme in BUILT_IN else ["linear"])
]
every_oracle = pytest.mark.parametrize(("scheme", "harvester"), CASES)
built_in = pytest.mark.parametrize("scheme", BUILT_IN)
few = settings(max_examples=settings().max_examples // 5)


@every_oracle
@settings(few, suppress_health_check=list(HealthCheck))  # The check runs Hypothesis too.
@given(data=st.data())
def test_the_set_is_normal(scheme, harvester, data):
    drawn = problem(data.draw(networks(5, harvester)), scheme, registry=REGISTRY)
    check_normal_set(drawn.normal, drawn.lower, drawn.upper, examples=2)


@every_oracle
@few
@given(data=st.data())
def test_both_bounds_are_monotone_and_witnesses_reach_their_points(scheme, harvester, data):
    network, options = data.draw(networks(5, harvester)), Options(rtol=1e-3, iteration_limit=30)
    searched = check_search(problem(network, scheme, registry=REGISTRY), options=options)
    evaluation = evaluate(network, searched.design)
    assert evaluation.feasible
    assert evaluation.rate == pytest.approx(searched.value, rel=1e-7)
    solved = solve(network, scheme, options=options, registry=REGISTRY)
    check_result(solved, options=options)
    assert max(searched.value, solved.value) <= min(searched.bound, solved.bound) * (1 + 1e-9)


@built_in
@pytest.mark.parametrize("algorithm", ["cuts", "polyblock", "brb"])
def test_every_algorithm_gives_a_design(scheme, algorithm):
    network, best = paper_network(), solve(paper_network(), scheme)
    result = monoopt.solve(problem(network, scheme), algorithm, Options(rtol=0.05))
    assert result.status == "optimal"
    assert evaluate(network, result.design).rate == pytest.approx(result.value, rel=1e-9)
    assert result.value <= best.bound
    assert best.value <= result.bound


@built_in
def test_points_on_and_beyond_the_faces_of_the_box(scheme):
    network = paper_network()
    stated, best = problem(network, scheme), solve(network, scheme).x
    height = np.eye(len(best))[0] * best[0]
    for point in (best - height, 0 * best, list(best - height / 10)):
        answer = stated.normal.contains(point)
        assert answer.verdict is Verdict.INSIDE
        assert (answer.member.x >= point).all()
        assert evaluate(network, answer.member.design).feasible
    for point in (height, best + height / 10, np.abs(best) - height):
        assert stated.normal.contains(point).verdict is Verdict.OUTSIDE
    with pytest.raises(InputError, match=r"point: .*-X"):
        stated.normal.contains([1.0])


@built_in
@pytest.mark.parametrize("algorithm", ["cuts", "polyblock", "brb"])
def test_a_network_with_no_live_relay_has_a_problem(scheme, algorithm):
    network = paper_network(relay_to_receiver=np.zeros(3))
    result = monoopt.solve(problem(network, scheme), algorithm)
    assert (result.status, result.value, result.bound) == ("optimal", 0, 0)
    assert evaluate(network, result.design).feasible


@built_in
def test_a_replaced_objective_does_not_get_the_rates_polytope(scheme):
    stated = problem(paper_network(), scheme)
    best = monoopt.solve(stated)
    lower = stated.lower.copy()
    lower[2:] *= 0.9  # Under TS, a limit on the charging time that is asked for.
    tripled = attrs.evolve(stated, objective=lambda z: 3 * stated.objective(z), lower=lower)
    result = monoopt.solve(tripled, "cuts", Options(rtol=1e-2))
    assert result.status == "optimal"
    check_result(result, optimum=3 * best.value, tolerance=1e-4)


def patient(points):
    """It is best at a far longer charging time than the rate."""
    return (2 - points[:, 2]) ** -0.1 * np.log2(1 + points[:, 0] / (1 - points[:, 1]))


@pytest.mark.parametrize("features", [{}, {"hap_to_receiver": [1e-4, 0, 0]}])
def test_the_rates_box_under_time_switching_is_refused_for_another_search(features):
    stated = problem(attrs.evolve(paper_network(), **features), "ts")
    longer, higher = stated.lower.copy(), stated.lower.copy()
    longer[2] *= 100
    higher[0] = stated.upper[0] / 2
    others = [
        ("objective", attrs.evolve(stated, objective=patient)),
        ("objective", attrs.evolve(stated, objective=patient, lower=longer)),
        ("objective", monoopt.Problem(patient, stated.lower, stated.upper, normal=stated.normal)),
        ("conormal", attrs.evolve(stated, conormal=lambda z: z[:, 0] >= higher[0])),
        ("lower", attrs.evolve(stated, lower=higher)),
    ]
    for field, other in others:
        with pytest.raises(InputError, match=rf"^{field}: .*wpr_plugins.problem"):
            monoopt.solve(other)
    with pytest.raises(InputError, match=r"^objective: .*wpr_plugins.problem"):
        monoopt.maximize_formula(np.sum, stated.lower, stated.upper, normal=stated.normal)


def test_the_box_under_power_splitting_holds_every_design():
    network = paper_network()
    stated = problem(network, "ps")
    loudest = attrs.evolve(stated, objective=lambda z: z[:, 0])
    wider = attrs.evolve(loudest, lower=10 * stated.lower, upper=10 * stated.upper)
    within, beyond = (monoopt.solve(it, options=Options(rtol=1e-2)) for it in (loudest, wider))
    assert within.proven
    assert beyond.value <= within.bound


class RootOfRate(Objective):
    def of(self, snr, time_share):
        return np.sqrt(time_share * np.log2(1 + snr))


class RateWithOwnFormula(Rate):
    of = RootOfRate.of


@built_in
@pytest.mark.parametrize("objective", [RootOfRate(), RateWithOwnFormula()])
def test_an_objective_is_solved_by_its_own_formula(scheme, objective):
    network = paper_network()
    root = np.sqrt(solve(network, scheme, rtol=1e-6).value)
    result = solve(network, scheme, objective=objective, rtol=1e-3)
    assert result.status == "optimal"
    check_result(result, optimum=root, tolerance=1e-6)
    alone = solve(network, scheme, objective=objective, method="best-relay", rtol=1e-2)
    assert alone.value == pytest.approx(np.sqrt(evaluate(network, alone.design).rate))
    assert alone.value <= root <= alone.bound


def test_an_objective_that_would_charge_for_ever_is_refused():
    class Snr(Objective):
        def of(self, snr, time_share):
            return snr

    with pytest.raises(InputError, match=r"objective: .* time share"):
        solve(paper_network(), "ts", objective=Snr())
