"""Each operation's intervals, backward step, planes, gradient and trend, on random boxes.

These use the kernel's source, whose methods the compiled module does not expose.
"""

import functools
import math

import numpy as np
import pytest
from scipy import special as sp

from monoopt.formula import kernel
from monoopt.formula.rewriting import special

ANY, NOT_NEGATIVE = "any", "not negative"
# Other domains, as maps from all numbers.
SHARES, SIGNED_SHARES = lambda x: np.minimum(abs(x), 1), lambda x: np.clip(x, -1, 1)
POINTS = 40
JUMPS, LEVELS = [-3.0, -0.5, 1e-11, 0.2, 1.0, 40.0], np.array([2, -1, 0.5, 3, 0, 7, 1])
PIECES = (-math.inf, *JUMPS), (*JUMPS, math.inf), tuple(LEVELS.tolist()), tuple(LEVELS.tolist())


def tangent(a, b):
    return kernel.Tan(a, a.low, a.high)


def curve(kind, *parameters):
    return lambda a, b: kind(a, *parameters)


def stairs(points):
    return [math.floor(3 * math.tanh(x)) + math.atan(x) for x in points]


def scipys(shape, function, domain):
    """SciPy's own numbers stand in for the true ones. A benchmark measures their accuracy."""
    return curve(kernel.Special, *shape.data), lambda a, b: function(a.astype(float)), domain


def declared(function, curvature):
    node = curve(kernel.Monotone, lambda x: function(np.array(x)).tolist(), curvature)
    return node, lambda a, b: function(a), NOT_NEGATIVE


def wave(a, b):
    return 0.3 + np.cos(a) - 0.5 * np.sin(a) + 0.7 * np.sin(4 * a)


def scaled_exp1(x):
    """For a large argument, by its continued fraction."""
    fraction = np.zeros_like(x)
    for k in range(30, 0, -1):
        fraction = k * k / (x + 2 * k + 1 - fraction)
    return np.where(x < 50, np.exp(x) * sp.exp1(x), 1 / (x + 1 - fraction))


WAVE = (0.0, 0.3, 0.0, 1.0, 1.0, -0.5, 4.0, 0.0, 0.7), 1e-300, -9.0, 9.0
# The node, its value in extended precision where NumPy has that, and its arguments' domain.
OPERATIONS = {
    "Product": (kernel.Product, np.multiply, ANY),
    "Ratio": (kernel.Ratio, np.divide, ANY),
    "Exp": (curve(kernel.Exp), lambda a, b: np.exp(a), ANY),
    "Expm1": (curve(kernel.Expm1), lambda a, b: np.expm1(a), ANY),
    "Log": (curve(kernel.Log), lambda a, b: np.log(a), NOT_NEGATIVE),
    "Log1p": (curve(kernel.Log1p), lambda a, b: np.log1p(a), NOT_NEGATIVE),
    "XLogX": (curve(kernel.XLogX), lambda a, b: a * np.log(np.where(a, a, 1)), NOT_NEGATIVE),
    **{
        f"Power {p}": (curve(kernel.Power, p), lambda a, b, p=p: a**p, NOT_NEGATIVE)
        for p in (-2.5, -1.0, 0.3, 0.5, 1.5, 2.0, 7.0)
    },
    **{
        f"EvenPower {p}": (curve(kernel.EvenPower, p), lambda a, b, p=p: abs(a) ** p, ANY)
        for p in (1.0, 1.5, 2.0, 6.0)
    },
    "OddPower 3": (curve(kernel.OddPower, 3.0), lambda a, b: a**3, ANY),
    "OddPower 9": (curve(kernel.OddPower, 9.0), lambda a, b: a**9, ANY),
    "Logistic": (curve(kernel.Logistic), lambda a, b: 1 / (1 + np.exp(-a)), ANY),
    "Tanh": (curve(kernel.Tanh), lambda a, b: np.tanh(a), ANY),
    "ErfRise": (curve(kernel.ErfRise), lambda a, b: np.array([math.erfc(-x) for x in a]), ANY),
    "Sin": (curve(kernel.Sin), lambda a, b: np.sin(a), ANY),
    "Cos": (curve(kernel.Cos), lambda a, b: np.cos(a), ANY),
    "Tan": (tangent, lambda a, b: np.tan(a), np.arctan),
    "Tan far out": (tangent, lambda a, b: np.tan(a), lambda x: 3141.6 + 1.5 * np.tanh(x)),
    "Arcsin": (curve(kernel.Arcsin), lambda a, b: np.arcsin(a), SIGNED_SHARES),
    "Arccos": (curve(kernel.Arccos), lambda a, b: np.arccos(a), SIGNED_SHARES),
    "Arctan": (curve(kernel.Arctan), lambda a, b: np.arctan(a), ANY),
    "Arcsinh": (curve(kernel.Arcsinh), lambda a, b: np.arcsinh(a), ANY),
    "Arccosh": (curve(kernel.Arccosh), lambda a, b: np.arccosh(a), lambda x: 1 + abs(x)),
    "Arctanh": (curve(kernel.Arctanh), lambda a, b: np.arctanh(a), SIGNED_SHARES),
    "CubeRoot": (curve(kernel.CubeRoot), lambda a, b: np.cbrt(a), ANY),
    "Sinc": (curve(kernel.Sinc), lambda a, b: np.where(a, np.sin(a) / a, 1), ANY),
    "Wave": (curve(kernel.Wave, *WAVE), wave, ANY),
    "Angle": (lambda a, b: kernel.Angle(a, b, False, False), np.arctan2, ANY),
    "Angle signed": (lambda a, b: kernel.Angle(a, b, True, True), np.arctan2, ANY),
    "Special ndtri": scipys(special.ndtri, sp.ndtri, SHARES),
    "Special erfinv": scipys(special.erfinv, sp.erfinv, SIGNED_SHARES),
    "Special erfcinv": scipys(special.erfcinv, sp.erfcinv, lambda x: 2 * SHARES(x)),
    "Special scaled_exp1": scipys(special.scaled_exp1, scaled_exp1, NOT_NEGATIVE),
    "Special rate": scipys(special.ergodic_rate, lambda x: scaled_exp1(1 / x), NOT_NEGATIVE),
    **{
        f"Special {name}": scipys(getattr(special, name), getattr(sp, name), domain)
        for domain, names in {ANY: "log_ndtr i0 i1", NOT_NEGATIVE: "exp1 k0 k1 i0e k0e k1e"}.items()
        for name in names.split()
    },
    **{
        f"Special {function.__name__} {order}": scipys(
            special.incomplete_gamma(order, function is sp.gammaincc),
            functools.partial(function, order),
            NOT_NEGATIVE,
        )
        for function in (sp.gammainc, sp.gammaincc)
        for order in (0.3, 1.0, 1.2, 4.0)
    },
    "Monotone concave": declared(np.sqrt, -1.0),
    "Monotone convex": declared(lambda x: np.maximum(x * x, 3 * x - 0.1), 1.0),
    "Maximum": (kernel.Maximum, np.maximum, ANY),
    "Hypot": (kernel.Hypot, np.hypot, ANY),
    "LogAddExp": (kernel.LogAddExp, np.logaddexp, ANY),
    "ShannonRate": (kernel.ShannonRate, lambda a, b: np.log1p(a / b), NOT_NEGATIVE),
    "Perspective": (kernel.Perspective, lambda a, b: b * np.log1p(a / b), NOT_NEGATIVE),
    "Saturation": (curve(kernel.Saturation), lambda a, b: a / (1 + a), NOT_NEGATIVE),
    **{
        f"SaturatingRate {c}": (
            curve(kernel.SaturatingRate, c),
            lambda a, b, c=c: np.log1p(c / (1 + np.exp(-a))),
            ANY,
        )
        for c in (1e-6, 3.0, 1e14)
    },
    "Floor": (curve(kernel.Floor, 1.0, -math.inf, math.inf), lambda a, b: np.floor(a), ANY),
    "Piecewise": (
        curve(kernel.Piecewise, *PIECES),
        lambda a, b: LEVELS[np.digitize(a, JUMPS)],
        ANY,
    ),
    "Monotone": (curve(kernel.Monotone, stairs, 0.0), lambda a, b: np.array(stairs(a)), ANY),
}
every_operation = pytest.mark.parametrize("name", OPERATIONS)


def inside(name):
    """A point of an operation's domain."""
    return 1.7 if name == "Arccosh" else 0.7


def interval(random, domain):
    ends = random.normal(size=2) * 10.0 ** random.choice([0, 0, 0, 1, 2, -9, 9], 2)
    ends = random.choice(
        [ends, ends, [0, ends[0]], ends[0] * np.array([1, 1 + 1e-7]), ends[[0, 0]]]
    )
    if callable(domain):
        return sorted(domain(ends).tolist())
    return sorted((abs(ends) if domain == NOT_NEGATIVE else ends).tolist())


def boxes(name, count=120):
    """A node on a random box, with points of that box and the true values there."""
    make, true, domain = OPERATIONS[name]
    random = np.random.default_rng(list(name.encode()))
    for _ in range(count):
        a, b = (kernel.Variable(*interval(random, domain), False) for _ in range(2))
        shares = np.clip(random.uniform(-0.3, 1.3, (2, POINTS)), 0, 1) ** random.choice([1, 8])
        x, y = (
            np.clip(v.low + share * (v.high - v.low), v.low, v.high).astype(np.longdouble)
            for v, share in zip((a, b), shares, strict=True)
        )
        with np.errstate(all="ignore"):
            w = true(x, y)
        known = abs(w) < 1e280
        if known.any():
            yield make(a, b), x[known], y[known], w[known], random


def test_every_operation_is_listed():
    kinds = [getattr(kernel, name) for name in kernel.__all__]
    atoms = {kind.__name__ for kind in kinds if kernel.Atom in getattr(kind, "__mro__", ())[1:]}
    atoms -= {"Curve", "Jump", "Choice"}  # Two are abstract. For the third, see below.
    atoms -= {"Least", "Modulus", "ModulusRate"}  # These are one-sided: see `test_moduli`.
    atoms -= {"Switched"}  # It has a test of its own, below.
    atoms -= {"LongSum"}  # See `test_large`.
    atoms -= {"Bivariate"}  # It is abstract.
    atoms -= {"InverseForm", "LogDet", "LogDetRatio"}  # See `test_matrix_atoms`.
    assert atoms == {name.split()[0] for name in OPERATIONS}


@every_operation
def test_the_interval_holds_every_value(name):
    for node, x, y, w, _ in boxes(name):
        assert node.low <= w.min()
        assert w.max() <= node.high
        assert node.at(float(x[0]), float(y[0])) == pytest.approx(w[0], rel=1e-12, abs=1e-290)


@every_operation
def test_the_backward_step_keeps_every_point_within_the_limits(name):
    for node, x, y, w, random in boxes(name):
        low, high = sorted(map(float, random.choice(w, 2)))
        node.narrow(random.choice([low, -math.inf]).item(), random.choice([high, math.inf]).item())
        node.backward()
        kept = (low <= w) & (w <= high)
        assert ((node.a.low <= x) & (x <= node.a.high))[kept].all()
        assert node.a is node.b or ((node.b.low <= y) & (y <= node.b.high))[kept].all()


def room_under_plane(node, side, x, y, w):
    """How far the plane is on its side of the points, with the relaxation's margin."""
    terms = [node.slope_a * node.a.magnitude(), node.slope_b * node.b.magnitude(), node.offset]
    margin = 32 * np.finfo(float).eps * (sum(map(abs, terms)) + abs(w).max(initial=0)) + 1e-300
    return side * (node.slope_a * x + node.slope_b * y + node.offset - w) + margin


@every_operation
def test_planes_hold_on_the_whole_box(name):
    planes = 0
    for node, x, y, w, random in boxes(name):
        if random.random() < 0.5:
            node.narrow(*sorted(map(float, random.choice(w, 2))))
            x, y, w = (values[(node.low <= w) & (w <= node.high)] for values in (x, y, w))
        for side in (1.0, -1.0) if len(w) else ():
            i = random.integers(len(w))
            node.relaxed = float(random.choice(w))
            node.plane(side, float(x[i]), float(y[i]))
            if math.isfinite(node.offset + node.slope_a + node.slope_b):
                planes += 1
                assert (room_under_plane(node, side, x, y, w) >= 0).all()
        node.limit_plane()
        if math.isfinite(node.offset):
            assert (room_under_plane(node, 1.0, x, y, 0 * w) >= 0).all()
    assert planes > 50


@every_operation
def test_planes_close_in_with_the_square_of_the_width(name):
    if name in ("Monotone", "Floor"):
        pytest.skip("without derivatives, they close in with the width")
    make, true, _ = OPERATIONS[name]
    x = inside(name)
    for side in (1.0, -1.0):
        node = make(kernel.Variable(x - 4e-5, x + 6e-5, False), kernel.Variable(1.3, 1.3001, False))
        node.plane(side, x, 1.30007)
        height = node.slope_a * x + node.slope_b * 1.30007 + node.offset
        assert height == pytest.approx(true(np.array([x]), 1.30007)[0], abs=1e-7)


@every_operation
def test_the_gradient_is_the_derivative(name):
    make, true, _ = OPERATIONS[name]
    node = make(kernel.Variable(0.1, 2.0, False), kernel.Variable(0.1, 2.0, False))
    node.gradient(inside(name), 1.3)
    w = true(inside(name) + 1e-6 * np.array([1, -1, 0, 0]), 1.3 + 1e-6 * np.array([0, 0, 1, -1]))
    slopes = (w[0] - w[1]) / 2e-6, (w[2] - w[3]) / 2e-6
    assert (node.slope_a, node.slope_b) == pytest.approx(slopes, abs=1e-6)


@every_operation
def test_an_argument_that_is_only_raised_never_lowers_the_value(name):
    true = OPERATIONS[name][1]
    for node, x, y, _, _ in boxes(name, count=40):
        node.gains_up = True
        node.propagate_direction()
        with np.errstate(all="ignore"):
            along = true(np.sort(x), y * 0 + y[0]), true(x * 0 + x[0], np.sort(y))
            for argument, w in zip((node.a, node.b), along, strict=True):
                noise = 1e-15 * abs(w[1:])
                assert argument.gains_down or not (np.diff(w) < -noise).any()
                assert argument.gains_up or not (np.diff(w) > noise).any()


def test_a_choice_keeps_every_point_whatever_the_other_branch_is():
    random, planes = np.random.default_rng(0), 0
    for _ in range(600):
        flag = kernel.Variable(*sorted(random.choice([0.0, 1.0], 2).tolist()), True)
        a, b = (kernel.Variable(*interval(random, ANY), False) for _ in range(2))
        c = random.choice([flag.low, flag.high], POINTS)
        x, y = (random.choice([v.low, v.high, (v.low + v.high) / 2], POINTS) for v in (a, b))
        a.low, b.high = random.choice([a.low, -math.inf]), random.choice([b.high, math.inf])
        node, w = kernel.Choice(flag, a, b), np.where(c, x, y)
        assert node.low <= w.min() <= w.max() <= node.high
        node.narrow(*sorted(random.choice(w, 2).tolist()))
        c, x, y, w = (it[(node.low <= w) & (w <= node.high)] for it in (c, x, y, w))
        node.forward()
        node.backward()
        for argument, values in ((flag, c), (a, x), (b, y), (node, w)):
            assert argument.low <= values.min() <= values.max() <= argument.high
        flag.relaxed, a.relaxed, b.relaxed = random.random(), float(x[0]), float(y[0])
        for side in (1.0, -1.0):
            with np.errstate(invalid="ignore"):
                height = node.place_plane(side)
            if math.isfinite(height):
                planes += 1
                terms = [node.slope_condition * c, node.slope_a * x, node.slope_b * y, -w]
                size = sum(abs(it).max() for it in terms) + abs(node.offset)
                assert (side * (sum(terms) + node.offset) >= -1e-15 * size).all()
    assert planes > 600


@every_operation
def test_tangents_are_only_claimed_where_planes_touch(name):
    make, true, _ = OPERATIONS[name]
    x = inside(name)
    node = make(kernel.Variable(x - 0.5, x + 0.2, False), kernel.Variable(1.0, 2.0, False))
    for side in filter(node.has_tangents, (1.0, -1.0)):
        node.plane(side, x, 1.3)
        height = node.slope_a * x + node.slope_b * 1.3 + node.offset
        assert height == pytest.approx(true(np.array([x]), 1.3)[0], abs=1e-7)


SWITCHED = "Log1p", "Log", "Power 0.3", "EvenPower 2.0", "Exp", "Logistic", "XLogX", "Special i0"


@pytest.mark.parametrize("name", [*SWITCHED, "Perspective", "ShannonRate", "Hypot", "Maximum"])
def test_a_switched_operation_keeps_every_point_of_both_states(name):
    planes = 0
    for operation, x, y, w, random in boxes(name):
        a, b = operation.a, operation.b
        y = x if a is b else y
        switch = kernel.Variable(*random.choice([(0, 1), (0, 1), (0, 0), (1, 1)]).tolist(), True)
        s = random.choice([switch.low, switch.high], len(w))
        parts = [kernel.Product(switch, it) if random.random() < 0.5 else it for it in (a, b)]
        node, w = kernel.Switched(switch, operation, *parts), s * w
        assert node.low <= w.min() <= w.max() <= node.high
        low, high = sorted(map(float, random.choice(w, 2)))
        if random.random() < 0.5:
            node.narrow(low, high)
            s, x, y, w = (it[(low <= w) & (w <= high)] for it in (s, x, y, w))
            node.backward()
            node.forward()
        for argument, values in ((switch, s), (a, x), (b, y), (node, w)):
            assert ((argument.low <= values) & (values <= argument.high)).all()
        for it in (switch, a, b, *parts, node):
            it.relaxed = it.low + random.choice([0, 1, random.random()]).item() * (it.high - it.low)
        za, zb = (v if it in (a, b) else s * v for it, v in zip(parts, (x, y), strict=True))
        for side in (1.0, -1.0):
            if math.isfinite(node.place_plane(side)):
                planes += 1
                terms = [node.slope_switch * s, node.slope_a * za, node.slope_b * zb, -w]
                size = sum(abs(it) for it in terms) + abs(node.offset)
                assert (side * (sum(terms) + node.offset) >= -1e-14 * size - 1e-300).all()
    assert planes > 100


def test_a_switched_concave_curve_lies_under_its_perspective():
    switch, a = kernel.Variable(0.0, 1.0, True), kernel.Variable(0.0, 8.0, False)
    node = kernel.Switched(switch, kernel.Log1p(a), a, a)
    for switch.relaxed, a.relaxed, height in (0.25, 1.0, math.log(5)), (0.25, 4.0, math.log(9)):
        assert node.place_plane(1.0) == pytest.approx(0.25 * height)


def test_a_jump_is_split_between_whole_values():
    node = kernel.Floor(kernel.Variable(0.0, 2.5, False), 0.0, -math.inf, math.inf)
    node.narrow(0.3, math.inf)
    node.round_limits()
    assert node.place_split() == 1


def test_a_table_lies_within_its_convex_hull():
    heights = (0.0, 3.0, 1.0, 4.0, 0.5)
    places = (-math.inf, 1.0, 2.0, 3.0, 4.0), (0.0, 1.0, 2.0, 3.0, math.inf)
    node = kernel.Piecewise(kernel.Variable(0.0, 4.0, True), *places, heights, heights)
    for side, hull in ((1.0, 3.5), (-1.0, 0.25)):
        node.plane(side, 2.0, 2.0)
        assert node.slope_a * 2 + node.offset == pytest.approx(hull)


def test_a_linear_form_keeps_every_point_forwards_and_backwards():
    random = np.random.default_rng(0)
    for _ in range(300):
        nodes = [kernel.Variable(*interval(random, ANY), False) for _ in range(3)]
        weights = random.normal(size=3) * 10.0 ** random.choice([0, -6, 6], 3)
        form = kernel.Linear(random.normal(), dict(zip(nodes, weights.tolist(), strict=True)))
        point = np.array([random.choice([node.low, node.high]) for node in nodes], np.longdouble)
        value = form.constant + weights @ point
        assert form.low <= value <= form.high
        form.narrow(float(value), float(value))
        form.backward()
        assert all(node.low <= x <= node.high for node, x in zip(nodes, point, strict=True))
