"""The restricted master problem of a node: the best convex combination of its columns.

It maximises `Σ v_n - T_R` under the rows that tie the relays together. The backend gets its dual,
whose few variables are the prices:

    minimise  Σ φ_n + φ_0 + k ζ + Σ Λ + Σ_{j > 0} η_j
    φ_n >= v - β s - μ'_n u - y_n q - μ_n e + λ_n b_n - ζ z   for each column of relay n
    φ_0 >= (ν - Σ λ_n + β X) b - δ D + η_0 U + η'_0 U_e - T_R   at some points of the box
    Λ I + Σ η_j A_j ⪰ M                                       for each phase, in a few directions

It only proposes prices, so it need not be a relaxation, nor be solved well.
"""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from monoopt.conic import Affine, ConicBuilder, ConicSolver
from wpr_plugins.model.fields import Complexes, Floats
from wpr_plugins.nonlinear_eh.hulls.columns import Columns
from wpr_plugins.nonlinear_eh.hulls.master_beams import PhasePrices
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices
from wpr_plugins.nonlinear_eh.hulls.receiver import Point
from wpr_plugins.nonlinear_eh.hulls.receptions import Receptions
from wpr_plugins.nonlinear_eh.hulls.schemes import SchemeLaw

# Tuning:
# A finer grid of the box gives better prices, and the master problem more rows. The second is for
# boxes in which the frame's length has several axes.
_CELLS, _FEWER_CELLS = Point(1, 24, 1, 24, 24), Point(1, 6, 1, 3, 2)
# The unit of radiated power is at least this share of the power at which it starts to cost.
_LEAST_RADIATED_SHARE = 0.01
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
        point: Its mean point of the box.
        points: The points of the box to which it gave weight, and the best one at its prices.
        receptions: For each phase, the channels whose rows to use.
        bases: For each phase, the directions among which to seek the covariance.
        column_error: The share of `Σ v_n` that may be lost between columns.
        penalty: The cost of an artificial variable, as a multiple of `Σ v_n`.
    """

    prices: Prices
    used: Columns | None
    centre_prices: Floats
    point: Point
    points: Point
    receptions: Sequence[Receptions]
    bases: Sequence[Complexes]
    column_error: float
    penalty: float


@attrs.frozen(eq=False, kw_only=True)
class MasterSolution:
    """A solution of the master problem.

    Attributes:
        weights: The weight of each column. With its artificial variable, a relay's add up to 1.
        artificials: Each relay's artificial variable, which is its weight outside the node.
        points: The points of the box.
        point_weights: The weight of each.
        receptions: For each phase, the channels whose rows bind.
        covariances: The covariance of each phase.
        relay_values: φ_n, over the columns alone.
        objective: `Σ v_n - T_R`, less penalties.
        tangent_prices: ν_t, up to a common factor.
        cell_prices: ω_j, up to a common factor.
    """

    columns: Columns
    weights: Floats
    artificials: Floats
    points: Point
    point_weights: Floats
    receptions: Sequence[Receptions]
    covariances: Sequence[Complexes]
    relay_values: Floats
    objective: float
    tangent_prices: Floats
    cell_prices: Floats

    def mean(self, values: Floats) -> Floats:
        """For each relay, the weighted sum of `values`, which has an entry for each column."""
        return np.bincount(self.columns.relay, self.weights * values).astype(float)

    def of_information(self, law: SchemeLaw) -> Floats:
        """What each relay takes of the information beam."""
        return self.mean(self.columns.forwarded + law.drawn(self.columns.inputs))

    @cached_property
    def point(self) -> Point:
        """The mean point of the box. Its τ is from the mean of b, and its X from that of b X."""
        points, weights = self.points, self.point_weights / self.point_weights.sum()
        paces = weights / points.charging
        means = Point._make((np.array(points) @ weights).tolist())
        charging = float(1 / paces.sum())
        return means._replace(noise=float(paces @ points.noise) * charging, charging=charging)


class MasterProblem:
    """The master problem of one node at the rate R.

    Values are in units of `amplitude`, a typical T_R. Each variable is a price times the amount of
    its row that a typical design uses, so that all are of order one.
    """

    def __init__(
        self,
        law: SchemeLaw,
        node: HullNode,
        warm: WarmStart,
        columns: Columns,
        rate: float,
        amplitude: float,
    ) -> None:
        self._reduced = reduced = law.reduced
        self._node, self._warm, self._columns = node, warm, columns
        box, relays = node.box, reduced.relays
        noise, charging, *_ = typical = box.nearest(warm.point)
        self._value_unit = amplitude
        self._is_on = (columns.position > 1) | (node.starts >= 1)[columns.relay]
        self._noise_unit, self._budget_unit = (1 + noise) / charging, 1 / charging
        most_power = np.full(relays, _LEAST_POWER_UNIT)
        np.maximum.at(most_power, columns.relay, columns.power)
        self._power_unit = np.minimum(
            most_power, reduced.link_gain * reduced.most_allowed / charging
        )
        self._points = box.corners(rate, _FEWER_CELLS if box.has_long_frame else _CELLS, typical)
        if box.has_long_frame:  # So coarse a grid may miss the best points by far.
            self._points = self._points.joined(box.clipped(rate, warm.points))
        self._needed = box.needed_amplitude(rate, self._points)

        self._builder = builder = ConicBuilder()
        self._values = builder.variables(relays + 1, signed=True)  # Each φ_n, then φ_0.
        self._power = builder.variables(relays if len(node.tangents) else 0)  # y_n.
        first, *others = warm.receptions
        units = radiated_units(law, typical).tolist()
        phases = zip([first.with_chords(node.chords), *others], warm.bases, units, strict=True)
        # The first has μ'_n and δ, and the last μ_n.
        self._phases = [PhasePrices(builder, law, *phase) for phase in phases]
        self._direct_unit = reduced.most_direct * units[0]
        is_timed = reduced.circuit.any() and box.low.charging < box.high.charging
        self._circuits = builder.variables(relays if is_timed else 0)  # λ_n.
        self._active = builder.variables(int(reduced.most_active < relays))  # ζ.
        self._noise = builder.variables(1)  # β.
        self._tangents = builder.variables(len(node.tangents))  # ν_t.
        self._cells = builder.variables(len(node.cell_rows))  # ω_j.

    def solve(
        self, solver: ConicSolver, tolerance: float | None
    ) -> tuple[Prices | None, MasterSolution | None]:
        """The prices, if the backend gave any, and the solution, if it solved the problem.

        The backend may stop at `tolerance`, if one is given.
        """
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
        for phase in self._phases:  # Cells hold only the information beam.
            cells = self._cells if phase is self._phases[0] else self._cells[:0]
            phase.impose(builder, self._node.cell_rows, cells)
        seats = self._active.sum() * float(self._reduced.most_active)
        costs = Affine.stack([self._values, *(phase.cost for phase in self._phases)])
        program = builder.minimize(costs.sum() + seats)

        answer = solver.solve(attrs.evolve(program, tolerance=tolerance))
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
        weights = np.split(
            np.maximum(of_rows[: len(norms)] / norms, 0), np.cumsum([*map(len, blocks)])
        )
        return self._prices(primal), self._solution(primal, cost, weights, matrices)

    def _power_rows(self) -> Affine:
        """`Σ ν_t a_tn - y_n`, which is 0."""
        weights = (self._node.tangents * self._power_unit / self._budget_unit).T
        prices: Affine = weights[: len(self._power)] @ self._tangents
        return prices - self._power

    def _column_rows(self) -> Affine:
        """The reduced cost of each column."""
        columns, relay = self._columns, self._columns.relay
        most, first, last = self._reduced.most_received[relay], self._phases[0], self._phases[-1]
        rows: Affine = (
            self._values[relay]
            + self._noise * (columns.noise / self._noise_unit)
            + first.received[relay] * (columns.forwarded / (most * first.unit))
            + last.received[relay] * (columns.inputs / (most * last.unit))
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
        noise, charging, direct, *radiated = self._points
        rows: Affine = (
            self._values[-1]
            - self._noise * (noise / charging / self._noise_unit)
            - self._tangents.sum() * (1 / charging / self._budget_unit)
            + self._needed / self._value_unit
        )
        if len(self._circuits):
            rows += self._circuits.sum() * (1 / charging / self._budget_unit)
        if self._reduced.most_direct:
            rows += self._phases[0].received[-1] * (direct / self._direct_unit)
        for phase, power in zip(self._phases, radiated, strict=False):
            if len(phase.loads):
                rows -= phase.loads[0] * (power / phase.unit)
        return rows

    def _price_rows(self) -> list[Affine]:
        """No price is negative, β is at most twice `∂T_R / ∂(b X)`, and δ twice `-∂T_R / ∂D`.

        Without those caps, they explode in a narrow box.
        """
        noise, charging, direct, *_ = self._points
        cap = (self._needed * charging / (1 + noise)).max() * self._noise_unit / self._value_unit
        rows = [float(cap) - self._noise, self._noise, *(it.signs() for it in self._phases)]
        if self._reduced.most_direct:
            slopes = ((1 + noise) / charging / self._needed)[direct == direct.min()]
            cap = slopes.max() * self._direct_unit / self._value_unit
            rows.append(float(cap) - self._phases[0].received[-1])
        return [*rows, self._tangents, self._cells, self._circuits, self._active]

    def _prices(self, primal: Floats) -> Prices:
        node, hap, relays = self._node, self._reduced.hap, self._reduced.relays
        values = primal * self._value_unit
        prices = np.maximum(values, 0)
        tangents, circuits = (
            prices[self._tangents.span] / self._budget_unit,
            prices[self._circuits.span],
        )
        cells = prices[self._cells.span] / self._phases[0].unit
        priced = [phase.priced_rows(values) for phase in self._phases]
        received = [np.bincount(rows.listener, own).astype(float) for rows, own in priced]
        matrices, sizes = map(
            np.array, zip(*(rows.matrix(hap, own) for rows, own in priced), strict=True)
        )
        matrices[0] += np.tensordot(cells, node.cell_rows, 1)
        return Prices(
            harvest=received[-1][:relays],
            forwarded=received[0][:relays],
            noise=float(prices[self._noise.span][0]) / self._noise_unit,
            power=tangents @ node.tangents,
            budget=float(tangents.sum()),
            matrices=matrices,
            matrix_size=float(sizes.sum() + cells.sum()),
            circuit=circuits / self._budget_unit if len(circuits) else np.zeros(relays),
            active=float(prices[self._active.span].sum()),
            direct=received[0][relays:],
            loads=np.array([phase.load_prices(values) for phase in self._phases]),
        )

    def _solution(
        self, primal: Floats, cost: float, weights: list[Floats], matrices: list[Complexes]
    ) -> MasterSolution:
        """The master's own variables are the duals of the program that the backend solved."""
        of_columns, of_points, artificials, *_ = weights
        phases = zip(self._phases, matrices, strict=True)
        return MasterSolution(
            columns=self._columns,
            weights=of_columns,
            artificials=artificials,
            points=self._points,
            point_weights=of_points,
            receptions=[phase.rows_in_use(primal) for phase in self._phases],
            covariances=[phase.covariance(dual) for phase, dual in phases],
            relay_values=primal[self._values.span][:-1] * self._value_unit,
            objective=cost * self._value_unit,
            tangent_prices=primal[self._tangents.span],
            cell_prices=primal[self._cells.span],
        )


def radiated_units(law: SchemeLaw, typical: Point) -> Floats:
    """A typical radiated power in each phase, which is above 0."""
    least = _LEAST_RADIATED_SHARE / (1 + law.energy_weight)
    return np.maximum([typical.information, typical.energy][: law.phases], least)
