"""The HAP as the solvers see it: who listens to its beams, and what limits them.

The listeners are the live relays, then the receiver if there is a direct link.
"""

import math
from functools import cached_property

import numpy as np

from wpr_plugins.exact.beams import factorize, reduce_rank, squares, strongest
from wpr_plugins.exact.whitening import span, whiten
from wpr_plugins.model.fields import Complexes, Flags, Floats
from wpr_plugins.model.network import Network, hap_limits
from wpr_plugins.model.uncertainty import least_of_one_beam, worst_case

# Soundness: a design keeps this share of a load's largest possible value free, which is 16 unit
# roundoffs. It is an engineering margin on the rounding of that load on the antennas.
_LOAD_MARGIN = 8 * float(np.finfo(float).eps)

# Tuning: beams with less than this share of the HAP's power are too faint to be scaled up.
_LEAST_POWER_SHARE = 1e-250


class Hap:
    """Beams in coordinates where no allowed covariance has a trace above 1.

    Without limits these are an orthonormal basis of the channels' span. With limits, a direction
    shrinks as far as they forbid it, so that a deep null costs a solver no digits. Arguments named
    `beams` have one in each column, and all of them are sent at once.

    Args:
        channels: A row for each listener, on the antennas, scaled to give it its unit of power.
        errors: How far each row may be off, as a share of its norm.

    Attributes:
        on_antennas: The channels as they were given.
        limits: The limits that can bind, on the antennas, at the HAP's `power`.
        basis: `(antennas, span)`, with orthogonal columns: turns a beam into one on the antennas.
        lengths: The norms of those columns.
        channels: `(listeners, span)`: without an error, listener n gets `|channels[n]ᴴ w|²`.
        radii: The norm of each listener's largest error, on the antennas.
        gains: The most that each listener receives for each unit of radiated power.
        rows: With `weights`, the loads `weights @ |rowsᴴ w|²`, each of which is at most 1. The
            first is the radiated power, and the others are the limits that can bind.
        most_received: An upper bound on what each listener receives from any beams.
    """

    def __init__(self, network: Network, channels: Complexes, errors: Floats) -> None:
        self._norms = norms = np.linalg.norm(channels, axis=1)
        self.radii, self.is_uncertain = errors * norms, bool(errors.any())
        self.gains: Floats = (norms * (1 - errors)) ** 2
        limits = [it for it in hap_limits(network) if it.can_bind(network.hap_power)]
        self.on_antennas, self.limits, self.power = channels, limits, network.hap_power
        self.is_limited = bool(limits)
        if limits:
            self._take_limits()
        else:
            self.basis = span(channels)
            order = self.basis.shape[1]
            self.lengths, self.weights = np.ones(order), np.ones((1, order))
            self.rows = np.eye(order, dtype=complex)
        self.channels: Complexes = channels @ self.basis.conj()
        if limits:
            norms = np.minimum(norms, np.linalg.norm(self.channels, axis=1))
        self.most_received: Floats = (norms * (1 - errors)) ** 2

    @property
    def has_one_best_beam(self) -> bool:
        """Whether one beam does all that any covariance does.

        Rank reduction shows that for up to three quadratic forms besides the radiated power.
        """
        return len(self.channels) + len(self.weights) <= 4 and not self.is_uncertain

    def heard(self, beams: Complexes) -> Floats:
        """Returns what each listener receives from one beam, or from each row by itself."""
        amplitudes = np.abs(beams @ self.channels.conj().T)
        if not self.is_uncertain:
            return np.asarray(amplitudes**2)
        norms = np.linalg.norm(beams * self.lengths, axis=-1, keepdims=True)
        return least_of_one_beam(amplitudes, self.radii, norms)

    def delivered(self, beams: Complexes) -> Floats:
        """Returns what each listener receives from all beams, under its worst error."""
        if self.is_uncertain and beams.size:
            return self._worst_case(beams)[0]
        return self.nominal(beams)

    def nominal(self, beams: Complexes) -> Floats:
        """Returns what each listener receives from all beams, without an error."""
        return squares(self.channels.conj() @ beams)

    def worst_channels(self, covariance: Complexes) -> Complexes:
        """Returns the channels with the errors that are worst for this covariance."""
        return self.channels_against(factorize(covariance)) if self.is_uncertain else self.channels

    def channels_against(self, beams: Complexes) -> Complexes:
        """Returns the channels with the errors that are worst for these beams."""
        if not (self.is_uncertain and beams.size):
            return self.channels
        return np.asarray(self.channels + self._worst_case(beams)[1] * self.lengths)

    @property
    def shrunk_channels(self) -> Complexes:
        """The channels with the errors that are worst for a beam aimed straight at each."""
        return np.asarray(self.channels * (1 - self.radii / self._norms)[:, None])

    def radiated(self, beams: Complexes) -> float:
        """Returns the share of the HAP's power that the beams take."""
        scaled = beams.T * self.lengths if self.is_limited else beams
        return float(np.vdot(scaled, scaled).real)

    def scaled(self, beams: Complexes, power: float = 1.0) -> Complexes:
        """Returns the beams, or one beam, scaled to radiate `power`, or what the limits allow."""
        load = self.radiated(beams) / min(power, 1.0)
        if self.is_limited:
            columns = beams.reshape(len(beams), -1)
            loads = self._rooms * (self.weights[1:] @ squares(self.rows.conj() @ columns))
            load = max(load, float((loads + self._margins @ squares(columns)).max()))
        return beams / math.sqrt(load)

    def topped_up(self, beams: Complexes, wanted: Floats, *, keep_power: bool = False) -> Complexes:
        """Add a beam for each of the first listeners that gets less than it wants, and scale.

        A solver's error is small beside what a relay could receive, but not beside what it needs.
        The result is as strong as is allowed, or with `keep_power`, no stronger than it has to be.
        """
        shortfall = wanted - self.delivered(beams)[: len(wanted)]
        if len(short := np.flatnonzero(shortfall > 0)):
            aims, gains = self.aims
            beams = np.hstack([beams, aims[short].T * np.sqrt(shortfall[short] / gains[short])])
        if not (power := self.radiated(beams)) > _LEAST_POWER_SHARE:
            beams, power = np.eye(len(beams), 1, dtype=complex), _LEAST_POWER_SHARE
        return self.scaled(beams, power if keep_power else 1.0)

    @cached_property
    def aims(self) -> tuple[Complexes, Floats]:
        """A good beam for each listener alone, as a row, and what it gets from that."""
        if not self.is_limited:
            return self.channels / self._norms[:, None], self.most_received
        # The first keeps clear of the limits. The second points straight, as an error may need.
        choices = self.channels, self.channels / self.lengths**2
        beams = np.array([[self.scaled(beam) for beam in choice] for choice in choices])
        gains = self.heard(beams).diagonal(axis1=1, axis2=2)
        return beams[gains.argmax(axis=0), np.arange(len(self.channels))], gains.max(axis=0)

    def fewer_beams(self, beams: Complexes, listeners: slice | Flags = slice(None)) -> Complexes:
        """Returns as few beams as rank reduction finds for these listeners, ignoring errors."""
        if not self.is_limited:
            return reduce_rank(beams, self.channels[listeners])
        channels, order = self.channels[listeners], len(self.lengths)
        rows = np.vstack([channels, self.rows[order:]])
        weights = _block_diagonal([*np.ones((len(channels), 1))], self.weights[1:, order:])
        return reduce_rank(beams, rows, weights, self.lengths)

    def one_beam(self, beams: Complexes, listeners: Flags, power: float) -> Complexes:
        """Returns one beam in place of several, which radiates `power` if it may."""
        return self.scaled(strongest(self.fewer_beams(beams, listeners)), power)

    def _worst_case(self, beams: Complexes) -> tuple[Floats, Complexes]:
        return worst_case(self.channels / self.lengths, self.radii, beams * self.lengths[:, None])

    def _take_limits(self) -> None:
        limits, power = self.limits, self.power
        rows = np.vstack([it.rows for it in limits])
        weights = _block_diagonal([it.shares(power) for it in limits])
        self.basis, self.lengths, is_mixed = whiten(
            np.vstack([self.on_antennas, rows]), limits, power
        )
        whitened = rows @ self.basis.conj()
        self.rows = np.vstack([np.eye(len(self.lengths)), whitened])
        self.weights = _block_diagonal([self.lengths**2], weights)
        # On the antennas, a load is rounded in proportion to the most that it could be. The faint
        # ones count by their share of the trace, as the radiated power overstates them.
        mixed = len(self.lengths) - np.count_nonzero(~is_mixed)
        sizes = np.outer(squares(rows[:, is_mixed]), self.lengths**2)
        sizes[:, mixed:] = squares(whitened[:, mixed:])[:, None]
        # A design gets none of the room that the bound has for a limit's dropped eigenvalues.
        self._rooms = np.array([it.room(power) for it in limits])
        self._margins = _LOAD_MARGIN * (self._rooms[:, None] * np.abs(weights)) @ sizes
        self._margins += np.outer([power * it.dropped / it.limit for it in limits], self.lengths**2)


def _block_diagonal(rows: list[Floats], *last: Floats) -> Floats:
    blocks = [np.atleast_2d(it) for it in (*rows, *last)]
    matrix, top, left = np.zeros(np.sum([it.shape for it in blocks], axis=0)), 0, 0
    for block in blocks:
        matrix[top : top + len(block), left : left + block.shape[1]] = block
        top, left = top + len(block), left + block.shape[1]
    return matrix
