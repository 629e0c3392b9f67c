"""CVXPY constraints to conic form. CVXPY only compiles them: it neither solves nor stores."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.modelling._cones import ModelCones
from monoopt.modelling._form import Form, by_name


def compile_form(constraints: list[Any], point: list[Any]) -> Form:
    """See `form_of`."""
    import cvxpy as cp
    from scipy.sparse import csr_array

    _validate(constraints, point)
    variables = by_name((v.name(), v) for item in constraints + point for v in item.variables())
    if not variables:
        raise InputError("constraints", "they hold no variable")
    size = sum(entry.size for entry in point)
    below = cp.Variable(size) if point else None
    if point:
        constraints = [*constraints, below <= cp.hstack([cp.vec(p, order="C") for p in point])]
    problem = cp.Problem(cp.Minimize(0), [_with_safe_constants(item) for item in constraints])
    try:
        # Clarabel's layout is ours.
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    except (ValueError, cp.SolverError) as error:
        raise InputError("constraints", f"CVXPY cannot compile them: {error}") from error
    start = 0 if below is None else data["param_prob"].var_id_to_col[below.id]

    def read(z: Floats) -> dict[str, Any]:
        duals = np.zeros(len(data["b"]))
        raw = SimpleNamespace(status="Solved", x=z, z=duals, obj_val=0, solve_time=0, iterations=0)
        values = chain.invert(raw, inverse).primal_vars
        return {name: _dense(values[v.id]).reshape(v.shape) for name, v in variables.items()}

    matrix = csr_array(data["A"])
    return Form(matrix, data["b"], _cones(data["dims"], matrix), start + np.arange(size), read)


def _validate(constraints: list[Any], point: list[Any]) -> None:
    import cvxpy as cp

    for entry in point:
        if not (isinstance(entry, cp.Expression) and entry.is_real() and entry.is_concave()):
            raise InputError("point", f"{entry} must be a real expression, affine or concave")
    for index, item in enumerate(constraints):
        if not isinstance(item, cp.Constraint):
            raise InputError(f"constraints[{index}]", f"{item} is no constraint; compare it")
        if not item.is_dcp():
            raise InputError(
                f"constraints[{index}]",
                f"{item} is not convex by CVXPY's rules; rewrite it, or use FeasibilityModel "
                "if it is convex once the point is fixed",
            )
    for item in constraints + point:
        for variable in item.variables():
            if variable.attributes["integer"] or variable.attributes["boolean"]:
                raise InputError("constraints", f"{variable} is an integer, which is not convex")
        for parameter in item.parameters():
            if parameter.value is None:
                raise InputError("constraints", f"the parameter {parameter} needs a value")


def _with_safe_constants(constraint: Any) -> Any:
    """A copy with parameters at their values, and small complex constants split in two.

    CVXPY drops the real part of a complex constant if it is below 1e-5 and the other is not.
    """
    import cvxpy as cp

    replacements = {}
    for leaf in constraint.constants() + constraint.parameters():
        value = leaf.value
        constant = cp.Constant(value) if isinstance(leaf, cp.Parameter) else leaf
        if constant.is_imag() and _dense(value).real.any():
            constant = cp.Constant(value.real) + 1j * cp.Constant(value.imag)
        if constant is not leaf:
            replacements[id(leaf)] = constant
    return constraint.tree_copy(replacements) if replacements else constraint


def _cones(dims: Any, matrix: Any) -> ModelCones:
    standard = dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd)
    cones = ModelCones(*standard, dims.exp, tuple(map(float, dims.p3d)))
    if cones.rows != matrix.shape[0]:
        raise InputError(
            "constraints",
            "power cones of more than three entries are not supported; use cp.geo_mean",
        )
    return cones


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else np.array(value)
