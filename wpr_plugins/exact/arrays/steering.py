"""Beams that give every listener the largest common multiple of the amplitude that it wants.

Each step linearises the amplitudes, weighs the listeners so that all reach the same multiple, and
takes the beams that go furthest along the weighted gradient. Anderson's acceleration (Walker and
Ni, 2011) speeds up that fixed point. At its end the weights are the normal of a cut.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wpr_plugins.exact.arrays.antennas import SMALL, Antennas, Multipliers
from wpr_plugins.exact.arrays.phases import PhaseBox
from wpr_plugins.exact.beams import squares
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.model.uncertainty import worst_case

# Tuning:
# The steps from one start. More rescue slow cases, and cost time where none converges.
_MOST_STEPS = 80
# The acceleration combines this many steps.
_MEMORY = 6
# Its least squares are damped by this share, and the listeners' weights by this one.
_HISTORY_DAMPING, _WEIGHT_DAMPING = 1e-9, 1e-3
# The acceleration starts again if a step is this many times longer than the one before.
_MOST_GROWTH = 2.0
# Where it would go backwards, plain steps are doubled in length, up to this factor.
_LONGEST_STRIDE = 64.0


class Aim(NamedTuple):
    """A state of the iteration: beams as columns, the listeners' weights m, and multipliers."""

    beams: Complexes
    weights: Floats
    multipliers: Multipliers


class Step(NamedTuple):
    """What is known after one step.

    Attributes:
        beams: Beams within all limits.
        reached: The multiple of the wanted amplitudes that they give.
        aim: The next state. Its weights have `m @ wanted = 1`.
        most: No beams with the same phases and errors reach a larger multiple.
        slope: By how much that grows with the norm of the beams.
        channels: The channels with their worst errors.
        gradient: That of `m @ a` in the beams.
    """

    beams: Complexes
    reached: float
    aim: Aim
    most: float
    slope: float
    channels: Complexes
    gradient: Complexes


def steer(
    antennas: Antennas, wanted: Floats, power: float, aim: Aim, box: PhaseBox | None = None
) -> Iterator[Step]:
    """Yield the steps from `aim`, with as many beams as it has. One beam keeps to the box."""
    history: list[tuple[Floats, Floats]] = []
    stride = 1.0

    def change(after: Aim) -> Floats:
        moved = (after.beams - aim.beams).ravel().view(float) / math.sqrt(power)
        return np.concatenate([moved, (after.weights - aim.weights) * wanted])

    for _ in range(_MOST_STEPS):
        step = _step(antennas, wanted, power, aim, box)
        yield step
        residual, state = change(step.aim), _packed(step.aim)
        if history and residual @ residual > _MOST_GROWTH**2 * (history[-1][0] @ history[-1][0]):
            history, stride = [], 1.0
        history = [*history[1 - _MEMORY :], (residual, state)]
        ahead = _unpacked(_combined(history), step.aim) if len(history) > 1 else step.aim
        if change(ahead) @ residual < 0:  # That leads to a saddle, or back along a straight line.
            history, stride = history[-1:], min(2 * stride, _LONGEST_STRIDE)
            ahead = _unpacked(state + (stride - 1) * (state - _packed(aim)), step.aim)
        aim = ahead


def _step(antennas: Antennas, wanted: Floats, power: float, aim: Aim, box: PhaseBox | None) -> Step:
    beams, errors = aim.beams, antennas.errors
    norm = max(float(np.linalg.norm(beams)), SMALL)
    channels, turns, amplitudes = _linearised(antennas, beams, box)
    scale, is_wanted = math.sqrt(antennas.load(beams, power)), wanted > 0
    reached = float((amplitudes[is_wanted] / wanted[is_wanted]).min()) / scale
    # Errors make an amplitude concave, like `-ε ‖X‖`. That part is kept whole, or steps overshoot.
    gradients = channels[:, :, None] * turns[:, None, :] + errors[:, None, None] * (beams / norm)
    columns = gradients.transpose(1, 0, 2)
    solved = antennas.solve(aim.multipliers, columns.reshape(len(beams), -1)).reshape(columns.shape)
    gram = np.einsum("knr,kmr->nm", columns.conj(), solved).real
    multiple = float(aim.weights @ amplitudes) / max(float(aim.weights @ wanted), SMALL)
    goals = max(multiple, SMALL) * wanted + errors * norm
    weights = _weights(gram, goals, aim.weights, is_wanted)
    total = float(weights @ wanted)
    weights, guess = weights / total, Multipliers(*(it / total for it in aim.multipliers))
    along, cost = weights @ columns, float(weights @ errors)
    found = antennas.support(along, cost, power, guess)
    return Step(
        beams / scale,
        reached,
        Aim(antennas.solve(found.multipliers, along), weights, found.multipliers),
        float(found.bound),
        float(found.slope),
        channels,
        along - cost / norm * beams,
    )


def _linearised(
    antennas: Antennas, beams: Complexes, box: PhaseBox | None
) -> tuple[Complexes, Complexes, Floats]:
    """Returns the worst channels, the direction of what each hears, and the amplitudes."""
    channels, errors = antennas.channels, antennas.errors
    if beams.shape[1] == 1:
        heard, norm = channels.conj() @ beams[:, 0], max(float(np.linalg.norm(beams)), SMALL)
        turns = np.exp(1j * (np.angle(heard) if box is None else box.nearest(np.angle(heard))))
        worst = channels - (errors * turns.conj())[:, None] * (beams.T / norm)
        return worst, turns[:, None], (heard * turns.conj()).real - errors * norm
    if errors.any():
        channels = channels + worst_case(channels, errors, beams)[1]
    heard = channels.conj() @ beams
    amplitudes = np.sqrt(squares(heard))
    return channels, heard / np.maximum(amplitudes, SMALL)[:, None], amplitudes


def _weights(gram: Floats, goals: Floats, earlier: Floats, is_wanted: np.ndarray) -> Floats:
    """Returns `m >= 0` with `gram @ m >= goals`, and equality where m is positive."""
    damping = _WEIGHT_DAMPING * gram.diagonal() + SMALL
    gram, goals = gram + np.diag(damping), goals + damping * earlier
    is_active = is_wanted.copy()
    for _ in range(2 * len(goals)):
        system = np.where(is_active & is_active[:, None], gram, np.eye(len(goals)))
        weights = np.linalg.solve(system, goals * is_active)
        is_wrong = np.where(is_active, weights < 0, is_wanted & (gram @ weights < goals))
        if not is_wrong.any():
            break
        is_active[is_wrong.argmax()] ^= True
    weights = np.maximum(weights, 0) * is_wanted
    return np.asarray(weights if weights.any() else 1.0 * is_wanted)


def _packed(aim: Aim) -> Floats:
    return np.concatenate([aim.beams.ravel().view(float), aim.weights, *aim.multipliers])


def _combined(history: list[tuple[Floats, Floats]]) -> Floats:
    """Returns the combination of the last states whose changes cancel best."""
    changes, states = (np.array(it) for it in zip(*history, strict=True))
    gram = changes @ changes.T
    gram += (_HISTORY_DAMPING * gram.trace() + SMALL) * np.eye(len(gram))
    shares = np.linalg.solve(gram, np.ones(len(gram)))
    return np.asarray(shares @ states / shares.sum())


def _unpacked(state: Floats, last: Aim) -> Aim:
    """Returns the state as an aim, in which no weight falls below half of that in `last`."""
    first = 2 * last.beams.size
    second = first + len(last.weights)
    third = second + len(last.beams)
    multipliers = Multipliers(
        np.maximum(state[second:third], last.multipliers.antennas / 2), np.maximum(state[third:], 0)
    )
    weights = np.maximum(state[first:second], last.weights / 2)
    return Aim(state[:first].view(complex).reshape(last.beams.shape), weights, multipliers)
