"""Rough designs, from which a local search starts."""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from wpr_plugins.exact.beams import factorize, reduce_rank
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.node import Prices
from wpr_plugins.nonlinear_eh.hulls.paths import Booleans, Paths
from wpr_plugins.nonlinear_eh.hulls.program import Mixture

_TINY = 1e-200
# A relay is switched on if a start gives it this share of its threshold.
_NEARLY = 0.85
_RANDOM_BEAMS = 128
_NEIGHBOURS = 4


class Start(NamedTuple):
    """A rough design. Under PS, `energy` is `None` and τ is 1.

    Attributes:
        beam: The information beam.
        energy: The energy beams, as columns.
        charging: τ.
        inputs: e_n.
        snr: κ_n.
        power: q_n.
    """

    beam: Complexes
    energy: Complexes | None
    charging: float
    inputs: Floats
    snr: Floats
    power: Floats


def broadcast(reduced: ReducedNetwork, charging: float | None) -> Start:
    """All relays at full power, under the top eigenvector of `Σ |g_n|² f_n f_nᴴ`."""
    channels = reduced.channels
    beam = np.linalg.eigh((channels.T * reduced.link_gain) @ channels.conj())[1][:, -1]
    heard, power = reduced.heard(beam), np.full(reduced.relays, np.inf)
    if charging is None:
        return Start(beam, None, 1.0, 0.9 * heard, 0.1 * heard, power)
    return Start(beam, beam[:, None], charging, heard, heard, power)


def rounded(reduced: ReducedNetwork, mixture: Mixture, prices: Prices) -> Start:
    """Each relay at the mean of its columns, under the one beam that serves them best."""
    columns = mixture.columns
    inputs, snr, power = map(mixture.mean, (columns.inputs, columns.snr, columns.power))
    # A relay that is on for a small share gets the whole input of that state, if input is cheap.
    amplitude = mixture.mean(columns.amplitude)
    when_on = mixture.mean(columns.amplitude * columns.inputs) / (amplitude + _TINY)
    is_cheap = prices.harvest * (when_on - inputs) < amplitude / 4
    is_cheap &= amplitude > 1e-6 * amplitude.sum()
    inputs = np.maximum(inputs, when_on * is_cheap)
    energy, wanted = None, snr + inputs
    if len(mixture.covariances) > 1:
        energy, wanted = _beams(reduced, mixture.covariances[1]), snr
        inputs = np.maximum(inputs, reduced.heard(energy.T).sum(axis=0))
    beams = _beams(reduced, mixture.covariances[0])
    beam = beams[:, -1]
    if beams.shape[1] > 1:
        tries = np.vstack([beam, _mixtures(beams), _mixtures(factorize(mixture.covariances[0]))])
        tries /= np.linalg.norm(tries, axis=1, keepdims=True)
        served = np.minimum(reduced.heard(tries) / np.maximum(wanted, _TINY), 1)
        beam = tries[np.argmax(served @ amplitude)]
    return Start(beam, energy, mixture.charging, inputs, snr, power)


def at(reduced: ReducedNetwork, design: Allocation, is_timed: bool) -> Start:
    """A design, as a start."""
    assert design.beam is not None
    heard, power = reduced.heard(design.beam), reduced.link_gain * design.power / design.charging
    if is_timed:
        energy = _beams(reduced, design.feed)
        return Start(design.beam, energy, design.charging, design.inputs, heard, power)
    return Start(design.beam, None, 1.0, design.inputs, np.maximum(heard - design.inputs, 0), power)


def neighbours(paths: Paths, start: Start) -> list[Start]:
    """Starts with one relay more awake, or one fewer. No climb crosses a dead zone by itself.

    First come those that gain most amplitude for the square of the turn of the beam that wakes
    them. They alternate with the weakest of the relays that are held at their thresholds.
    """
    reduced, noise = paths.reduced, paths.reduced.network.noise_power
    knee, is_awake = paths.curves.knee / noise, awake(paths, start)
    turn = (np.sqrt(knee) - np.sqrt(start.inputs)) / np.sqrt(reduced.most_received)
    amplitude = np.sqrt(reduced.link_gain * reduced.harvest(knee))
    asleep = np.flatnonzero(~is_awake & (knee < reduced.most_received))
    asleep = asleep[np.argsort(-amplitude[asleep] / turn[asleep] ** 2)]
    held = np.flatnonzero(is_awake & (_NEARLY * start.inputs < paths.curves.threshold / noise))
    held = held[np.argsort(amplitude[held])]
    more = [_woken(reduced, start, relay, knee[relay]) for relay in asleep[:_NEIGHBOURS]]
    fewer = [
        start._replace(inputs=start.inputs * (np.arange(reduced.relays) != relay))
        for relay in held[:_NEIGHBOURS]
    ]
    return [it for pair in zip_longest(more, fewer) for it in pair if it is not None]


def _woken(reduced: ReducedNetwork, start: Start, relay: int, knee: float) -> Start:
    """With the beams turned towards one relay, until it is past its knee."""
    channel, wanted = reduced.channels[relay], knee / _NEARLY
    beams = start.beam[:, None] if start.energy is None else start.energy
    signals = channel.conj() @ beams + _TINY**0.5
    missing = signals * max(wanted**0.5 / np.linalg.norm(signals) - 1, 0)
    beams = beams + np.outer(channel, missing) / reduced.most_received[relay]
    beams /= np.linalg.norm(beams)
    inputs, snr, power = start.inputs.copy(), start.snr.copy(), start.power.copy()
    inputs[relay], power[relay] = knee, np.inf
    if start.energy is not None:
        return start._replace(energy=beams, inputs=inputs, power=power)
    snr[relay] = wanted - knee
    return start._replace(beam=beams[:, 0], inputs=inputs, snr=snr, power=power)


def awake(paths: Paths, start: Start) -> Booleans:
    """The relays that are about at their knees, or above."""
    return np.asarray(
        start.inputs * paths.reduced.network.noise_power >= _NEARLY * paths.curves.knee
    )


def _beams(reduced: ReducedNetwork, covariance: Complexes) -> Complexes:
    beams = factorize(covariance, 1e-7)
    if not beams.size:
        return np.eye(len(beams), 1, dtype=complex)
    beams = reduce_rank(beams, reduced.channels)
    return np.asarray(beams / np.linalg.norm(beams))


def _mixtures(beams: Complexes) -> Complexes:
    """Random mixtures, as rows, and always the same. Phases alone suit orthogonal channels."""
    draws = np.random.default_rng(0).normal(size=(_RANDOM_BEAMS, beams.shape[1], 2)) @ [1, 1j]
    draws[::2] /= np.abs(draws[::2])
    return np.asarray(draws @ beams.T)
