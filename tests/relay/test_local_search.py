"""The local search's set never contradicts itself, whatever the set that it wraps says."""

import numpy as np
import pytest

from monoopt import Answer, ConvexSet, HalfSpace, Member, Verdict
from wpr_plugins.exact.local_search import Restriction

CUT = HalfSpace([1.0, 1.0], -1.0)


class Scripted(ConvexSet):
    def __init__(self, *answers):
        self.answers = iter(answers)

    def separate(self, point):
        return next(self.answers)


def after_the_cut(found):
    region = Scripted(Answer(Verdict.OUTSIDE, cuts=[CUT]), Answer(Verdict.UNDECIDED, Member(found)))
    restriction = Restriction(region, Member([0.0, -5.0]), np.array([1.0, 0.0]))
    restriction.separate(np.ones(2))
    member = restriction.separate(np.ones(2)).member
    assert restriction.members[-1].x.tolist() == found
    return member


def test_a_member_is_lowered_onto_an_earlier_cut():
    assert after_the_cut([4.0, -3.0]).x.tolist() == [2.0, -3.0]


@pytest.mark.parametrize("height", [0.0, 4.0])
def test_a_member_that_no_lowering_saves_is_kept_from_the_search(height):
    assert after_the_cut([height, -0.5]) is None
