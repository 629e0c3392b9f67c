"""The restricted master problem of a node: the best convex combination of its columns.

It maximises `Σ v_n - T_R` under the rows that tie the relays together. The backend gets its dual,
whose few variables are the prices:

    minimise  Σ φ_n + φ_0 + k ζ + Σ Λ + Σ η_j
    φ_n >= v - β s - μ'_n u - y_n q - μ_n e + λ_n b_n - ζ z   for each column of relay n
    φ_0 >= (ν - Σ λ_n + β X) b - δ D - T_R(X, b, D)           on a grid of b, at the ends of X and D
    Λ I + Σ η_j A_j ⪰ M of `pricing.beam_matrices`            for each phase, in a few directions

It only proposes prices, so it need not be a relaxation, nor be solved well.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver, outer_products, real_entries
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.beams import priced_loads
from wpr_plugins.nonlinear_eh.hulls.columns import Columns
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices

# Tuning:
# A finer grid of τ gives better prices, and the master problem more rows.
_CHARGING_CELLS = 24
# A solution with a larger residual counts as failed, whatever its status says. A lower limit
# wastes more solves, and a higher one branches on noise.
_MOST_RESIDUAL = 1e-4
# A relay that can send nothing gets this unit of power, which keeps divisions finite.
_LEAST_POWER_UNIT = 1e-300


@attrs.frozen(eq=False, kw_only=True)
class WarmStart:
    """What one solve tells the next, in the same node or in a child.

    Attributes:
        prices: The prices that it found.
        used: The columns to which it gave weight.
        centre_prices: The price at which each relay would choose the u that it had. Columns are
            centred on these, as centring them on the solver's own prices oscillates.
        noise: Its X.
        charging: Its τ.
        direct: Its D.
        bases: For each phase, the directions among which to seek the covariance.
        column_error: The share of `Σ v_n` that may be lost between columns.
        penalty: The cost of an artificial variable, as a multiple of `Σ v_n`.
    """

    prices: Prices
    used: Columns | None
    centre_prices: Floats
    noise: float
    charging: float
    direct: float
    bases: Sequence[Complexes]
    column_error: float
    penalty: float


@attrs.frozen(eq=False, kw_only=True)
class MasterSolution:
    """A solution of the master problem.

    Attributes:
        weights: The weight of each column. With its artificial variable, a relay's add up to 1.
        artificials: Each relay's artificial variable, which is its weight outside the node.
        receiver: `(4, points)`: X, τ, D and the weight of each point of the box.
        covariances: The covariance of each phase.
        relay_values: φ_n, over the columns alone.
        objective: `Σ v_n - T_R`, less penalties.
        tangent_prices: ν_t, up to a common factor.
        cell_prices: ω_j, up to a common factor.
    """

    columns: Columns
    weights: Floats
    artificials: Floats
    receiver: Floats
    covariances: Sequence[Complexes]
    relay_values: Floats
    objective: float
    tangent_prices: Floats
    cell_prices: Floats

    def mean(self, values: Floats) -> Floats:
        """For each relay, the weighted sum of `values`, which has an entry for each column."""
        return np.bincount(self.columns.relay, self.weights * values).astype(float)

    @property
    def charging(self) -> float:
        """τ, from the mean of b."""
        _, charging, _, weights = self.receiver
        return float(weights.sum() / (weights / charging).sum())

    @property
    def noise(self) -> float:
        """X, from the mean of b X."""
        noise, charging, _, weights = self.receiver
        return float((weights / charging) @ noise / (weights / charging).sum())

    @property
    def direct(self) -> float:
        """The mean of D."""
        *_, direct, weights = self.receiver
        return float(weights @ direct / weights.sum())


class MasterProblem:
    """The master problem of one node at the rate R.

    Values are in units of `amplitude`, a typical T_R. Each variable is a price times the amount of
    its row that a typical design uses, so that all are of order one.
    """

    def __init__(
        self,
        reduced: ReducedNetwork,
        node: HullNode,
        warm: WarmStart,
        columns: Columns,
        rate: float,
        amplitude: float,
    ) -> None:
        self._reduced, self._node, self._warm, self._columns = reduced, node, warm, columns
        box, relays = node.box, reduced.relays
        noise, charging, _ = box.nearest(warm.noise, warm.charging, warm.direct)
        self._value_unit = amplitude
        self._is_on = (columns.position > 1) | (node.starts >= 1)[columns.relay]
        self._noise_unit, self._budget_unit = (1 + noise) / charging, 1 / charging
        most_power = np.full(relays, _LEAST_POWER_UNIT)
        np.maximum.at(most_power, columns.relay, columns.power)
        self._power_unit = np.minimum(
            most_power, reduced.link_gain * reduced.most_allowed / charging
        )
        grid = np.unique(np.append(box.charging_grid(_CHARGING_CELLS), charging))
        self._points = box.corners(rate, grid)
        self._needed = box.needed_amplitude(rate, *self._points)

        self._builder = builder = ConicBuilder()
        self._values = builder.variables(relays + 1, signed=True)  # Each φ_n, then φ_0.
        self._power = builder.variables(relays if len(node.tangents) else 0)  # y_n.
        self._beams = builder.variables(len(warm.bases))  # Λ.
        listeners = (len(reduced.hap.channels), relays)[: len(warm.bases)]
        self._received = [*map(builder.variables, listeners)]  # μ'_n and δ first, μ_n last.
        is_timed = reduced.circuit.any() and box.charging[0] < box.charging[1]
        self._circuits = builder.variables(relays if is_timed else 0)  # λ_n.
        self._active = builder.variables(int(reduced.most_active < relays))  # ζ.
        self._loads = [builder.variables(priced_loads(reduced.hap)) for _ in warm.bases]  # η_j.
        self._noise = builder.variables(1)  # β.
        self._tangents = builder.variables(len(node.tangents))  # ν_t.
        self._cells = builder.variables(len(node.cell_rows))  # ω_j.

    def solve(self, solver: ConicSolver) -> tuple[Prices | None, MasterSolution | None]:
        """The prices, if the backend gave any, and the solution, if it solved the problem."""
        builder = self._builder
        # An artificial variable puts a relay at (0, 0) at a penalty, so every node is feasible.
        artificial_rows = self._values[:-1] + self._warm.penalty
        if len(self._circuits):
            artificial_rows -= self._circuits * (self._node.box.pace[1] / self._budget_unit)
        blocks = [self._column_rows(), self._receiver_rows(), artificial_rows, *self._price_rows()]
        rows = Affine.stack(blocks)
        norms = np.abs(rows.weights, order="F").max(axis=1)  # NumPy is slow along short rows.
        builder.zero(self._power_rows())
        builder.nonnegative(Affine(rows.columns, rows.weights / norms[:, None]))
        for phase in range(len(self._beams)):
            builder.semidefinite(self._beam_entries(phase), with_dual=True)
        seats = self._active.sum() * float(self._reduced.most_active)
        program = builder.minimize(
            Affine.stack([self._values, self._beams, *self._loads]).sum() + seats
        )

        answer = solver.solve(program)
        primal, dual = answer.primal, answer.dual
        if primal is None:
            return None, None
        if dual is None:
            return self._prices(primal), None
        cost = float(program.cost @ primal)
        residuals = np.append(program.cost + program.matrix.T @ dual, cost + program.offset @ dual)
        if not np.abs(residuals).max() <= _MOST_RESIDUAL * (1 + abs(cost)):
            return self._prices(primal), None
        of_rows, matrices = builder.duals(dual)
        weights = np.split(np.maximum(of_rows / norms, 0), np.cumsum([*map(len, blocks)]))
        return self._prices(primal), self._solution(primal, cost, weights, matrices)

    def _power_rows(self) -> Affine:
        """`Σ ν_t a_tn - y_n`, which is 0."""
        weights = (self._node.tangents * self._power_unit / self._budget_unit).T
        prices: Affine = weights[: len(self._power)] @ self._tangents
        return prices - self._power

    def _column_rows(self) -> Affine:
        """The reduced cost of each column."""
        columns, relay = self._columns, self._columns.relay
        most = self._reduced.most_received[relay]
        rows: Affine = (
            self._values[relay]
            + self._noise * (columns.noise / self._noise_unit)
            + self._received[0][relay] * (columns.forwarded / most)
            + self._received[-1][relay] * (columns.inputs / most)
            - columns.amplitude / self._value_unit
        )
        if len(self._power):
            rows += self._power[relay] * (columns.power / self._power_unit[relay])
        if len(self._circuits):  # A relay that is off, or has no circuit, suits any b.
            fastest, pays = self._node.box.pace[1], self._is_on * self._reduced.circuit[relay] > 0
            pace = np.where(pays, np.minimum(columns.pace, fastest), fastest)
            rows -= self._circuits[relay] * (pace / self._budget_unit)
        if len(self._active):
            rows += self._active * self._is_on.astype(float)
        return rows

    def _receiver_rows(self) -> Affine:
        """The reduced cost of each point of the box."""
        noise, charging, direct = self._points
        rows: Affine = (
            self._values[-1]
            - self._noise * (noise / charging / self._noise_unit)
            - self._tangents.sum() * (1 / charging / self._budget_unit)
            + self._needed / self._value_unit
        )
        if len(self._circuits):
            rows += self._circuits.sum() * (1 / charging / self._budget_unit)
        if self._reduced.most_direct:
            rows += self._received[0][-1] * (direct / self._reduced.most_direct)
        return rows

    def _price_rows(self) -> list[Affine]:
        """No price is negative, β is at most twice `∂T_R / ∂(b X)`, and δ twice `-∂T_R / ∂D`.

        Without those caps, they explode in a narrow box.
        """
        noise, charging, direct = self._points
        cap = (self._needed * charging / (1 + noise)).max() * self._noise_unit / self._value_unit
        rows = [float(cap) - self._noise, self._beams, *self._received, self._noise]
        if self._reduced.most_direct:
            slopes = ((1 + noise) / charging / self._needed)[direct == direct.min()]
            cap = slopes.max() * self._reduced.most_direct / self._value_unit
            rows.append(float(cap) - self._received[0][-1])
        return [*rows, self._tangents, self._cells, self._circuits, self._active, *self._loads]

    def _beam_entries(self, phase: int) -> Affine:
        """The real numbers of `Λ I + Σ η_j A_j - M`, within the directions of this phase."""
        hap, basis, count = self._reduced.hap, self._warm.bases[phase], len(self._received[phase])
        directions = hap.channels[:count] @ basis.conj() / np.sqrt(hap.most_received[:count, None])
        order = basis.shape[1]
        entries: Affine = self._beams[phase] * np.repeat([1.0, 0.0], [order, order**2 - order])
        entries -= outer_products(directions).T @ self._received[phase]
        if hap.is_limited:
            entries += (hap.weights @ outer_products(hap.rows @ basis.conj())).T @ self._loads[
                phase
            ]
        if phase == 0 and len(self._cells):  # Cells hold only the information beam.
            entries -= real_entries(basis.conj().T @ self._node.cell_rows @ basis).T @ self._cells
        return entries

    def _prices(self, primal: Floats) -> Prices:
        node, most, relays = self._node, self._reduced.hap.most_received, self._reduced.relays
        prices = np.maximum(primal, 0) * self._value_unit
        tangents, cells = prices[self._tangents.span] / self._budget_unit, prices[self._cells.span]
        listeners, circuits = prices[self._received[0].span] / most, prices[self._circuits.span]
        return Prices(
            harvest=prices[self._received[-1].span][:relays] / most[:relays],
            forwarded=listeners[:relays],
            noise=float(prices[self._noise.span][0]) / self._noise_unit,
            power=tangents @ node.tangents,
            budget=float(tangents.sum()),
            cell_matrix=np.tensordot(cells, node.cell_rows, 1),
            cell_total=float(cells.sum()),
            circuit=circuits / self._budget_unit if len(circuits) else np.zeros(relays),
            active=float(prices[self._active.span].sum()),
            direct=listeners[relays:],
            loads=np.array([prices[loads.span] for loads in self._loads]),
        )

    def _solution(
        self, primal: Floats, cost: float, weights: list[Floats], matrices: list[Complexes]
    ) -> MasterSolution:
        """The master's own variables are the duals of the program that the backend solved."""
        of_columns, of_points, artificials, *_ = weights
        values, bases = primal[self._values.span], self._warm.bases
        return MasterSolution(
            columns=self._columns,
            weights=of_columns,
            artificials=artificials,
            receiver=np.vstack([self._points, of_points]),
            covariances=[it @ own @ it.conj().T for it, own in zip(bases, matrices, strict=True)],
            relay_values=values[:-1] * self._value_unit,
            objective=cost * self._value_unit,
            tangent_prices=primal[self._tangents.span],
            cell_prices=primal[self._cells.span],
        )
