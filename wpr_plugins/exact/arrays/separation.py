"""From what a solution promises each listener to beams that deliver it, or else to a cut."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from wpr_plugins.exact.arrays.antennas import SMALL, Antennas, Multipliers
from wpr_plugins.exact.arrays.intervals import Amplitudes
from wpr_plugins.exact.arrays.phases import PhaseBox, search_phases
from wpr_plugins.exact.arrays.rows import BeamCuts, Cut
from wpr_plugins.exact.arrays.steering import Aim, Step, steer
from wpr_plugins.exact.beams import squares
from wpr_plugins.exact.hap import Hap
from wpr_plugins.model.fields import Complexes, Floats

# Tuning:
# Up to this span a covariance is cheap, and needs fewer solves.
_MOST_SMALL_SPAN = 5
# With up to this many listeners, so are the matrix inequalities of errors.
_FEW_LISTENERS = 2
# Each further listener multiplies the cells of phases, and each further row the cost of a cell.
_MOST_LISTENERS, _MOST_FURTHER_ROWS = 5, 16
# A cut may miss the set by this share of its depth. Less takes longer, and saves solves.
_INEXACT_SHARE = 0.1
# Phases settle slowly, so the steps go on to this share of the error that is allowed. The prices
# of further limits are slower still, and beams that stop short of them make poor designs.
_SETTLED_SHARE, _LIMITED_SETTLED_SHARE = 0.1, 0.02
# Each start gets this much of a beam to each listener, as no step can raise the rank.
_FRESH_SHARE = 0.1
# The bound on powers is tried at every so many steps.
_STEPS_PER_BOUND = 3
# One beam starts from the best of this many recent ones.
_MOST_KEPT_BEAMS = 100
# The first one's phases are sought to this share of its value.
_FIRST_PHASES_SHARE = 0.01
# One beam is steered from at most this many phases, before they are split.
_MOST_STARTS = 3
# An amplitude below this share of the largest is the solver's error.
_LEAST_AMPLITUDE_SHARE = 1e-6


class Found(NamedTuple):
    """Beams for a promise.

    Attributes:
        beams: As columns, on the antennas.
        share: The share of the promised powers that the relaxation is known to reach.
        rival: A beam at other phases, if no cut could be made because of it.
        weights: The listeners' weights in the last cut that was tried.
    """

    beams: Complexes
    share: float
    rival: Complexes | None = None
    weights: Floats | None = None


@attrs.define(eq=False)
class ArrayModel:
    """The cuts of one search, and the last beams of each kind, from which the next ones start."""

    hap: Hap
    cuts: BeamCuts
    best_value: float = 0.0
    _aims: dict[str, Aim] = attrs.field(factory=dict)
    _singles: list[Aim] = attrs.field(factory=list)

    @staticmethod
    def of(hap: Hap, *, feeds_curves: bool = False) -> "ArrayModel | None":
        """Returns the model if it fits the HAP, and is faster than a covariance.

        With `feeds_curves`, the information beam also feeds nonlinear harvesters. That takes so
        many nodes that the matrix inequalities of errors are too dear, even in a small span.
        """
        span, listeners = len(hap.lengths), len(hap.channels)
        is_large = hap.is_limited and span > _MOST_SMALL_SPAN
        is_dear = feeds_curves and hap.is_uncertain and span >= listeners > _FEW_LISTENERS
        if not (is_large or is_dear) or hap.has_one_best_beam or listeners > _MOST_LISTENERS:
            return None
        if any((limit.weights < 0).any() for limit in hap.limits):
            return None
        antennas = Antennas(hap)
        if antennas.further_rows > _MOST_FURTHER_ROWS:
            return None
        return ArrayModel(hap, BeamCuts(antennas))

    @property
    def antennas(self) -> Antennas:
        """The limits on the beams."""
        return self.cuts.antennas

    def in_span(self, beams: Complexes) -> Complexes:
        """Returns beams on the antennas in the coordinates of `Hap`."""
        beams = beams * math.sqrt(self.antennas.unit)
        return np.asarray((beams.conj().T @ self.hap.basis / self.hap.lengths**2).conj().T)

    def covariance(
        self, kind: str, promised: Floats, wanted: Floats, power: float, allowed: float
    ) -> Found:
        """Seek beams that deliver `wanted`, and cut off `promised` if they fall short of that."""
        antennas, amplitudes = self.antennas, _cleaned(np.sqrt(wanted))
        aim, best = self._several(kind, amplitudes, power), None
        cut, most = None, math.inf
        for count, step in enumerate(steer(antennas, amplitudes, power, aim)):
            best = step if best is None or step.reached > best.reached else best
            if best.reached**2 >= 1 - allowed * self._settled_share:
                break
            if count % _STEPS_PER_BOUND == _STEPS_PER_BOUND - 1:
                trial = self._power_cut(step, power)
                height = (trial.offset + trial.slope * power) / max(
                    float(trial.weights @ wanted), SMALL
                )
                if height < most:
                    cut, most = trial, height
                if most - best.reached**2 <= max(allowed / 2, _INEXACT_SHARE * (1 - most)):
                    break
        assert best is not None
        self._aims[kind] = best.aim
        if cut and cut.offset + cut.slope * power < (1 - allowed / 2) * (cut.weights @ promised):
            self.cuts.on_powers.add(cut)
        return Found(best.beams, min(best.reached**2, 1))

    def beam(
        self,
        wanted: Floats,
        power: float,
        allowed: float,
        box: PhaseBox | None,
        aim: Aim | None = None,
        *,
        is_rough: bool = False,
    ) -> Step:
        """Returns the best step towards one beam with these amplitudes.

        With `is_rough`, no cut is to follow, so the steps stop early if the beam must fall short.
        """
        wanted, inexact = _cleaned(wanted), 1.0 if is_rough else _INEXACT_SHARE
        aim, best = self._fitted(aim or self._nearest(wanted, box), wanted, power), None
        if box is not None:
            heard = np.vdot(self.antennas.channels[box.reference], aim.beams)
            aim = aim._replace(beams=aim.beams * np.exp(-1j * np.angle(heard)))
        for step in steer(self.antennas, wanted, power, aim, box):
            best = step if best is None or step.reached > best.reached else best
            error = self._settled_share * max(allowed / 2, inexact * (1 - step.most))
            if step.most - step.reached <= error or best.reached >= 1:
                break
        assert best is not None
        self._singles = [
            *self._singles[1 - _MOST_KEPT_BEAMS :],
            step.aim._replace(beams=best.beams),
        ]
        return step._replace(beams=best.beams, reached=best.reached)

    def single(
        self, wanted: Floats, power: float, allowed: float, node: Amplitudes, *, has_cost: bool
    ) -> Found:
        """Seek one beam with these amplitudes, and cut them off if no beam of the node has them."""
        best = aim = None
        for _ in range(_MOST_STARTS):
            step = self.beam(wanted, power, allowed, node.phases, aim)
            best = step if best is None or step.reached > best.reached else best
            share = min(max(best.reached, 0), 1) ** 2
            if share >= 1 - allowed or not (wanted > 0).any():
                return Found(best.beams, share)
            tolerance = max(allowed / 8, _INEXACT_SHARE * (1 - step.most))
            cut, rival = self._amplitude_cut(step, node.phases, tolerance, power, has_cost)
            if cut.offset + cut.slope * math.sqrt(power) < (1 - allowed / 4) * cut.weights @ wanted:
                self.cuts.on_amplitudes.add(cut)
                self._singles.append(step.aim._replace(beams=rival[:, None]))
                return Found(best.beams, share)
            aim = step.aim._replace(beams=rival[:, None])
        assert best is not None
        return Found(best.beams, 1.0, rival, step.aim.weights)

    @property
    def _settled_share(self) -> float:
        return _LIMITED_SETTLED_SHARE if self.antennas.further_rows else _SETTLED_SHARE

    def _several(self, kind: str, wanted: Floats, power: float) -> Aim:
        """Returns a start for a covariance. It has at least two beams, to tell it from one."""
        fresh = self.antennas.channels.T * (wanted / np.linalg.norm(wanted))
        fresh = np.pad(fresh, ((0, 0), (0, int(len(wanted) == 1))))
        if (aim := self._aims.get(kind)) is None:
            aim = Aim(fresh, wanted, self.antennas.first_multipliers())
        beams = aim.beams + _FRESH_SHARE * np.linalg.norm(aim.beams) * fresh
        return self._fitted(aim._replace(beams=beams), wanted, power)

    def _nearest(self, wanted: Floats, box: PhaseBox | None) -> Aim:
        """Returns a start for one beam: the recent one whose direction serves best."""
        antennas = self.antennas
        if not self._singles:
            weights, guess = wanted / np.linalg.norm(wanted), antennas.first_multipliers()
            box = box or PhaseBox.around(0 * wanted, int(wanted.argmax()))
            reach = search_phases(antennas, weights, box, guess, _FIRST_PHASES_SHARE)
            return Aim(reach.beam[:, None], weights, guess)
        beams = np.array([it.beams[:, 0] for it in self._singles])
        heard, norms = beams @ antennas.channels.conj().T, np.sqrt(squares(beams))[:, None] + SMALL
        amplitudes = np.abs(heard)
        if box is not None:
            phases = np.angle(heard * heard[:, [box.reference]].conj())
            amplitudes = amplitudes * np.cos(phases - box.nearest(phases))
        shares = (amplitudes / norms - antennas.errors)[:, wanted > 0] / wanted[wanted > 0]
        return self._singles[int(shares.min(axis=1).argmax())]

    def _fitted(self, aim: Aim, wanted: Floats, power: float) -> Aim:
        """Returns the aim scaled to this power, with weights on the wanted amplitudes only."""
        beams = aim.beams / math.sqrt(self.antennas.load(aim.beams, power))
        weights = aim.weights * (wanted > 0)
        weights = weights if weights.any() else wanted
        total = float(weights @ wanted)
        multipliers = Multipliers(*(it / total for it in aim.multipliers))
        return Aim(np.ascontiguousarray(beams), weights / total, multipliers)

    def _power_cut(self, step: Step, power: float) -> Cut:
        """Returns the cut whose weights are the step's, each over its listener's amplitude."""
        heard = np.sqrt(squares(step.channels.conj() @ step.beams))
        weights = step.aim.weights / np.maximum(heard, _LEAST_AMPLITUDE_SHARE * heard.max() + SMALL)
        channels = np.sqrt(weights)[:, None] * step.channels
        beams, _, (_, prices) = step.aim
        bound = self.antennas.power_bound(channels, step.gradient, beams, prices, power)
        return Cut(weights, *bound)

    def _amplitude_cut(
        self, step: Step, phases: PhaseBox | None, tolerance: float, power: float, has_cost: bool
    ) -> tuple[Cut, Complexes]:
        """Returns the cut with the step's weights, and the beam that comes nearest to it."""
        antennas, (beams, weights, guess) = self.antennas, step.aim
        heard = antennas.channels.conj() @ beams[:, 0]
        box = phases or PhaseBox.around(np.angle(heard), int(weights.argmax()))
        reach = search_phases(antennas, weights, box, guess, tolerance, power=power)
        if not has_cost:
            return Cut(weights, reach.bound, 0.0, phases), reach.beam
        # With a price on the norm in place of a limit, the bound holds at every power.
        price = step.slope + max(reach.bound - step.most, 0) / math.sqrt(power)
        offset = search_phases(antennas, weights, box, guess, tolerance, price=price).bound
        return Cut(weights, offset, price, phases), reach.beam


def _cleaned(amplitudes: Floats) -> Floats:
    """Returns them without those that do not count. If none does, any beam will do."""
    if not (largest := float(amplitudes.max())) > math.sqrt(SMALL):
        return np.full(len(amplitudes), math.sqrt(SMALL))
    return np.asarray(amplitudes * (amplitudes > _LEAST_AMPLITUDE_SHARE * largest))
