"""Compiles CVXPY constraints to conic form: once, or as a template that parameters fill."""

import warnings
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from scipy.sparse import csr_array

from monoopt._arrays import Floats
from monoopt.conic.cones import Cones
from monoopt.errors import InputError
from monoopt.modelling._cvxpy.evaluate import CvxpyEvaluator
from monoopt.modelling._cvxpy.rewrite import CvxpyRewriter
from monoopt.modelling._form import ConicForm
from monoopt.modelling._source import MEND_CURVATURE, Source, brief

FAILURE = "CVXPY cannot compile them"


class Compiled:
    """A rewritten model, whose conic data are affine in its slots."""

    def __init__(self, problem: Any, below: Any, rewriter: CvxpyRewriter) -> None:
        self.premises, self._slots = rewriter.premises, rewriter.slots
        for slot in self._slots:
            slot.fill(np.zeros(slot.expression.shape))
        data, self._chain, self._inverse = _problem_data(problem)
        dims, program = data["dims"], data["param_prob"]
        if program.is_mixed_integer():
            raise InputError("constraints", "they need integer variables, which are not convex")
        standard = dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd)
        self._cones = Cones(*standard, dims.exp, tuple(map(float, dims.p3d)))
        self._shape = height, width = data["A"].shape
        if self._cones.rows != height:
            raise InputError("constraints", "they need a cone that no backend takes")
        start, size = (0, 0) if below is None else (program.var_id_to_col[below.id], below.size)
        self._coordinates = start + np.arange(size)
        # CVXPY maps the parameters and a 1 to `[-matrix, offset]`, by columns. We read by rows.
        self._parameters = sorted(program.parameters, key=lambda p: program.param_id_to_col[p.id])
        terms = program.A.tocoo()
        columns, rows = np.divmod(terms.row.astype(np.int64), height)
        places = np.where(columns < width, rows * width + columns, height * width + rows)
        cells = np.union1d(places, height * width + np.arange(height))
        shape = len(cells), terms.shape[1]
        self._entries = csr_array((terms.data, (np.searchsorted(cells, places), terms.col)), shape)
        rows, columns = np.divmod(cells[:-height], width)
        self._pattern = columns, np.searchsorted(rows, np.arange(height + 1))

    def fill(self, values: dict[int, Any]) -> bool:
        """Give the slots their values, if they can take them."""
        evaluator = CvxpyEvaluator(values)
        with np.errstate(all="ignore"):
            return all(slot.fill(evaluator(slot.expression)) for slot in self._slots)

    def form(self) -> ConicForm:
        """Return the conic form at the slots' values."""
        values = np.concatenate([*(np.ravel(p.value, "F") for p in self._parameters), [1.0]])
        entries, offset = np.split(self._entries @ values, [-self._shape[0]])
        matrix = csr_array((-entries, *self._pattern), self._shape)
        return ConicForm(matrix, offset, self._cones, self._coordinates).finite()

    def read(self, z: Floats) -> Any:
        """Return the values of the variables, by id."""
        raw = SimpleNamespace(status="Solved", x=z, z=None, obj_val=0, solve_time=0, iterations=0)
        return self._chain.invert(raw, self._inverse).primal_vars


def snapshot(source: Source) -> Compiled:
    """Compile the model with its parameters as constants."""
    rewriter = CvxpyRewriter(parametric=False)
    return Compiled(*_problem(source, rewriter), rewriter)


def template(source: Source) -> Compiled | None:
    """Compile the model with slots for its parameters, or return `None` if that is inexact."""
    rewriter = CvxpyRewriter(parametric=True)
    try:
        problem, below = _problem(source, rewriter)
    except InputError:
        return None
    return Compiled(problem, below, rewriter) if rewriter.reusable and problem.is_dpp() else None


def _problem(source: Source, rewriter: CvxpyRewriter) -> tuple[Any, Any]:
    """Return the rewritten problem, and the variable that it holds at or below the point."""
    constraints = []
    for index, item in enumerate(source.constraints):
        constraints.append(rewriter.rewrite(item, f"constraints[{index}]"))
        if not constraints[-1].is_dcp():
            raise InputError(
                f"constraints[{index}]",
                f"{brief(item)} is not convex by CVXPY's rules; rewrite it, or use "
                "FeasibilityModel if it is convex once the point is fixed",
            )
    point = [rewriter.rewrite(entry, "point") for entry in source.point]
    for entry, rewritten in zip(source.point, point, strict=True):
        if not rewritten.is_concave():
            raise InputError("point", f"{brief(entry)} {MEND_CURVATURE}")
    below = cp.Variable(sum(source.sizes)) if point else None
    if point:
        constraints.append(below <= cp.hstack([cp.vec(entry, order="C") for entry in point]))
    return cp.Problem(cp.Minimize(0), constraints + rewriter.definitions), below


def _problem_data(problem: Any) -> Any:
    """Return CVXPY's data for Clarabel, whose layout is ours."""
    # Without parameters, CVXPY 1.10 would choose a backend that builds no map from them to data.
    backend = None if problem.parameters() else cp.SCIPY_CANON_BACKEND
    options: dict[str, Any] = {"canon_backend": backend, "solver_opts": {}}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # CVXPY's advice is for those who let it solve.
            compiled = problem.get_problem_data(cp.CLARABEL, **options)
            if getattr(compiled[0]["dims"], "pnd", None):
                return problem.get_problem_data(_WithTriples(), **options)
            return compiled
    except (AssertionError, NotImplementedError, AttributeError) as error:
        if not any(leaf.is_complex() for leaf in problem.variables() + problem.constants()):
            raise
        raise InputError(
            "constraints",
            f"{FAILURE}, as happens if a function for real numbers meets complex ones; write it "
            "with cp.real and cp.imag",
        ) from error


class _WithTriples(CLARABEL):  # type: ignore[misc]
    """Makes CVXPY split longer power cones into those of three entries."""

    SUPPORTED_CONSTRAINTS = [c for c in CLARABEL.SUPPORTED_CONSTRAINTS if c is not cp.PowConeND]  # noqa: RUF012

    def name(self) -> str:
        return "TRIPLES"
