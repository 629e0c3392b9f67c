"""A CVXPY model, with the values that its parameters had when it was last compiled."""

import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils

from monoopt._arrays import Floats
from monoopt.errors import InputError
from monoopt.modelling._cvxpy.approximations import refuse_approximations
from monoopt.modelling._cvxpy.compiled import FAILURE, Compiled, snapshot, template
from monoopt.modelling._cvxpy.evaluate import (
    CvxpyEvaluator,
    dense,
    hidden_parts,
    nodes,
    parameter_settings,
)
from monoopt.modelling._form import ConicForm
from monoopt.modelling._source import (
    MEND_COMPLEX,
    Jitter,
    Source,
    VariableValues,
    brief,
    by_name,
    refusing,
)


class CvxpySource(Source):
    """See `Source`."""

    def __init__(self, constraints: list[Any], point: list[Any]) -> None:
        _validate(constraints, point)
        super().__init__(constraints, point)
        items = constraints + point
        with refusing("constraints", FAILURE):
            self._variables = by_name((v.name(), v) for item in items for v in item.variables())
            # A cone does not count its exponents among its parameters.
            holders = items + [s for c in constraints for s in parameter_settings(c)]
            self._parameters = list({p.id: p for i in holders for p in i.parameters()}.values())
        for variable in self._variables.values():
            if variable.attributes["integer"] or variable.attributes["boolean"]:
                raise InputError("constraints", f"{variable} is an integer, which is not convex")
        self._sealed = [any(hidden_parts(node) for node in nodes(item)) for item in items]
        self._forget()

    def _forget(self) -> None:
        self._values: dict[int, Any] = {}
        self._form: ConicForm | None = None
        self._compiled: Compiled | None = None
        self._template: Compiled | None = None
        self._compilations = 0

    def compile(self) -> ConicForm:
        """See `Source.compile`. The first change compiles a template, which later ones fill."""
        values = {parameter.id: _value_of(parameter) for parameter in self._parameters}
        same = (np.array_equal(dense(values[key]), dense(old)) for key, old in self._values.items())
        if self._form is not None and all(same):
            return self._form
        self._form = None
        with refusing("constraints", FAILURE):
            if self._compilations == 1:
                self._template = template(self)
            compiled = self._template
            if compiled is None or not compiled.fill(values):
                compiled = snapshot(self)
            self._form = compiled.form()
        self._compilations += 1
        self._values, self._compiled, self.premises = values, compiled, compiled.premises
        return self._form

    def design(self, z: Floats) -> VariableValues:
        """See `Source.design`."""
        assert self._compiled is not None
        values = self._compiled.read(z)
        return {
            name: np.array(dense(values[variable.id])).reshape(variable.shape)
            for name, variable in self._variables.items()
            if variable.id in values
        }

    def evaluate(
        self, z: Floats, design: VariableValues, jitter: Jitter
    ) -> tuple[list[Any], list[Any]]:
        """See `Source.evaluate`."""
        values = {self._variables[name].id: value for name, value in design.items()}
        evaluator, sealed = CvxpyEvaluator(self._values | values, jitter), iter(self._sealed)
        with refusing("constraints", "CVXPY cannot evaluate them"):
            slacks = [s for c in self.constraints if not next(sealed) for s in evaluator.slacks(c)]
            point = [
                np.full(entry.size, np.inf) if next(sealed) else dense(evaluator(entry))
                for entry in self.point
            ]
        return slacks, point

    def __getstate__(self) -> tuple[dict[str, Any], int]:
        return self.__dict__, lin_utils.get_id()

    def __setstate__(self, state: tuple[dict[str, Any], int]) -> None:
        # CVXPY tells variables apart by a count, which starts anew in each process.
        self.__dict__, last_id = state
        lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, last_id)
        # A deep copy's variables and parameters have new numbers, but CVXPY's caches the old ones.
        self._forget()
        for item in self.constraints + self.point + self._parameters:
            for node in nodes(item):
                vars(node).pop("_lazy_canonical_form", None)


def _validate(constraints: list[Any], point: list[Any]) -> None:
    for entry in point:
        if not isinstance(entry, cp.Expression):
            raise InputError("point", f"{brief(entry)} is no expression")
        if not entry.is_real():
            raise InputError("point", f"an entry is complex; {MEND_COMPLEX}")
        refuse_approximations(entry, "point")
    for index, item in enumerate(constraints):
        if not isinstance(item, cp.Constraint):
            raise InputError(f"constraints[{index}]", f"{brief(item)} is no constraint; compare it")
        refuse_approximations(item, f"constraints[{index}]")


def _value_of(parameter: Any) -> Any:
    if (value := parameter.value) is None:
        raise InputError("constraints", f"the parameter {parameter} needs a value")
    return copy.deepcopy(value)
