"""The intervals and planes of the matrix atoms, on random matrices and boxes.

The atoms are built from the kernel's source, and compared with the matrix before any cleaning.
"""

import math

import numpy as np
import pytest
from matrix_families import rayleigh

from monoopt.formula import forms, graph, kernel
from monoopt.formula.rewriting import gram, matrices, pencils

KINDS = ["LogDet", "LogDetRatio", "InverseForm"]
every_kind = pytest.mark.parametrize("kind", KINDS)
POINTS = 24


@pytest.fixture(autouse=True)
def _source_kernel(monkeypatch):
    for module in (forms, graph, gram, matrices, pencils):
        monkeypatch.setattr(module, "kernel", kernel)


def eliminated(a, columns):
    """In extended precision: the log-determinants, and `trace(columns.H @ inv(a) @ columns)`."""
    order = a.shape[-1]
    table = np.concatenate([a, np.broadcast_to(columns, (len(a), *columns.shape))], axis=2)
    for i in range(order):
        table[:, i + 1 :] -= (
            table[:, i + 1 :, i, None] * table[:, None, i] / table[:, i, i, None, None]
        )
    pivots = table[:, range(order), range(order)]
    form = (abs(table[:, :, order:]) ** 2 / pivots.real[:, :, None]).sum(axis=(1, 2))
    return np.log(abs(pivots)).sum(axis=1), form


def random_terms(random, count, order, is_indefinite):
    """Terms of low rank and of very different sizes, which are Hermitian only to rounding."""
    roots = rayleigh(random, count + 1, order, random.integers(1, order + 1))
    roots *= 10.0 ** random.choice([0, 0, 1, 2, -4], (count + 1, 1, 1))
    roots[-1] = roots[random.choice([1, -1])]
    terms = roots @ roots.conj().swapaxes(1, 2)
    terms[0] += np.eye(order)
    if is_indefinite:
        terms[1] = (terms[1] - terms[2]) / (2 * abs(terms[1:3]).sum())
    terms += 1e-16 * abs(terms) * rayleigh(random, *terms.shape)
    rows = 10.0 ** (random.choice([0, 0, -6.5]) + random.choice([0, 3]) * random.random(order))
    return terms * np.outer(rows, rows), rows


def random_atom(kind, random, upper=1.0):
    """An atom, its variables, and its true value as a function of them."""
    count, order = random.integers(3, 6), random.integers(2, 5)
    terms, rows = random_terms(random, count, order, upper < math.inf and random.random() < 0.3)
    columns = rows[:, None] * rayleigh(random, order, random.integers(1, order + 1))
    below = terms.copy()
    below[-1] *= 1e-17 * rayleigh(random, order, order)  # What a cancellation leaves.
    if upper == math.inf:  # Then it must be rounding beside the other variables' terms.
        below[-1] *= min(abs(terms[1:-1]).max() / abs(terms[-1]).max(), 1)
    with graph.growing(graph.Graph()) as growing:
        x = [growing.add_variable(0.0, upper, False) for _ in range(count)]
        top, bottom = (
            matrices.proven(pencils.AffineMatrix(x, it, np.zeros(it.shape[:2])))
            for it in (terms, below)
        )
        form = {
            "LogDet": lambda: matrices.log_det(top),
            "LogDetRatio": lambda: matrices.log_det_gain(bottom, top.matrix),
            "InverseForm": lambda: matrices.inverse_form(top, columns @ columns.conj().T),
        }[kind]()
    (node,) = form.weights
    assert type(node).__name__ == kind

    def true(points):
        factors = np.column_stack([np.ones(len(points)), points]).astype(np.longdouble)
        whole, part = (eliminated(np.tensordot(factors, it, 1), columns) for it in (terms, below))
        return {"LogDet": whole[0], "LogDetRatio": whole[0] - part[0], "InverseForm": whole[1]}[
            kind
        ]

    return node, x, true


def move(node, x, lows, highs):
    for variable, low, high in zip(x, lows.tolist(), highs.tolist(), strict=True):
        variable.low, variable.high = low, high
    for other in (*node.nodes, node):
        if other not in x:
            other.reset()


def arguments_at(node, x, points):
    """The value of each argument, which is a variable or its negative, at each point."""
    rows = [forms.LinearForm.of(it) for it in node.nodes]
    weights = np.array([[form.weights.get(variable, 0.0) for variable in x] for form in rows])
    return points.astype(np.longdouble) @ weights.T + [form.constant for form in rows]


def plane_heights(node, side, at, arguments):
    """A plane placed at some arguments: its heights at all, and the relaxation's margin."""
    for argument, value in zip(node.nodes, at, strict=True):
        argument.relaxed = float(value)
    node.place_plane(side)
    size = abs(node.offset) + abs(np.array(node.slopes)) @ abs(arguments).max(axis=0)
    return arguments @ node.slopes + node.offset, 32 * np.finfo(float).eps * size


@every_kind
def test_intervals_and_planes_hold_on_the_whole_box(kind):
    random, planes = np.random.default_rng(list(kind.encode())), 0
    for _ in range(30):
        node, x, true = random_atom(kind, random)
        for width in (1.0, 0.3, 1e-7, 0.0):
            lows = (1 - width) * random.random(len(x)) * (random.random(len(x)) < 0.7)
            highs = lows + width * (random.random(len(x)) < 0.9)
            move(node, x, lows, highs)
            shares = np.clip(random.uniform(-1, 2, (POINTS, len(x))), 0, 1)
            points = np.clip([lows, highs, *(lows + shares * (highs - lows))], lows, highs)
            values, arguments = true(points), arguments_at(node, x, points)
            assert node.low <= values.min()
            assert values.max() <= node.high
            for side, at in zip((1.0, -1.0, 1.0, -1.0), arguments[1:5], strict=True):
                heights, margin = plane_heights(node, side, at, arguments)
                planes += bool(np.isfinite(heights).all())
                assert not (side * (heights - values) < -margin).any()
    assert planes > 450


@every_kind
def test_intervals_hold_without_an_upper_limit(kind):
    random = np.random.default_rng(1)
    for _ in range(20):
        node, x, true = random_atom(kind, random, upper=math.inf)
        lows = random.random(len(x))
        move(node, x, lows, np.where(random.random(len(x)) < 0.5, math.inf, lows + 1e3))
        values = true(lows + 10.0 ** random.uniform(-3, 3, (POINTS, len(x))))
        assert node.low <= values.min()
        assert values.max() <= node.high


@every_kind
def test_planes_close_in_with_the_square_of_the_width(kind):
    random = np.random.default_rng(2)
    for _ in range(10):
        node, x, true = random_atom(kind, random)
        lows = random.uniform(0.3, 0.7, len(x))
        move(node, x, lows, lows + 1e-4)
        point = lows + 1e-4 * random.random((1, len(x)))
        arguments = arguments_at(node, x, point)
        for side in (1.0, -1.0):
            heights, _ = plane_heights(node, side, arguments[0], arguments)
            assert heights[0] == pytest.approx(true(point)[0], rel=2e-6, abs=2e-6)


@every_kind
def test_the_value_and_the_gradient(kind):
    random = np.random.default_rng(3)
    for _ in range(10):
        node, x, true = random_atom(kind, random)
        others = [it for it in node.nodes if it not in x]
        objective = kernel.Linear(0.0, {node: 1.0})
        program = kernel.Program([*x, *others, node, objective], objective, [])
        point, steps = random.uniform(0.3, 0.7, len(x)), 1e-5 * np.eye(len(x))
        assert program.move_to(point.tolist()) == pytest.approx(true(point[None])[0], abs=1e-9)
        program.differentiate(objective)
        slopes = (true(point + steps) - true(point - steps)) / 2e-5
        assert [variable.adjoint for variable in x] == pytest.approx(slopes, abs=1e-6)
