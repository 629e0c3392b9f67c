"""HiGHS's dual simplex method, as the kernel's solver of large linear programs. It only advises."""

from typing import Any

import highspy
import numpy as np

from monoopt.formula.loading import kernel

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "presolve": "off",  # It would discard the basis, and hide the ray.
    # Tuning:
    "simplex_scale_strategy": 0,  # Rows have length one, and columns width one.
    "simplex_dual_edge_weight_strategy": 1,  # Devex, since steepest edges are slow to set up.
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_STATUSES = {
    highspy.HighsModelStatus.kOptimal: "solved",
    highspy.HighsModelStatus.kUnknown: "solved",  # To within a wider tolerance.
    highspy.HighsModelStatus.kObjectiveBound: "cut off",
    highspy.HighsModelStatus.kInfeasible: "empty",
    highspy.HighsModelStatus.kIterationLimit: "paused",
}
_BASIC, _UPPER = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper
_BY_SIDE = np.array([_BASIC, _UPPER, highspy.HighsBasisStatus.kLower], dtype=object)


class Highs:
    """Holds one program at a time. HiGHS minimises, so costs and multipliers change sign."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._owns_threads = True
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def __call__(self, request: kernel.Request) -> kernel.Answer:
        highs = self._highs
        if request.is_new:
            self._set_columns(request)
        self._add_rows(request)
        if request.is_new:
            self._set_basis(request)
        highs.setOptionValue("objective_bound", -request.cutoff)
        highs.setOptionValue("simplex_iteration_limit", request.most_pivots)
        self._run()
        status = _STATUSES.get(highs.getModelStatus(), "failed")
        pivots = int(highs.getInfoValue("simplex_iteration_count")[1])
        if status == "failed":
            return kernel.Answer(status, pivots, [], [], [])
        if status == "empty":
            return kernel.Answer(status, pivots, [], (-highs.getDualRay()[2]).tolist(), [])
        solution, count = highs.getSolution(), highs.getNumRow()
        basic = highs.getBasicVariables()[1].tolist() if count else []
        weights = [-dual for dual in solution.row_dual]
        return kernel.Answer(status, pivots, list(solution.col_value), weights, basic)

    def _run(self) -> None:
        """Run in this thread, and leave HiGHS's pool of threads as it was.

        All users of HiGHS in a thread share one pool, and a run fails if it asks for another size.
        """
        highs = self._highs
        is_refused = highs.run() == highspy.HighsStatus.kError
        if not self._owns_threads:
            return
        if is_refused and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
            self._owns_threads = False
            highs.setOptionValue("threads", 0)  # Any size. This method uses no other thread.
            highs.run()
        else:
            highs.resetGlobalScheduler(False)

    def _set_columns(self, request: kernel.Request) -> None:
        costs = -np.frombuffer(request.costs)
        lower, upper = np.zeros(costs.size), np.ones(costs.size)
        upper[costs.size - request.pinned :] = 0
        none = np.zeros(0, np.int32)
        self._highs.clearModel()
        self._highs.addCols(costs.size, costs, lower, upper, 0, none, none, np.zeros(0))

    def _add_rows(self, request: kernel.Request) -> None:
        limits, entries = np.frombuffer(request.limits), np.frombuffer(request.entries)
        if limits.size:
            starts = np.frombuffer(request.starts, np.intp).astype(np.int32)
            columns = np.frombuffer(request.columns, np.intp).astype(np.int32)
            lower = np.full(limits.size, -np.inf)
            self._highs.addRows(limits.size, lower, limits, entries.size, starts, columns, entries)

    def _set_basis(self, request: kernel.Request) -> None:
        sides = np.frombuffer(request.sides).astype(np.intp)
        if request.held:
            basis = highspy.HighsBasis()
            basis.col_status = _BY_SIDE[sides].tolist()
            slack = self._highs.getNumRow() - request.held
            basis.row_status = [_UPPER] * request.held + [_BASIC] * slack
            basis.alien = bool(np.count_nonzero(sides == 0) != request.held)  # HiGHS then mends it.
            self._highs.setBasis(basis)
