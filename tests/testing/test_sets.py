import subprocess
import sys

import attrs
import numpy as np
import pytest
from hypothesis import given

from monoopt import Answer, ConvexSet, HalfSpace, InputError, Member, NormalSet, Projection
from monoopt.testing import check_normal_set, strategies


@attrs.frozen
class Ball(ConvexSet):
    """The unit ball, with optional mistakes."""

    cut_radius: float = 1.0
    member_radius: float = 1.0
    sign: float = 1.0

    def separate(self, point):
        norm = np.linalg.norm(point)
        if norm <= 1:
            return Answer("inside")
        cut = HalfSpace(self.sign * point / norm, self.cut_radius)
        verdict = "outside" if cut.excludes(point) or self.cut_radius > 1 else "undecided"
        return Answer(verdict, Member(point / norm * self.member_radius), [cut])


@attrs.frozen
class Simplex(NormalSet):
    outer_level: float = 1.0

    def contains(self, point):
        return point.sum() <= 1

    def project(self, ray):
        return Projection(None, ray.exit(HalfSpace(np.ones(3), self.outer_level)))


class Undecided(NormalSet):
    def contains(self, point):
        return Answer("undecided")


SOUND = {
    "ball": Ball(),
    "simplex": Simplex(),
    "not-convex": lambda x: np.sqrt(x).sum(axis=1) <= 1,
    "steps": lambda x: np.floor(4 * x).sum(axis=1) <= 3,
    "empty": lambda x: x.sum(axis=1) < 0,
}
FAULTY = {
    "shifted-ball": (lambda x: np.linalg.norm(x - 0.5, axis=1) <= 0.6, "not normal"),
    "conormal": (lambda x: x.sum(axis=1) >= 1, "not normal"),
    "falls-in-one-coordinate": (lambda x: x @ [1, 1, -0.3] <= 1, "not normal"),
    "gap": (lambda x: (x.sum(axis=1) <= 2) & (abs(x[:, 0] - 0.3) > 0.2), "not normal"),
    "deep-cut": (Ball(cut_radius=0.99), "removes the member|not normal"),
    "shallow-cut": (Ball(cut_radius=1.2), "no cut removes it"),
    "false-member": (Ball(member_radius=1.001), "removes the member|not normal"),
    "negative-normal": (Ball(sign=-1), "negative entry"),
    "short-bracket": (Simplex(outer_level=0.95), "projection is wrong"),
    "margin-for-boolean": (lambda x: 1 - x.sum(axis=1), "not one boolean"),
    "not-vectorized": (lambda x: x.sum() <= 1, "vectorized=False"),
    "undecided": (Undecided(), "nothing was checked"),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_sets_pass(name):
    check_normal_set(SOUND[name], 0, [1, 1, 1])


@pytest.mark.parametrize("name", FAULTY)
def test_faulty_sets_are_caught(name):
    region, message = FAULTY[name]
    with pytest.raises(AssertionError, match=message):
        check_normal_set(region, 0, [1, 1, 1])


def test_questions_stay_in_a_box_with_a_fixed_and_a_negative_coordinate():
    lower, upper, asked = np.array([-3, 0.1, 1e-9]), np.array([-1, 0.1, 7e-9]), []
    check_normal_set(lambda x: asked.append(x) or x[0] <= -2, lower, upper, vectorized=False)
    assert len(asked) > 50
    assert ((lower <= asked) & (asked <= upper)).all()


@pytest.mark.parametrize("upper", [[1, -1], [1, np.inf], [1, 1, 1]])
def test_bad_box_is_refused(upper):
    with pytest.raises(InputError, match="upper"):
        check_normal_set(Ball(), [0, 0], upper)


@given(strategies.ordered_pairs([-1, 2], [0.3, 2]))
def test_pairs_are_ordered_and_in_the_box(pair):
    assert (np.diff([[-1, 2], *pair, [0.3, 2]], axis=0) >= 0).all()


def test_missing_hypothesis_gives_the_install_command():
    code = (
        "import sys; sys.modules['hypothesis'] = None\n"
        "import monoopt.testing; monoopt.testing.check_normal_set(all, 0, 1)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert run.stderr.strip().endswith('pip install ".[testing]"')
