from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monoopt.conic import Cones
from monoopt.conic.certificate import project_onto_dual_cone, weighted_sum
from monoopt.conic.cones import unpack


@pytest.mark.parametrize("terms", [10, 1000, 100_000])
def test_the_margin_of_a_sum_covers_its_rounding_at_any_length(terms):
    places = np.zeros(terms, dtype=np.intp)
    (total,), (margin,) = weighted_sum(np.ones(1), places, places, np.full(terms, 0.1), 1)
    assert 0 < abs(Fraction(total) - terms * Fraction(0.1)) <= margin < 1e-10 * total


@given(seed=st.integers(0, 2**32))
def test_the_projection_of_any_dual_is_the_nearest_point_of_the_cone(seed):
    cones = Cones(zero=1, nonnegative=2, second_order=(3, 4), semidefinite=(3,))
    dual = np.random.default_rng(seed).normal(size=cones.rows)
    projected = project_onto_dual_cone(dual, cones)
    # Moreau: the rest lies in the cone too, and at a right angle.
    rest = projected - dual
    assert rest[0] == 0
    assert rest @ projected == pytest.approx(0, abs=1e-11)
    for vector, error in ((projected, 0), (rest, 1e-12)):
        assert vector[1:3].min() >= -error
        assert vector[3] >= np.linalg.norm(vector[4:6]) - error
        assert vector[6] >= np.linalg.norm(vector[7:10]) - error
        assert np.linalg.eigvalsh(unpack(vector[10:], 3))[0] >= -error
