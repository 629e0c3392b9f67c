"""What a listener receives, as rows on the HAP's covariance W.

Without an error, listener n receives `h_n = f_nᴴ W f_n`. With one, it receives the least of such
forms, so each channel g that the error allows gives a row `h_n <= gᴴ W g`. These are cutting
planes. A row may also stand for a disc of channels `g + α e` with `|α| <= 1`, which the S-lemma
makes a second-order cone. One beam also stays below the chords of `exact.node.Chords`, each of
which is a row `h_n <= gᴴ W g + c tr W`.

The prices of a listener's channels may all move to their weighted mean. The error allows that
channel too, and as `|gᴴ w|²` is convex in g, no beam earns more by it.
"""

from typing import NamedTuple

import numpy as np

from wpr_plugins.exact.hap import Hap
from wpr_plugins.exact.node import Chords
from wpr_plugins.exact.reduced import TINY
from wpr_plugins.model.fields import Complexes, Flags, Floats
from wpr_plugins.nonlinear_eh.hulls.relay import Indices

# Tuning:
# A listener keeps this many old rows besides their mean. More save solves, and enlarge each.
_KEPT_ROWS = 2
# One whose share of its listener's price is below this counts as unused.
_LEAST_PRICE_SHARE = 1e-2


class Receptions(NamedTuple):
    """The rows of one phase. They start with one plain channel for each listener, in order.

    Attributes:
        channels: g.
        errors: e, which is 0 unless the row is a disc.
        offsets: c, which is 0 unless the row is a chord.
    """

    listener: Indices
    channels: Complexes
    errors: Complexes
    offsets: Floats
    is_chord: Flags

    @staticmethod
    def of(channels: Complexes) -> "Receptions":
        """A row for each of these channels, which are those of the first listeners."""
        count = len(channels)
        no_chords = np.zeros(count), np.zeros(count, dtype=bool)
        return Receptions(np.arange(count), channels, 0 * channels, *no_chords)

    @property
    def listeners(self) -> int:
        """How many listeners have rows."""
        return int(self.listener.max()) + 1

    @property
    def discs(self) -> Indices:
        """The rows that are discs."""
        return np.flatnonzero(self.errors.any(axis=1))

    def with_discs(self, hap: Hap, worst: Complexes, is_chosen: Flags) -> "Receptions":
        """These rows, and the widest disc through each chosen listener's channel in `worst`."""
        count = len(is_chosen)
        channels, errors = hap.channels[:count], (worst - hap.channels)[:count]
        norms = np.linalg.norm(errors / hap.lengths, axis=1) + TINY**0.5
        rows = Receptions.of(channels)._replace(
            errors=errors * (hap.radii[:count] / norms)[:, None]
        )
        return self._joined(rows._where(is_chosen & (hap.radii[:count] > 0)))

    def with_chords(self, chords: Chords | None) -> "Receptions":
        """These rows, and the chord of each listener that has an error."""
        if chords is None:
            return self
        (slopes, offsets), hap = chords.lines(), chords.hap
        rows = Receptions.of(np.sqrt(slopes)[:, None] * hap.channels)
        is_uncertain = hap.radii > 0
        return self._joined(
            rows._replace(offsets=offsets, is_chord=is_uncertain)._where(is_uncertain)
        )

    def merged(self, prices: Floats, turns: Complexes) -> tuple["Receptions", Floats]:
        """The rows and their prices, with each listener's channels replaced by their mean.

        Args:
            prices: One for each row.
            turns: The α of each row. One outside the disc is moved onto it.
        """
        count, weights = self.listeners, prices * ~self.is_chord
        if len(prices) == count:
            return self, prices
        totals = np.bincount(self.listener, weights)
        is_first = np.arange(len(prices)) < count
        shares = np.where(totals[self.listener] > 0, weights / totals[self.listener], is_first)
        channels = self.channels + (turns / np.maximum(np.abs(turns), 1))[:, None] * self.errors
        means = (np.eye(count)[self.listener].T * shares) @ channels
        rows = Receptions.of(means)._joined(self._where(self.is_chord))
        return rows, np.append(totals, prices[self.is_chord])

    def in_use(self, prices: Floats, turns: Complexes) -> "Receptions":
        """Each listener's mean channel at these prices, and the rows that weigh most in it."""
        count, weights = self.listeners, prices * ~self.is_chord
        if len(prices) == count:
            return self
        totals = np.bincount(self.listener, weights)[self.listener]
        is_heavier = (self.listener == self.listener[:, None]) & (weights > weights[:, None])
        is_kept = (is_heavier.sum(axis=1) < _KEPT_ROWS) & (weights > _LEAST_PRICE_SHARE * totals)
        means = self.merged(prices, turns)[0].channels[:count]
        return Receptions.of(means)._joined(self._where(is_kept & self.errors.any(axis=1)))

    def matrix(self, hap: Hap, prices: Floats) -> tuple[Complexes, float]:
        """The M for which a beam w earns `wᴴ M w` at these prices, and the size of its terms.

        A disc counts as its centre.
        """
        longest = float(hap.lengths.max())
        sizes = (np.linalg.norm(hap.channels, axis=1) + hap.radii * longest)[self.listener] ** 2
        matrix = (self.channels.T * prices) @ self.channels.conj()
        matrix += np.diag(prices @ self.offsets * hap.lengths**2)
        return matrix, float(prices @ (sizes + np.abs(self.offsets) * longest**2))

    def _where(self, is_kept: Flags) -> "Receptions":
        return Receptions._make(field[is_kept] for field in self)

    def _joined(self, other: "Receptions") -> "Receptions":
        return Receptions._make(np.concatenate(it) for it in zip(self, other, strict=True))
