"""SciPy's special functions and distributions, and curves with a declared curvature."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from scipy import special, stats
from scipy.stats import norm

import monoopt
from monoopt import InputError, maximize_formula

FROZEN, TAIL = norm(1, scale=2), norm.sf
HOLDER = SimpleNamespace(noise=norm(scale=0.5))


def assert_matches_a_grid(function, low, high, **keywords):
    result = maximize_formula(function, low, high, iteration_limit=12, **keywords)
    with np.errstate(all="ignore"):
        best = np.nanmax(function(np.linspace(low, high, 20_001)))
    assert result.status == "optimal"
    assert result.bound >= best
    assert result.value >= best - 1e-4 * abs(best)
    return result


def imports_inside(x):
    from scipy.stats import norm as gaussian

    return gaussian.cdf(x)


@pytest.mark.parametrize(
    "function",
    [
        norm.cdf,
        imports_inside,
        functools.partial(norm.logsf, loc=3),
        lambda x: scipy.stats.norm.isf(q=x / 4, scale=0.1),
        lambda x: stats.norm(loc=x, scale=1 + x).pdf(2) * 5,
        lambda x: FROZEN.ppf(x / 4) * FROZEN.cdf(0.3) * FROZEN.std() / 9,
        lambda x: 1 - TAIL(2 * x),
        lambda x: HOLDER.noise.logcdf(x - 1),
        lambda x: stats.chi2(3).cdf(2.0) * stats.poisson.pmf(1, 2) * np.sqrt(x),
    ],
)
def test_the_normal_distribution_however_it_is_reached(function):
    assert_matches_a_grid(lambda x: function(x) - 0.2 * x, 0.1, 3)


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (lambda e: (1 - e) * (1 - 0.2 * norm.isf(e)), 0, 0.5),
        (lambda x: np.exp(1 / x) * special.exp1(1 / x) / (1 + x), 0.002, 1e4),
        (lambda x: np.exp(x + 1) * special.exp1(x + 1) * np.sqrt(x), 0, 600),
        (lambda x: -np.exp(-x / 9) * np.exp(0.5 / x) * special.expi(-0.5 / x), 0.001, 50),
        (lambda x: special.gammaincc(2.5, 2**x - 1) * x, 0, 10),
        (lambda x: special.gammainc(1000, x) / x, 1, 5000),
        (lambda x: 2 * np.sqrt(x) * special.kv(1, 2 * np.sqrt(x)) * np.log1p(x), 1e-6, 100),
        (lambda x: x * np.exp(-((x - 2) ** 2) / 2) * special.i0e(2 * x), 0, 1e5),
        (lambda x: np.log(np.i0(x)) - 0.1 * x**2, -9, 12),
        (lambda x: x - special.exp1(x) - x**2, 0, 3),
        (lambda x: np.cbrt(x) - x, -1, 2),
    ],
)
def test_link_budgets_take_few_boxes(function, low, high):
    assert assert_matches_a_grid(function, low, high).counts["nodes"] < 100


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (special.ndtri, "the normal quantile leaves its domain: its argument is above 1"),
        (lambda x: special.k0(x - 1), "k0 leaves its domain: its argument is negative"),
        (lambda x: norm.cdf(1, scale=x - 3), "the scale of a normal distribution leaves"),
        (lambda x: norm.cdf(x, scale=-1), "scale of a normal distribution is not positive"),
        (
            lambda x: special.gammainc(x, 2),
            "constant order from 0.001 to 10000, and this one varies",
        ),
        (lambda x: special.gammainc(1e6, x), r"this one is 1e\+06"),
        (lambda x: special.iv(2, x), "orders 0 and 1, and this one is 2"),
        (lambda x: stats.ncx2(2, 3).sf(x), "ncx2.sf cannot be traced; wrap it with monoopt.decr"),
        (special.expi, "not positive anywhere"),
        (lambda x: stats.poisson.cdf(2, x), "SciPy's cdf branches"),
        (special.j0, "seems to be decreasing on this box"),
    ],
)
def test_a_refusal_names_its_cause(function, message):
    with pytest.raises(InputError, match=message):
        maximize_formula(function, 0.5, 2)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: special.j0(5 * x),
        lambda x: special.beta(x, x),
        lambda x: stats.rayleigh.pdf(x),
        lambda x: np.median(x),
        lambda x: np.tanh(1j * x).real,
    ],
)
def test_no_advice_changes_the_problem(function):
    with pytest.raises(InputError) as caught:
        maximize_formula(function, 0.5, 2)
    assert not any(word in str(caught.value) for word in ("increasing", "decreasing", "np.abs"))


@pytest.mark.parametrize(
    ("wrap", "function", "curvature", "sign"),
    [
        (monoopt.increasing, lambda x: np.interp(x, [0, 0.3, 1, 4], [0, 1, 2, 2.5]), "concave", 1),
        (monoopt.increasing, lambda x: special.lambertw(x).real, "concave", 1),
        (monoopt.increasing, lambda x: x**2, "convex", -1),
        (monoopt.decreasing, lambda x: special.erfcx(x), "convex", -1),
        (monoopt.decreasing, lambda x: -np.cosh(x), "concave", 1),
    ],
)
def test_a_declared_curvature_closes_a_fine_gap(wrap, function, curvature, sign):
    curve, gains = wrap(function, curvature=curvature), np.linspace(0.5, 1.5, 6)
    result = maximize_formula(
        lambda x: sign * curve(gains * x).sum(),
        0,
        np.full(6, 2),
        constraints=lambda x: x.sum() == 4,
        rtol=1e-6,
        iteration_limit=11,
    )
    assert result.status == "optimal"
    moves = np.random.default_rng(0).normal(size=(500, 6)) * np.geomspace(1e-4, 1, 500)[:, None]
    points = result.x + moves - moves.mean(axis=1, keepdims=True)
    points = points[((points >= 0) & (points <= 2)).all(axis=1)]
    assert (sign * function(gains * points).sum(axis=1) <= result.bound).all()


def test_a_false_or_unknown_curvature_is_refused():
    with pytest.raises(InputError, match=r"^curvature: the function is not concave"):
        maximize_formula(monoopt.increasing(np.tanh, curvature="concave"), -1, 3)
    with pytest.raises(InputError, match=r"^curvature: the function is not convex"):
        maximize_formula(monoopt.decreasing(np.cos, curvature="convex"), 0, 1)
    with pytest.raises(InputError, match=r"^curvature: got 'linear'"):
        monoopt.increasing(np.tanh, curvature="linear")
