"""From a covariance to fewer beams."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relay_networks import gaussian

from wpr_plugins.exact.beams import reduce_rank


@given(seed=st.integers(0, 2**32), relays=st.integers(1, 12), antennas=st.integers(1, 6))
def test_rank_reduction_loses_nothing(seed, relays, antennas):
    random = np.random.default_rng(seed)
    channels = gaussian(random, relays, antennas) * 10 ** random.uniform(-3, 3, (relays, 1))
    beams = gaussian(random, antennas, antennas)
    fewer = reduce_rank(beams, channels)
    assert fewer.shape[1] <= math.isqrt(relays)
    assert np.linalg.norm(fewer) <= np.linalg.norm(beams) * (1 + 1e-9)
    before, after = (np.linalg.norm(channels.conj() @ each, axis=1) for each in (beams, fewer))
    assert after == pytest.approx(before, rel=1e-8)
