"""Networks and objectives whose optimum is zero, or nearly."""

import attrs
import numpy as np
import pytest
from relay_networks import paper_network

from wpr_plugins import Objective, TableHarvester, solve


@pytest.mark.parametrize("scheme", ["ps", "ts"])
def test_a_tiny_rate_closes_to_rtol(scheme):
    result = solve(attrs.evolve(paper_network(), hap_power=1e-12), scheme)
    assert result.status == "optimal"
    assert result.gap <= 1e-4 * result.value < 1e-20


def test_a_dead_zone_is_proven_or_names_atol():
    network = paper_network()
    most = network.most_received.max()

    def waking_at(threshold):
        harvester = TableHarvester([threshold, 3 * most], [0.1 * most, most], sensitivity=threshold)
        return solve(attrs.evolve(network, harvester=harvester), "ps")

    asleep, on_the_edge = waking_at(2 * most), waking_at(most)
    assert (asleep.status, asleep.value, asleep.bound) == ("optimal", 0, 0)
    assert (on_the_edge.status, on_the_edge.value) == ("stalled", 0)
    assert "atol" in on_the_edge.reason


def test_an_objective_that_cancels_closes_only_with_atol():
    network = paper_network()
    best = solve(network, "ps", rtol=1e-7).bound

    class Surplus(Objective):
        def of(self, snr, time_share):
            return time_share * np.log2(1 + snr) - best

    result = solve(network, "ps", objective=Surplus())
    assert result.status == "stalled"
    assert "atol" in result.reason
    assert solve(network, "ps", objective=Surplus(), atol=1e-5).status == "optimal"
