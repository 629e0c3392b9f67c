"""With limits on the beam, a covariance can beat every single beam even at three relays."""

import numpy as np
import pytest
from relay_networks import gaussian, paper_network, random_features, with_features
from relay_reference import faults

import monoopt
from wpr_plugins import solve
from wpr_plugins.exact.branching import BranchingSet
from wpr_plugins.nonlinear_eh.branching import CellRule
from wpr_plugins.nonlinear_eh.hulls.cells import covering_cells

PEAKS = ["antenna peaks", "HAP interference"]
DIRECT = ["antenna peaks", "direct link", "beam limit"]


@pytest.mark.parametrize(
    ("names", "seed", "scheme"), [(PEAKS, 14, "ps"), (DIRECT, 13, "ts"), (DIRECT, 1, "ps")]
)
def test_cells_close_the_gap_to_one_beam(names, seed, scheme, monkeypatch):
    network = with_features(paper_network(seed), names, seed)
    result = solve(network, scheme)
    assert result.status == "optimal"
    assert not faults(network, result)

    def offer_unless_good(run, member, offer=monoopt.Run.offer):
        if member is not None and run.evaluate(member.x) < 0.9995 * result.value:
            offer(run, member)

    # With nothing good to prune by, only true bounds keep the optimum.
    monkeypatch.setattr(monoopt.Run, "offer", offer_unless_good)
    monkeypatch.setattr(BranchingSet, "recover", lambda *_: iter(()))
    denied = solve(network, scheme, iteration_limit=100)
    assert denied.value < result.value <= denied.bound

    monkeypatch.undo()
    monkeypatch.setattr(CellRule, "children", lambda *_: [])
    unsplit = solve(network, scheme)
    assert unsplit.status == "relaxation_gap"
    assert unsplit.value <= result.bound < unsplit.bound


def test_chords_leave_to_cells_what_errors_do_not_explain():
    names = random_features(149)
    assert {"channel errors", "antenna peaks"} <= set(names)
    network = with_features(paper_network(149), names, 149)
    result = solve(network, "ps", iteration_limit=300)
    assert result.status == "optimal"
    assert not faults(network, result)


@pytest.mark.parametrize("second", [0.3, 1e-3, 1e-6])
def test_the_cells_hold_every_beam_and_not_the_covariance(second):
    random = np.random.default_rng(0)
    factor = np.linalg.qr(gaussian(random, 4, 4))[0] * np.sqrt([1, second, second / 2, 0])
    covariance = factor @ factor.conj().T
    beams = np.vstack([gaussian(random, 2000, 4), gaussian(random, 20000, 4) @ factor.T])
    cells = covering_cells(covariance)
    inside = [np.einsum("bk,jkl,bl->jb", beams.conj(), it, beams).real.min(axis=0) for it in cells]
    assert (np.max(inside, axis=0) >= 0).all()
    assert all(np.einsum("jkl,lk->j", rows, covariance).real.min() < 0 for rows in cells)
