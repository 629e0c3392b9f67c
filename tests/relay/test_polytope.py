"""The largest rate over the cuts: its bound holds, and its peak is a point of the polytope."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monoopt import HalfSpace
from wpr_plugins.objectives.polytope import RatePolytope, _segment_bounds

SQUARED = ("V²", "-X", "-τ")
seeds = st.integers(0, 2**32)


def switching_rate(signal, noise, charging):
    return np.log1p(signal / (1 + noise)) / np.log(2) / (2 + charging)


@pytest.mark.parametrize(("height", "exponent"), [("V²", 1), ("V", 2)])
@given(seed=seeds)
def test_a_segments_bound_is_above_all_of_it(height, exponent, seed):
    polytope = RatePolytope((height, "-X", "-τ"), np.ones(3))
    segments = 10 ** np.random.default_rng(seed).uniform(-3, 3, (50, 2, 4)) * [1, 1, 1, 0]
    snr, slots = polytope._snr(segments), (2 + segments[..., 2]) * np.log(2)
    bounds = _segment_bounds(snr, polytope._line_above(segments, snr), slots)
    heights, noise, charging, _ = np.linspace(segments[:, 0], segments[:, 1], 500).T
    sampled = switching_rate(heights**exponent, noise, charging).max(axis=1)
    assert (bounds >= sampled * (1 - 1e-12)).all()


@given(seed=seeds, cuts=st.integers(1, 25))
def test_a_polytopes_peak_is_its_own_and_no_sample_beats_its_bound(seed, cuts):
    random = np.random.default_rng(seed)
    planes = 10 ** random.uniform(-2, 2, (cuts, 3))
    noise, charging = 10 ** random.uniform(-4, 2, (2, 20000))
    switching = RatePolytope(SQUARED, np.array([500, 100, 100]))
    splitting = RatePolytope(("V", "-X"), np.array([500, 100]))
    untouched, whole = switching.copy(), switching.peak(0, 1e-9)[1]
    for offset, *slopes in planes:
        switching.add(HalfSpace([1, *slopes], offset))
        splitting.add(HalfSpace([1, slopes[0]], offset))
        switching.peak(0, 1e-9)

    def top(noise, charging):
        return np.minimum((planes @ [np.ones_like(noise), noise, charging]).min(axis=0), 500)

    sampled = switching_rate(top(noise, charging), noise, charging).max()
    peak, bound = switching.peak(sampled, 1e-9)
    assert peak[0] == pytest.approx(top(*-peak[1:]), rel=1e-9)
    assert sampled <= bound <= switching_rate(*np.abs(peak)) + max(bound - sampled, 1e-9) / 9
    assert untouched.peak(0, 1e-9)[1] == whole

    peak, bound = splitting.peak(0, 1e-9)
    assert bound == pytest.approx(switching_rate(top(-peak[1], 0.0) ** 2, -peak[1], 0), rel=1e-9)
    assert bound >= switching_rate(top(noise, 0 * noise) ** 2, noise, 0).max()


@pytest.mark.parametrize("seed", range(4))
def test_the_polytope_of_four_axes_holds_every_allowed_point(seed):
    random, signs = np.random.default_rng(seed), np.array([1, -1, -1, 1])
    extent = 10 ** random.uniform(-1, 2, 4)
    polytope, cuts = RatePolytope(("V", "-X", "-τ", "D"), extent), []
    points = signs * extent * random.random((20_000, 4)) ** 3

    def rate(x):
        return np.log2(1 + x[..., 3] + x[..., 0] ** 2 / (1 - x[..., 1])) / (2 - x[..., 2])

    for _ in range(25):
        # Zeros, repeats and offsets of zero make vertices that lie in more than four planes.
        normal = random.integers(0, 3, 4) * [1, 2, 4, 1] / extent
        cuts.append(HalfSpace(normal, random.choice([0, 0.5, 0.5, 1]) + (normal[1] == 0) * 0.5))
        polytope.add(cuts[-1])
        points = points[points @ normal <= cuts[-1].offset]
        peak, bound = polytope.peak(np.inf, 1e-6)
        assert rate(points).max() <= bound <= rate(peak) + 1e-6
        assert all(cut.normal @ peak <= cut.offset + 1e-9 for cut in cuts)
