"""The atoms and hulls for complex forms, on random boxes. These use the kernel's source."""

import itertools
import math

import numpy as np
import pytest

from monoopt.formula import kernel
from monoopt.formula.kernel.nearest import NearestPoint

EPSILON = np.finfo(float).eps


def variable(low, high, integer=False):
    return kernel.Variable(float(low), float(high), integer)


class Inequalities:
    """Stands in for a draft, and keeps each row as it was written."""

    def __init__(self):
        self.rows, self.kept = self, []

    def has_room(self):
        return True

    def begin(self, constant):
        self.terms = [(None, constant)]

    def add(self, node, weight):
        self.terms.append((node, weight))

    def keep(self, owner):
        self.kept.append(self.terms)

    def hold_at(self, values):
        """Whether all rows hold, with the margin that a draft adds."""
        rows = [[w * values.get(node, 1.0) for node, w in row] for row in self.kept]
        return all(np.all(sum(row) <= 32 * EPSILON * sum(map(abs, row))) for row in rows)


def test_a_sector_keeps_every_number_in_it():
    random = np.random.default_rng(0)
    for _ in range(300):
        size = 10.0 ** random.uniform(-9, 9)
        a, b, sector = variable(-size, size), variable(-size, size), kernel.Sector()
        modulus, rows = kernel.Modulus(a, b, sector, 1.2 * size), Inequalities()
        width = random.choice([0, 1e-9, 1e-3, 1, 3, 3.09, 3.2, 6])
        sector.low = random.uniform(-4, 4)
        sector.high = sector.low + width
        shares = np.clip(random.uniform(-0.3, 1.3, 40), 0, 1).astype(np.longdouble)
        angles = sector.low + shares * (np.longdouble(sector.high) - sector.low)
        lengths = size * random.random(40)
        a.relaxed, b.relaxed = random.uniform(-size, size, 2).tolist()
        for side in 1.0, -1.0:
            modulus.place_plane(side)
            modulus.write_plane(rows, side)
        modulus.write_limits(rows)
        assert len(rows.kept) == (4 if width < 3.1 else 1)
        assert rows.hold_at(
            {a: lengths * np.cos(angles), b: lengths * np.sin(angles), modulus: lengths}
        )
        assert (modulus.low, modulus.high) == (0, 1.2 * size)


def test_a_narrow_sector_closes_in_with_the_square_of_its_width():
    modulus = kernel.Modulus(variable(-2, 2), variable(-2, 2), kernel.Sector(), 3.0)
    modulus.sector.low, modulus.sector.high = 3.1415, 3.1417
    modulus.a.relaxed, modulus.b.relaxed = math.cos(3.1416), math.sin(3.1416)
    assert 1 <= modulus.place_plane(1.0) < 1 + 1e-8


def test_the_rate_of_a_modulus_stays_within_its_intervals_and_planes():
    random = np.random.default_rng(1)
    for _ in range(600):
        scale = 10.0 ** random.choice([0, 0, -7, 5])
        ends = np.sort(10.0 ** random.uniform(-2, 2, (2, 2)))
        ends[0, 0] *= random.random() < 0.6
        ends[1, 1] = random.choice([ends[1, 1], ends[1, 0], ends[1, 0] * (1 + 1e-7)])
        a, b = variable(*scale * ends[0]), variable(*scale**2 * ends[1])
        x, y = np.meshgrid(np.linspace(a.low, a.high, 60), np.linspace(b.low, b.high, 5))
        rate, rows = kernel.ModulusRate(a, b), Inequalities()
        true = np.log1p(x.astype(np.longdouble) ** 2 / y)
        assert rate.low <= true.min()
        assert true.max() <= rate.high
        a.relaxed, b.relaxed = random.choice(x[0]).item(), random.choice(y[:, 0]).item()
        rate.place_plane(1.0)
        rate.write_plane(rows, 1.0)
        assert rows.kept
        assert rows.hold_at({a: x, b: y, rate: true})
        rate.low = float(random.choice(true.ravel()))
        rate.backward()
        assert ((x >= a.low) & (y <= b.high))[true >= rate.low].all()


@pytest.mark.parametrize("most", [1e-12, 1e-9, 1e-8, 1e-7])
def test_the_plane_of_a_faint_rate_is_true(most):
    a, b = variable(0, most), variable(1, 2)
    x, y = np.meshgrid(np.linspace(0, most, 9), [1.0, 2.0])
    for a.relaxed, b.relaxed in itertools.product(x[0].tolist(), [1.0, 1.5, 2.0]):
        rate, rows = kernel.ModulusRate(a, b), Inequalities()
        rate.place_plane(1.0)
        rate.write_plane(rows, 1.0)
        assert rows.kept
        assert rows.hold_at({a: x, b: y, rate: np.log1p(x**2 / y)})


def test_the_rate_of_a_modulus_needs_no_split_where_it_is_concave():
    rate = kernel.ModulusRate(variable(0, 30), variable(2, 2))
    rate.a.relaxed, rate.b.relaxed = 9.0, 2.0
    assert rate.place_plane(1.0) == pytest.approx(math.log1p(81 / 2), abs=1e-5)
    slopes = rate.expansion(9.0, 2.0)[1:]
    assert slopes == pytest.approx([18 / 83, 1 / 83 - 1 / 2])


def test_the_least_of_many_stays_within_its_intervals_and_planes():
    random = np.random.default_rng(2)
    for count in range(1, 30):
        parts = [variable(*sorted(random.normal(size=2))) for _ in range(count)]
        values = {part: random.uniform(part.low, part.high, 30) for part in parts}
        least, rows, true = kernel.Least(parts), Inequalities(), np.min([*values.values()], axis=0)
        assert least.low <= true.min()
        assert true.max() <= least.high
        least.place_plane(1.0)
        least.write_plane(rows, 1.0)
        least.seed(rows, 1.0)
        assert len(rows.kept) == count
        assert rows.hold_at({**values, least: true})
        least.low = np.median(true)
        least.backward()
        assert all((values[part] >= part.low)[true >= least.low].all() for part in parts)


def random_phasor(random):
    """A phasor on part of its range, and the angles that it can take there."""
    is_whole, offset = random.random() < 0.6, random.choice([0, 0.3, -50.0]).item()
    levels = random.choice([2, 3, 4, 16, 64]).item()
    frequency = random.choice([1, -1, 0.7, 3]).item() * (math.tau / levels if is_whole else 1)
    position = variable(-3, levels - 4 if is_whole else 4, is_whole)
    phasor = (kernel.LevelledPhasor if is_whole else kernel.Phasor)(position, frequency, offset)
    places = np.linspace(position.low, position.high, levels if is_whole else 2001)
    if random.random() < 0.7:
        position.low, position.high = sorted(random.choice(places, 2).tolist())
    places = places[(position.low <= places) & (places <= position.high)]
    return phasor, frequency * places.astype(np.longdouble) + offset


def test_the_support_of_phasors_is_true_and_tight():
    random = np.random.default_rng(3)
    for _ in range(200):
        phasors, angles = zip(*(random_phasor(random) for _ in range(4)), strict=True)
        weights = random.normal(size=(3, 8)) * 10.0 ** random.choice([0, -8, 8])
        weights *= random.random((3, 8)) < 0.8
        coordinates = [kernel.Coordinate(kernel.Linear(0.0, {}), -1.0, 1.0) for _ in weights]
        hull = kernel.PhasorHull(coordinates, list(phasors), weights.tolist())
        for phasor in phasors:
            phasor.follow_limits()
        direction, vertex = random.normal(size=3), [0.0] * 3
        pulls = (direction.astype(np.longdouble) @ weights).reshape(4, 2)
        true = sum(
            (x * np.cos(t) + y * np.sin(t)).max() for (x, y), t in zip(pulls, angles, strict=True)
        )
        support, size = hull.support(direction.tolist(), vertex), float(abs(pulls).sum())
        assert true <= support <= true + 1e-4 * size + 1e-100
        assert direction @ vertex == pytest.approx(support, abs=1e-10 * size + 1e-100)


def test_wolfes_steps_reach_the_nearest_point_of_a_cube():
    random, corners = np.random.default_rng(4), np.array([*itertools.product([0.0, 1], repeat=5)])
    for target in random.uniform(-0.5, 1.5, (30, 5)):
        nearest, corner = NearestPoint(5), corners[0].tolist()
        for _ in range(40):
            nearest.add(corner, corner)
            nearest.settle(target.tolist())
            corner = corners[np.argmax(corners @ nearest.residual)].tolist()
        mix = np.array(nearest.weights[: nearest.count]) @ nearest.labels[: nearest.count]
        assert mix == pytest.approx(np.clip(target, 0, 1), abs=1e-9)
