"""A design, and what it does in a network."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Protocol

import attrs
import numpy as np

from monoopt import InputError
from wpr_plugins.catalogue import installed
from wpr_plugins.model import fields
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.network import Network

# Soundness: a constraint holds if its level passes its limit by at most this share. That defines
# "feasible" for every design. It must exceed the rounding of a level, some 1e-13 for a sum over
# 1,000 relays, and does so ten thousand times.
CONSTRAINT_RTOL = 1e-9

# Tuning:
# A constraint is said to bind if less than this share is left. Only reports use it.
_BINDING_SHARE = 1e-3
# A notebook shows at most so many relays or antennas, to stay short.
_MOST_ROWS = 64

_BY_RELAY = {"relay_power": "power (W)", "relay_phase": "phase (rad)", "split_ratio": "split ratio"}
_BY_ANTENNA = {"information_beam": "information beam", "energy_covariance": "energy covariance"}


@attrs.frozen(eq=False, kw_only=True)
class Design:
    """Everything that the HAP and the relays choose.

    Power splitting (PS) has a `split_ratio`, and time switching (TS) an `energy_covariance`.

    Attributes:
        time_share: t, the share of the slot that each of the two hops takes. PS has 1/2.
        relay_power: p, `(relays,)`, in watts.
        relay_phase: θ, `(relays,)`, in radians.
        information_beam: w, `(antennas,)`, of norm at most 1.
        split_ratio: ρ, `(relays,)`: the share of its received power that each relay harvests.
        energy_covariance: W_e, `(antennas, antennas)`, of trace at most 1.
    """

    time_share: float = attrs.field(
        converter=fields.number("a share above 0 and at most 0.5", lambda share: 0 < share <= 0.5)
    )
    relay_power: Floats = attrs.field(
        converter=fields.array(float, 1), validator=fields.not_negative
    )
    relay_phase: Floats = attrs.field(converter=fields.array(float, 1))
    information_beam: Complexes = attrs.field(converter=fields.array(complex, 1))
    split_ratio: Floats | None = attrs.field(
        default=None, converter=fields.array(float, 1, optional=True)
    )
    energy_covariance: Complexes | None = attrs.field(
        default=None, converter=fields.array(complex, 2, optional=True)
    )

    def __attrs_post_init__(self) -> None:
        split, energy = self.split_ratio, self.energy_covariance
        if (split is None) == (energy is None):
            raise InputError("split_ratio", "give either this (PS) or energy_covariance (TS)")
        if split is not None and not ((split >= 0) & (split <= 1)).all():
            raise InputError("split_ratio", f"got {split}; give shares from 0 to 1")
        if split is not None and self.time_share != 0.5:
            raise InputError("time_share", f"got {self.time_share}; power splitting has 0.5")
        if energy is not None and not _is_covariance(energy):
            raise InputError("energy_covariance", "give a Hermitian, positive semidefinite matrix")

    @property
    def scheme(self) -> "str | DesignEvaluator":
        """The scheme that judges it, or its name. The designs of your own scheme override this."""
        return "ts" if self.split_ratio is None else "ps"

    def _repr_html_(self) -> str:
        return _html_tables(attrs.asdict(self, recurse=False))


@attrs.frozen
class Constraint:
    """One constraint, `level <= limit`, at a design.

    Attributes:
        name: What it limits.
        level: What the design uses.
        limit: What it may use.
        unit: Such as `"W"`, or empty for a pure number.
    """

    name: str
    level: float
    limit: float
    unit: str = ""

    @property
    def slack(self) -> float:
        """What is left, in `unit`. Negative if the constraint is broken."""
        return self.limit - self.level

    @property
    def holds(self) -> bool:
        """Whether it is met, to nine digits."""
        return self.slack >= -CONSTRAINT_RTOL * self.limit

    @property
    def binds(self) -> bool:
        """Whether less than 0.1% is left."""
        return self.slack < _BINDING_SHARE * self.limit


@attrs.frozen(eq=False, kw_only=True)
class Evaluation:
    """What the physical model gives for a design.

    Attributes:
        rate: In bit/s/Hz.
        snr: At the receiver, as a ratio.
        energy_efficiency: The rate over the relays' total power, in bit/s/Hz/W; 0 without power.
        received_power: What each relay receives of the information beam before any split, in W.
        harvester_input: The power that enters each relay's harvester, in W. At a dip in a
            measured curve, it is the lower input to which the rectifier must detune.
        power_budget: The most that each relay can send on what it harvests, after its circuit
            power, in W.
        constraints: The beams, then each relay's budget, each cellular user, each further limit.
        hap_peak_power: What the HAP radiates in its stronger phase, in W.
        hap_mean_power: What it radiates on average over the slot, in W.
    """

    rate: float
    snr: float
    energy_efficiency: float
    received_power: Floats
    harvester_input: Floats
    power_budget: Floats
    constraints: tuple[Constraint, ...]
    hap_peak_power: float = math.nan
    hap_mean_power: float = math.nan

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds."""
        return all(constraint.holds for constraint in self.constraints)


class DesignEvaluator(Protocol):
    """The part of a `Scheme` that the physical model needs."""

    name: str

    def evaluate(self, network: Network, design: Design) -> Evaluation:
        """See `Scheme.evaluate`."""


def best_phases(network: Network, information_beam: Complexes) -> Floats:
    """The relay phases with which all signals add up at the receiver."""
    return -np.angle(network.hap_to_relay.conj() @ information_beam * network.relay_to_receiver)


def evaluate(network: Network, design: Design) -> Evaluation:
    """The rate and every constraint of `design`, feasible or not, by its scheme's model."""
    _check_shapes(network, design)
    scheme = design.scheme
    evaluator: DesignEvaluator = (
        installed().find("monoopt_relay_schemes", scheme, "scheme")
        if isinstance(scheme, str)
        else scheme
    )
    evaluation = evaluator.evaluate(network, design)
    if further := network.objective and network.objective.constraints(evaluation):
        return attrs.evolve(evaluation, constraints=(*evaluation.constraints, *further))
    return evaluation


def _check_shapes(network: Network, design: Design) -> None:
    if not isinstance(design, Design):
        found = type(design).__name__
        raise InputError("design", f"got a {found}; give a Design, such as result.design")
    relays, antennas = network.relays, network.antennas
    for name, shape in (
        ("relay_power", (relays,)),
        ("relay_phase", (relays,)),
        ("information_beam", (antennas,)),
        ("split_ratio", (relays,)),
        ("energy_covariance", (antennas, antennas)),
    ):
        values = getattr(design, name)
        if values is not None and values.shape != shape:
            raise InputError(
                name,
                f"has shape {values.shape}; give {shape} for a network of {relays} relays "
                f"and {antennas} antennas",
            )


def _is_covariance(matrix: Complexes) -> bool:
    if matrix.shape[0] != matrix.shape[1]:
        return False
    allowance = fields.TYPING_ERROR * np.abs(matrix).max()
    hermitian = np.abs(matrix - matrix.conj().T).max() <= allowance
    return bool(hermitian and np.linalg.eigvalsh(matrix)[0] >= -allowance)


def _html_tables(by_name: Mapping[str, object]) -> str:
    """Return a design's fields as tables: one of its relays, one of its antennas, and the rest."""
    given = {name: value for name, value in by_name.items() if value is not None}
    rest = [
        (name.replace("_", " "), value)
        for name, value in given.items()
        if name not in _BY_RELAY | _BY_ANTENNA
    ]
    tables = [_html_table(["design", ""], rest)]
    for kind, titles in (("relay", _BY_RELAY), ("antenna", _BY_ANTENNA)):
        columns = {
            title: np.asarray(given[name]) for name, title in titles.items() if name in given
        }
        count = min(map(len, columns.values()))
        rows: list[Sequence[object]] = [
            [at + 1, *(column[at] for column in columns.values())]
            for at in range(min(count, _MOST_ROWS))
        ]
        rows += [[f"… {count}"]] * (count > _MOST_ROWS)
        tables.append(_html_table([kind, *columns], rows))
    return "".join(tables)


def _html_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    lines = ("".join(f"<td>{escape(_text(cell))}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table class="tex2jax_ignore mathjax_ignore"><tr>{head}</tr>{body}</table>'


def _text(cell: object) -> str:
    if isinstance(cell, np.ndarray):
        return np.array2string(cell, formatter={"all": _text}, threshold=8, separator=", ")
    return f"{cell:.4g}" if isinstance(cell, float | complex) else str(cell)
