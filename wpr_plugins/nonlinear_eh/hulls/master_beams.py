"""The HAP's part of the master problem: the prices of one phase, and their matrix inequality.

    Λ I + Σ η_j A_j ⪰ M + Σ ω_j G_j

M is the sum of the rows in `receptions`, each times its price π. A disc adds
`z e gᴴ + z* g eᴴ + y e eᴴ` with `|z|² <= π y` and `y <= π`, and its mean channel is `g + e z / π`.
"""

import numpy as np

from monoopt.conic import Affine, ConicBuilder, outer_products, real_entries
from wpr_plugins.exact.reduced import TINY
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.receptions import Receptions
from wpr_plugins.nonlinear_eh.hulls.schemes import SchemeLaw


class PhasePrices:
    """The variables of one phase. Each is a price times a typical amount of its row.

    Args:
        basis: The directions in which the inequality is imposed.
        unit: A typical radiated power.

    Attributes:
        received: The price of what each listener receives. Its further rows take parts of that.
        loads: η_j.
    """

    def __init__(
        self, builder: ConicBuilder, law: SchemeLaw, rows: Receptions, basis: Complexes, unit: float
    ) -> None:
        self._hap, self._rows, self._basis, self.unit = law.reduced.hap, rows, basis, unit
        self._trace = builder.variables(1)  # Λ.
        self.received = builder.variables(rows.listeners)
        self.loads = builder.variables(len(self._hap.weights) * law.has_loads)
        self._parts = builder.variables(len(rows.listener) - rows.listeners)
        self._discs = builder.variables(3 * len(rows.discs), signed=True)  # All Re z, Im z, and y.

    @property
    def cost(self) -> Affine:
        """What the phase adds to the objective. The box pays for η_0."""
        return Affine.stack([self._trace, self.loads[1:]])

    def signs(self) -> Affine:
        """The rows that keep every price from being negative."""
        firsts: Affine = self.received
        if len(self._parts):
            is_own = self._rows.listener[len(firsts) :] == np.arange(len(firsts))[:, None]
            firsts = firsts - is_own.astype(float) @ self._parts
        return Affine.stack([self._trace, firsts, self.loads, self._parts])

    def impose(self, builder: ConicBuilder, cell_rows: Complexes, cells: Affine) -> None:
        """Add the matrix inequality, with the prices `cells` of these G_j, and the discs' cones."""
        hap, basis, order = self._hap, self._basis, self._basis.shape[1]
        entries = self._trace * np.repeat([self.unit, 0.0], [order, order**2 - order])
        entries -= self._earnings()
        if len(self.loads):
            forms = hap.weights @ outer_products(hap.rows @ basis.conj())
            entries += (forms.T * np.append(1, np.full(len(forms) - 1, self.unit))) @ self.loads
        if len(cells):
            entries -= real_entries(basis.conj().T @ cell_rows @ basis).T @ cells
        builder.semidefinite(entries, with_dual=True)
        if len(discs := self._rows.discs):
            real, imaginary, square = (
                self._discs[it] for it in np.arange(3 * len(discs)).reshape(3, -1)
            )
            prices = self._parts[discs - len(self.received)]
            builder.squares_below_product([real, imaginary], square, prices)
            builder.nonnegative(prices - square)

    def covariance(self, dual: Complexes) -> Complexes:
        """W, from the multiplier of the matrix inequality."""
        return np.asarray(self.unit * self._basis @ dual @ self._basis.conj().T)

    def priced_rows(self, values: Floats) -> tuple[Receptions, Floats]:
        """The merged rows and their prices, given the values of the program's variables."""
        return self._rows.merged(*self._row_prices(values))

    def rows_in_use(self, values: Floats) -> Receptions:
        """The rows that the next solve should keep."""
        return self._rows.in_use(*self._row_prices(values))

    def load_prices(self, values: Floats) -> Floats:
        """η_j."""
        prices = np.maximum(values[self.loads.span], 0)
        prices[:1] /= self.unit
        return prices

    def _earnings(self) -> Affine:
        """The real numbers of M."""
        hap, rows, basis, count = self._hap, self._rows, self._basis, len(self.received)
        units = hap.most_received[rows.listener, None]
        channels = rows.channels @ basis.conj() / np.sqrt(units)
        forms = outer_products(channels)
        if rows.is_chord.any():
            radiated = real_entries((basis.conj().T * hap.lengths**2 @ basis)[None])
            forms += rows.offsets[:, None] / units * radiated
        entries: Affine = forms[:count].T @ self.received
        if len(self._parts):
            entries += (forms[count:] - forms[rows.listener[count:]]).T @ self._parts
        if len(discs := rows.discs):
            centres, errors = channels[discs], (rows.errors @ basis.conj() / np.sqrt(units))[discs]
            # Polarisation gives the mixed terms.
            mixed = [
                (outer_products(centres + it) - outer_products(centres - it)) / 2
                for it in (errors, 1j * errors)
            ]
            entries += np.vstack([*mixed, outer_products(errors)]).T @ self._discs
        return entries

    def _row_prices(self, values: Floats) -> tuple[Floats, Complexes]:
        """The price of each row, and its α."""
        rows, count = self._rows, len(self.received)
        parts = np.maximum(values[self._parts.span], 0)
        firsts = values[self.received.span] - np.bincount(rows.listener[count:], parts, count)
        prices = np.append(np.maximum(firsts, 0), parts)
        real, imaginary, _ = values[self._discs.span].reshape(3, -1)
        turns = np.zeros(len(prices), dtype=complex)
        turns[rows.discs] = (real + 1j * imaginary) / (prices[rows.discs] + TINY**0.5)
        return prices / (self._hap.most_received[rows.listener] * self.unit), turns
