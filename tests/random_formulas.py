"""Seeded random formulas of all operations and scales, checked against dense sampling."""

import functools
import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy import special

import monoopt
from monoopt.formula.limits import ImpliedLimits
from monoopt.formula.model import TracedFormula
from monoopt.formula.problem import as_formula
from monoopt.formula.searching import new_search

SAMPLES = 20_000
ITERATIONS = 14  # About 8,000 boxes.
OPEN_ITERATIONS = 70  # Each trial box starts with a few small ones.
SATURATING = monoopt.increasing(lambda x: x / (1 + x), curvature="concave")
CUBE_ROOT = monoopt.increasing(np.cbrt)
STAIRS = monoopt.decreasing(lambda x: -np.floor(3 * x))


def double(x):
    """For functions that have no extended precision."""
    return x.astype(float) if isinstance(x, np.ndarray) else x


# Each takes two subformulas and a positive constant. Those with `abs` are defined everywhere.
OPERATIONS = [
    lambda a, b, c: a + b,
    lambda a, b, c: a - c * b,
    lambda a, b, c: c - a,
    lambda a, b, c: a * b,
    lambda a, b, c: (a - c) * (b + c),
    lambda a, b, c: a / b,
    lambda a, b, c: a / (c + b**2),
    lambda a, b, c: a / (-c - abs(b)),
    lambda a, b, c: c / (a + c),
    lambda a, b, c: a**2,
    lambda a, b, c: a**3,
    lambda a, b, c: (a - c) ** 4,
    lambda a, b, c: (a - c) ** 5,
    lambda a, b, c: (a + c) ** -2,
    lambda a, b, c: abs(a) ** c,
    lambda a, b, c: (abs(a) + 0.1) ** -c,
    lambda a, b, c: abs(a) ** np.tanh(b) ** 2,
    lambda a, b, c: c**a,
    lambda a, b, c: np.sqrt(a),
    lambda a, b, c: np.sqrt(abs(a)),
    lambda a, b, c: np.sqrt(a**2 + c * b**2),
    lambda a, b, c: np.sqrt(a**2 + a * b + b**2 + c),
    lambda a, b, c: abs(a - c),
    lambda a, b, c: np.exp(-c * a),
    lambda a, b, c: np.expm1(a),
    lambda a, b, c: np.log(a),
    lambda a, b, c: np.log(abs(a * b) + c),
    lambda a, b, c: np.log((c + abs(a)) * np.exp(b) / (1 + b**2)),
    lambda a, b, c: np.log1p(abs(a)),
    lambda a, b, c: np.log2(1 + abs(a) / (c + abs(b))),
    lambda a, b, c: np.log(c + abs(a) + abs(b)) - np.log(c + abs(b)),
    lambda a, b, c: abs(b) * np.log1p(c * abs(a) / abs(b)),
    lambda a, b, c: special.xlogy(double(abs(a)), double(abs(a))),
    lambda a, b, c: special.xlogy(double(a), double(c + abs(b))),
    lambda a, b, c: np.logaddexp(a, c * b),
    lambda a, b, c: np.log(c + np.exp(a) + np.exp(b)),
    lambda a, b, c: np.tanh(c * a),
    lambda a, b, c: special.expit(4 * (a - c)),
    lambda a, b, c: b / (c + np.exp(-3 * a)),
    lambda a, b, c: special.erfc(double(a)),
    lambda a, b, c: np.maximum(a, b),
    lambda a, b, c: np.minimum(a, c * b),
    lambda a, b, c: np.clip(a, -c, c / 2),
    lambda a, b, c: CUBE_ROOT(a),
    lambda a, b, c: STAIRS(np.tanh(a)),
]
# These stretch the rewrites: high powers, long products and badly scaled quadratics.
STRETCHING = [
    lambda a, b, c: (1 - 0.3 * np.exp(-c * a**2)) ** 9000,
    lambda a, b, c: (1e-4 * np.tanh(a) + 1) ** (4000 * c),
    lambda a, b, c: (1e3 / (1e3 + np.tanh(a) ** 2)) ** -700,
    lambda a, b, c: ((abs(a) + c) ** 0.3) ** 7 * (abs(a) + c) ** -0.1,
    lambda a, b, c: 1e180 * (1e-60 * (1e-60 * (1e-60 * a) * b)),
    lambda a, b, c: math.prod(1 + 1e-5 * k * np.tanh(a) + 1e-6 * np.tanh(b) for k in range(80)),
    lambda a, b, c: math.prod(1e4 / (1e4 + k * special.expit(double(a))) for k in range(90)),
    lambda a, b, c: 1e13 * (a - 0.7 * b) ** 2 + a * b - c * a,
    lambda a, b, c: 1e8 * a * a + 1e-8 * b * b + c * a * b,
    lambda a, b, c: np.sqrt(1e6 * (a - c * b) ** 2 + a * b + a**2 + b**2),
    lambda a, b, c: np.sqrt(a**2 + 1.9999 * a * b + b**2),
]
LEVELS = np.array([0.3, -1.0, 2.0, 0.0, 0.7, -0.2, 5.0])


def position(a):
    """An index from -3 to 3, also for what is NaN on plain numbers."""
    return np.clip(np.floor(3 * np.tanh(a)).astype(int), -3, 3)


# Choices, jumps and tables, and the edges of domains.
CHOOSING = [
    lambda a, b, c: np.where(a > c, a, b),
    lambda a, b, c: np.where(a <= b, c, a * b),
    lambda a, b, c: np.where((a > 0) & (b < c) | (a == 1), b, -a),
    lambda a, b, c: np.where(a > 0, a * np.log(a), b),
    lambda a, b, c: np.where(a >= c, np.sqrt(a - c), -a),
    lambda a, b, c: np.where(a != 0, b / a, c),
    lambda a, b, c: np.where(a > b, np.log(a - b), np.sqrt(b - a)),
    lambda a, b, c: np.where(abs(a) > c, a**-2, b),
    lambda a, b, c: np.where(a > 0, abs(a) * np.log1p(abs(b) / abs(a)), 0),
    lambda a, b, c: np.select([a < -c, a < c], [1 / a, b], np.log(a)),
    lambda a, b, c: (a >= c) * b,
    lambda a, b, c: np.sign(a - b),
    lambda a, b, c: np.floor(a / c),
    lambda a, b, c: np.floor(0.1 * a * 10) - a,
    lambda a, b, c: np.ceil(a + c * b),
    lambda a, b, c: np.round(3 * a),
    lambda a, b, c: np.trunc(a - c),
    lambda a, b, c: a % c,
    lambda a, b, c: LEVELS[position(a)] * b,
    lambda a, b, c: np.log1p((LEVELS[position(a)] - c * LEVELS[::-1][position(a)]) ** 2),
    lambda a, b, c: c / abs(a) + b,
    lambda a, b, c: b * abs(a) * np.log1p(c / abs(a)),
]
WITH_CHOICES = 2 * CHOOSING + OPERATIONS
ALL_OPERATIONS = OPERATIONS + STRETCHING
# Trigonometry and special functions.
CURVES = [
    lambda a, b, c: SATURATING(double(np.tanh(a) + 1)),
    lambda a, b, c: np.sin(c * a),
    lambda a, b, c: b * np.cos(7 * a + c),
    lambda a, b, c: abs(np.exp(1j * a) + c * np.exp(-2.5j * a) - 0.5j) ** 2,
    lambda a, b, c: np.sin(a) * np.cos(3 * a - c) + np.cos(c * a) ** 3,
    lambda a, b, c: np.tan(c * np.tanh(a)),
    lambda a, b, c: np.sinc(c * a),
    lambda a, b, c: np.arcsin(a),
    lambda a, b, c: np.arccos(np.tanh(a) * np.cos(b)),
    lambda a, b, c: np.arctan(c * a) + np.arcsinh(b),
    lambda a, b, c: np.arctan2(a, b - c),
    lambda a, b, c: np.angle(a - 1j * b),
    lambda a, b, c: np.arccosh(1 + abs(a)) - np.arctanh(0.9 * np.tanh(b)),
    lambda a, b, c: np.cbrt(a - c),
    lambda a, b, c: special.ndtri(double(0.5 + 0.499 * np.tanh(a))),
    lambda a, b, c: special.erfinv(double(a)),
    lambda a, b, c: special.log_ndtr(double(c * a)),
    lambda a, b, c: special.gammainc(2 * c, double(abs(a))),
    lambda a, b, c: special.gammaincc(c, double(a)),
    lambda a, b, c: special.exp1(double(c + abs(a))) + special.k1(double(0.1 + b**2)),
    lambda a, b, c: special.i0e(double(a)) * special.i1(double(np.tanh(b))),
]
WITH_CURVES = OPERATIONS + 2 * CURVES


def expression(random, units, depth, operations):
    if depth == 0:
        i = random.integers(len(units))
        return lambda x: x[i] / units[i]
    operation = operations[random.integers(len(operations))]
    a, b = (expression(random, units, d, operations) for d in (depth - 1, random.integers(depth)))
    constant = random.choice([1.0, 0.5, random.uniform(0.1, 3)])
    return lambda x: operation(a(x), b(x), constant)


def scaled_sum(random, units, operations):
    terms = [
        expression(random, units, random.integers(1, 4), operations)
        for _ in range(random.integers(1, 4))
    ]
    scale = 10.0 ** random.choice([0, 0, random.integers(-12, 13)])
    weights = scale * random.normal(size=len(terms))
    return lambda x: sum(weight * term(x) for weight, term in zip(weights, terms, strict=True))


def box(random):
    size = random.integers(1, 5)
    integer = random.random(size) < 0.2
    lower = random.choice([0, 0, -1, 0.5, -3], size) * random.choice([1, random.uniform(0.5, 2)])
    widths = random.choice([1, 1, 2, 5, 30, 1e-6, 0], size)
    units = np.where(integer, 1, 10.0 ** random.choice([0, 0, -12, -5, 4, 11], size))
    lower = np.where(integer, np.floor(lower), lower)
    upper = lower + np.where(integer, np.ceil(widths), widths)
    return lower * units, upper * units, integer, units


def sample(random, lower, upper, integer):
    """Points as columns: the corners, then random ones, a fifth of whose entries are on a face."""
    shares = np.clip(random.uniform(-0.1, 1.1, (SAMPLES, len(lower))), 0, 1)
    corners = list(itertools.product([0, 1], repeat=len(lower)))
    shares[: len(corners)] = corners
    points = np.clip(lower + shares * (upper - lower), lower, upper)
    return np.where(integer, np.round(points), points).T + 0.0  # A variable is never -0.0.


def constraint(random, units, points, operations):
    """A function that returns a comparison, and a test of points that allows for rounding."""
    g = scaled_sum(random, units, operations)
    values = g(points)
    finite = np.sort(values[np.isfinite(values)]) if np.isfinite(values).any() else np.zeros(1)
    level = finite[int(random.choice([0.001, 0.1, 0.5, 0.9]) * len(finite))]
    kind = random.choice(["inequality", "beyond the samples", "equation"], p=[0.8, 0.1, 0.1])
    if kind == "equation":
        return lambda x: g(x) == level, lambda x: np.isclose(g(x), level, 2e-8, 2e-8), True
    if kind == "beyond the samples":
        level = finite[0] - 0.01 * abs(finite[0])
    return lambda x: g(x) <= level, lambda x: g(x) <= level, False


def without_limits(random, lower, upper, integer, units, points):
    """The box with some limits infinite or huge, and the points with some entries far out."""
    none = random.choice([np.inf, np.inf, np.inf, 1e20, 1e300])
    lower = np.where(random.random(len(lower)) < 0.4, -none, lower)
    upper = np.where(random.random(len(upper)) < 0.7, none, upper)
    steps = random.normal(size=points.shape) * 10 ** random.uniform(-1, 2.5, SAMPLES)
    moved = points + np.where(integer[:, None], np.round(steps), steps * units[:, None])
    return lower, upper, np.where((lower <= moved.T) & (upper >= moved.T), moved.T, points.T).T


def growing(random, units):
    """A function that grows in all directions, or in most, in a way that intervals often miss."""
    size = len(units)
    mixing, (centre, tilt) = random.normal(size=(2 * size + 1, size)), random.normal(size=(2, size))
    kind, power = random.integers(6), random.choice([2, 4, 6])

    def function(x):
        z = [x[i] / units[i] - centre[i] for i in range(size)]
        forms = [sum(a * b for a, b in zip(row, z, strict=True)) for row in mixing]
        linear = sum(a * b for a, b in zip(tilt, z, strict=True))
        if kind == 0:
            pairs = itertools.product(enumerate(z), repeat=2)
            return sum(mixing[:, i] @ mixing[:, j] * a * b for (i, a), (j, b) in pairs) + linear
        if kind == 1:
            return sum(a**power for a in z) + forms[0] * linear * (forms[1] if power > 2 else 0.1)
        if kind == 2:
            return functools.reduce(np.maximum, forms)
        term = [abs, np.exp, lambda a: np.sqrt(1 + a**2)][kind - 3]
        return sum(map(term, forms)) + linear

    return function


def draw(seed, operations, is_boxed=True):
    random = np.random.default_rng(seed)
    lower, upper, integer, units = box(random)
    points = sample(random, lower, upper, integer)
    if not is_boxed:
        lower, upper, points = without_limits(random, lower, upper, integer, units, points)
    parts = [
        constraint(random, units, points, operations) for _ in range(random.choice([0, 0, 1, 1, 2]))
    ]
    case = SimpleNamespace(lower=lower, upper=upper, integer=integer, sign=random.choice([1, -1]))
    case.objective, case.rtol = (
        scaled_sum(random, units, operations),
        random.choice([1e-3, 1e-5, 1e-7]),
    )
    if not is_boxed:
        grows, plain, use = growing(random, units), case.objective, random.integers(4)
        level = np.quantile(grows(points), random.choice([0.01, 0.3]))
        if use == 0:
            parts.append((lambda x: grows(x) <= level, lambda x: grows(x) <= level, False))
        elif use == 1:
            case.objective = lambda x: np.tanh(plain(x)) - case.sign * grows(x)
        elif use == 2:
            case.objective = lambda x: plain(x) - case.sign * grows(x)
    case.constraints, case.tests = [part[0] for part in parts], [part[1] for part in parts]
    values = case.sign * case.objective(points)
    feasible = np.all([np.isfinite(values), *(holds(points) for holds in case.constraints)], axis=0)
    case.best, case.witness = -np.inf, None
    # A sample only counts if it does not owe its place to an overflow or to lost digits.
    ranked = np.flatnonzero(feasible)[np.argsort(-values[feasible])]
    for top in np.split(ranked, range(200, len(ranked), 200)):
        if len(top) == 0 or values[top[0]] <= case.best:
            break
        precise = points[:, top].astype(np.longdouble)
        confirmed = np.fmin(values[top], (case.sign * case.objective(precise)).astype(float))
        for holds, _, is_equation in parts:
            confirmed = confirmed if is_equation else np.where(holds(precise), confirmed, -np.inf)
        if confirmed.max() > case.best:
            case.best, case.witness = confirmed.max(), points[:, top[np.argmax(confirmed)]]
    # NumPy rounds differently on arrays, and terms may cancel.
    case.rounding = 1e-11 * (
        abs(case.best) + np.median(abs(values[feasible]) if feasible.any() else 0)
    )
    return case


@np.errstate(all="ignore")
def check(seed, operations=ALL_OPERATIONS, is_boxed=True):
    """Assert that the answer for one seed is true, and return its status or why it was refused."""
    case = draw(seed, operations, is_boxed)
    solve = monoopt.maximize_formula if case.sign > 0 else monoopt.minimize_formula
    try:
        result = solve(
            case.objective,
            case.lower,
            case.upper,
            constraints=case.constraints,
            integer=case.integer,
            rtol=case.rtol,
            iteration_limit=ITERATIONS if is_boxed else OPEN_ITERATIONS,
        )
    except monoopt.InputError as error:
        reasons = (
            "pole",
            "domain",
            "is zero",
            "infinite",
            "no finite limits",
            "most of its digits",
            "jumps to 1",
            "NaN has no int",
            "nonlinear operations",
        )
        for reason in reasons:
            if reason in str(error):
                return f"refused: {reason}"
        raise
    if result.x is not None:
        assert (case.lower <= result.x).all()
        assert (result.x <= case.upper).all()
        assert (result.x[case.integer] % 1 == 0).all()
        # Where an empty slot gives NaN and cannot be opened, the functions' limits count.
        inwards = np.where((case.upper == 0) & (case.lower < 0), -1e-100, 1e-100)
        near = np.where(result.x == 0, inwards, result.x)
        assert all(test(result.x) or test(near) for test in case.tests), "an infeasible point"
        value = case.objective(result.x)
        assert result.value == value or np.isnan(value)
    if case.best > -np.inf:
        assert case.sign * result.bound >= case.best - case.rounding, "a false bound"
        assert blind_bound(case) >= case.best - case.rounding, "the best sample was cut off"
    return str(result.status)


def blind_bound(case, boxes=200):
    """The bound of a search that finds no points, with its cutoff just below the best sample.

    A good point can hide a false bound. Here every step must keep the best sample.
    """
    problem = monoopt.Problem(
        case.objective, case.lower, case.upper, integer=case.integer, minimize=case.sign < 0,
        vectorized=False,
    )  # fmt: skip
    model = TracedFormula(as_formula(problem, case.constraints), lambda: None)
    judged = [-np.inf]

    def judge(point):  # A box that is one point is left to the judge.
        if all(variable.low == variable.high for variable in model.program.variables):
            judged.append(model.values(np.array([point]))[0] * case.sign)
        return True

    cutoff = model.to_program(case.best - 100 * case.rounding - 1e-300)
    if model.lacks_limits and model.from_program(cutoff) < case.best:  # Not so for a zero product.
        limits = ImpliedLimits(model.program, lambda: None)
        assert limits.narrow(cutoff), "no point was left"
        assert (np.clip(case.witness, *limits.box) == case.witness).all(), "a false limit"
        model.program.set_box(*(corner.tolist() for corner in limits.opened))
    search = new_search(model.structured(), judge, lambda: None)
    search.accept(case.witness.tolist(), cutoff, cutoff)
    search.advance(boxes)
    return max(model.from_program(search.bound()), *judged)


@np.errstate(all="ignore")
def check_tight(seed):
    """Assert that a point is kept at which two constraints are exactly tight, from both sides."""
    random = np.random.default_rng(seed)
    lower, upper, integer, units = box(random)
    point = sample(random, lower, upper, integer)[:, random.integers(40)].copy()
    g, weights = scaled_sum(random, units, ALL_OPERATIONS), random.normal(size=len(point)) / units
    level, shift = g(point), random.choice([0, 0, 1, 1e3]) * g(point)
    if not np.isfinite(level):
        return "undefined"
    if random.random() < 0.5:  # Then no point nearby can stand in for it.
        lower = upper = point
    rules = [lambda x: g(x) + shift - shift <= level + shift - shift, lambda x: g(x) >= level]
    try:
        result = monoopt.maximize_formula(
            lambda x: weights @ x,
            lower,
            upper,
            constraints=rules,
            integer=integer,
            iteration_limit=8,
        )
    except monoopt.InputError:
        return "refused"
    assert result.bound >= weights @ point - 1e-12 * abs(weights) @ abs(point), "it was ruled out"
    return str(result.status)
