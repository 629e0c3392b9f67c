"""The numbers of each figure. "OPT" is the exact method's optimum."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

import monoopt
from monoopt import MonooptError, Options, Polyblock, Result, Status
from monoopt.conic import ConicSolver
from monoopt.plugins import get_backend
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.methods import solve
from wpr_plugins.model.design import Design, Evaluation, evaluate
from wpr_plugins.model.fields import Floats
from wpr_plugins.paper.algorithm1 import SwitchingSet
from wpr_plugins.paper.algorithm2 import SplittingSet
from wpr_plugins.paper.designs import first_beam
from wpr_plugins.paper.figures.chart import Chart, Curves
from wpr_plugins.paper.figures.network import Setup

# The HAP's powers along an axis, and its power where something else is varied.
_MILLIWATTS = (1, *range(2, 51, 2))
_FIXED_MILLIWATTS = 30
_DESIGNS = {
    "OPT-TS": ("ts", "exact"),
    "OPT-PS": ("ps", "exact"),
    "BRS-TS": ("ts", "best-relay"),
    "BRS-PS": ("ps", "best-relay"),
    "CRB-PS": ("ps", "crb"),
}
# Tuning:
# The rate is nearly flat around its optimum. This gap pins the design well within a line's width.
_PINNING_RTOL = 1e-7
# With a logistic harvester only the rate is drawn, so a wider gap will do.
_LOGISTIC_RTOL = 1e-5
# A solve that stalls within this relative gap is as good for a picture.
_VISIBLE_GAP = 1e-3


def convergence(gap: float = 1e-5) -> Curves:
    """Return Algorithm 1's bounds for its first beam, down to an absolute gap."""
    reduced = ReducedNetwork(Setup(50).network())
    region = SwitchingSet(reduced, ConicSolver(get_backend(None)), first_beam(reduced), gap)
    result = monoopt.solve(region.problem(), Polyblock(shift=0.0), Options(rtol=0, atol=gap))
    steps = _finished(result).history[1:]
    return {
        "Bound for this beam": np.array([(step.iteration, step.bound) for step in steps]),
        "Best rate": np.array([(step.iteration, step.value) for step in steps]),
        "Gap": np.array([(step.iteration, step.bound - step.value) for step in steps]),
    }


def feasible_set() -> Curves:
    """Return the upper boundary of Ω_p."""
    solver, curves = ConicSolver(get_backend(None)), {}
    for chance in (0.1, 0.2, 0.3):
        region = SplittingSet(ReducedNetwork(Setup(_FIXED_MILLIWATTS, chance).network()), solver)
        rays = (np.array([1, slope]) for slope in np.geomspace(1e3, 1e9, 121))
        members = (region.project_from_zero(ray).member for ray in rays)
        curves[f"ζ = {chance}"] = np.array([member.x for member in members if member])
    return curves


def throughput() -> Curves:
    """Return the rate of all designs, and of the optima under a stricter ζ too."""
    stricter = {
        f"{label}, ζ = 0.1": _against_power(label, lambda found: found.rate, chance=0.1)
        for label in ("OPT-TS", "OPT-PS")
    }
    return {label: _against_power(label, lambda found: found.rate) for label in _DESIGNS} | stricter


def energy_efficiency() -> Curves:
    """Return the rate of all designs for each milliwatt that the relays send."""
    return {
        label: _against_power(label, lambda found: found.energy_efficiency / 1e3)
        for label in _DESIGNS
    }


def harvesters() -> Curves:
    """Return the optimal rate with either harvester."""
    return {
        f"{label}, {name}": _against_power(label, lambda found: found.rate, logistic=logistic)
        for name, logistic in (("linear", False), ("logistic", True))
        for label in ("OPT-TS", "OPT-PS")
    }


def _against_power(
    label: str, measure: Callable[[Evaluation], float], chance: float = 0.3, logistic: bool = False
) -> Floats:
    setups = (Setup(power, chance, logistic=logistic) for power in _MILLIWATTS)
    return np.array([(setup.milliwatts, measure(_solve(setup, label)[1])) for setup in setups])


def _by_relay(
    measure: Callable[[Design, Evaluation], Floats | None],
    values: Sequence[float],
    setup: Callable[[float], Setup],
) -> Callable[[], Curves]:
    """Return a function that gives one curve for each relay of the power-splitting optimum."""

    def curves() -> Curves:
        rows = np.array([measure(*_solve(setup(value), "OPT-PS")) for value in values])
        return {
            f"Relay {number}": np.column_stack([values, column])
            for number, column in enumerate(rows.T, 1)
        }

    return curves


@cache
def _solve(setup: Setup, label: str) -> tuple[Design, Evaluation]:
    scheme, method = _DESIGNS[label]
    network, options = (
        setup.network(),
        Options(rtol=_LOGISTIC_RTOL if setup.logistic else _PINNING_RTOL),
    )
    result = solve(network, scheme, method=method, options=options)
    design: Design = _finished(result).design
    return design, evaluate(network, design)


def _finished(result: Result) -> Result:
    """Return `result`, unless its search ended with a gap that a picture would show."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    is_done = result.status in (Status.OPTIMAL, Status.HEURISTIC)
    if not is_done and result.relative_gap > _VISIBLE_GAP:
        raise MonooptError(f"a figure's solve ended early: {result.status.explanation}")
    return result


def _split(design: Design, _: Evaluation) -> Floats | None:
    return design.split_ratio


def _sent(design: Design, _: Evaluation) -> Floats:
    return design.relay_power * 1e6


def _received(_: Design, evaluation: Evaluation) -> Floats:
    return evaluation.received_power * 1e6


_POWER, _RATE = "HAP power (mW)", "Throughput (bit/s/Hz)"
_SPLIT, _SENT = "Split ratio ρ", "Relay power (µW)"
_FROM_ZERO = {"xlim": (0, None), "ylim": (0, None)}
_SHARES = {"xlim": (0, None), "ylim": (0, 1)}

CHARTS = (
    Chart("convergence", "Iteration", _RATE, convergence, {"xscale": "log", "yscale": "log"}),
    Chart("feasible-set", "X", "Y", feasible_set, {"xlim": (0, 0.005), "ylim": (0, None)}),
    Chart("throughput", _POWER, _RATE, throughput, _FROM_ZERO),
    Chart(
        "energy-efficiency",
        _POWER,
        "Rate over relay power (bit/s/Hz/mW)",
        energy_efficiency,
        _FROM_ZERO,
    ),
    Chart("split-ratios", _POWER, _SPLIT, _by_relay(_split, _MILLIWATTS, Setup), _SHARES),
    Chart(
        "received-power",
        _POWER,
        "Received power (µW)",
        _by_relay(_received, _MILLIWATTS, Setup),
        _FROM_ZERO,
    ),
    Chart("relay-power", _POWER, _SENT, _by_relay(_sent, _MILLIWATTS, Setup), _FROM_ZERO),
    Chart(
        "uncertainty",
        "Uncertainty level u",
        _SENT,
        _by_relay(
            _sent,
            [step / 4 for step in range(2, 21)],
            lambda level: Setup(_FIXED_MILLIWATTS, uncertainty=level),
        ),
        _FROM_ZERO,
    ),
    Chart(
        "violation-probability",
        "Violation probability ζ",
        _SPLIT,
        _by_relay(
            _split,
            [step / 20 for step in range(1, 13)],
            lambda chance: Setup(_FIXED_MILLIWATTS, chance),
        ),
        _SHARES,
    ),
    Chart("harvesters", _POWER, _RATE, harvesters, _FROM_ZERO),
)
