"""Choices between scalars, and changes of their dtype, for every kind of scalar."""

from typing import Any

import numpy as np

from monoopt.formula.graph import refuse
from monoopt.formula.rewriting import choices
from monoopt.formula.rewriting.choices import Condition
from monoopt.formula.tracing.complex_terms import ComplexTerm
from monoopt.formula.tracing.operands import is_exact
from monoopt.formula.tracing.scalars import Scalar
from monoopt.formula.tracing.terms import (
    TRUTHS,
    Relation,
    Term,
    apply,
    as_number,
    as_truth,
    form_of,
)


def choose(truth: Any, a: Any, b: Any) -> Any:
    """`np.where` on scalars."""
    if not isinstance(truth, Scalar):
        return a if truth else b
    if isinstance(a, TRUTHS) and isinstance(b, TRUTHS):
        return Relation.that(Condition(choose(truth, a * 1, b * 1).form))
    first, second = form_of(as_number(a)), form_of(as_number(b))
    if first is None or second is None:
        return ComplexTerm(choose(truth, a.real, b.real), choose(truth, a.imag, b.imag))
    return Term(choices.where(as_truth(truth).condition(), first, second))


def check_conversion(value: object, dtype: Any) -> None:
    """Refuse a conversion that could change a scalar."""
    dtype, form = np.dtype(dtype), form_of(value)
    if isinstance(value, Relation):
        if dtype.kind != "b" and dtype != np.int64:
            check_conversion(0.0, dtype)
    elif dtype.kind == "f" and isinstance(value, ComplexTerm):
        refuse("a complex number is turned into a real one; take np.abs, .real or .imag")
    elif dtype.kind in "fcO":
        if not is_exact(dtype):
            refuse(f"this is rounded to {dtype}, which no bound can follow; use dtype=float")
    elif not (dtype == np.int64 and form is not None and form.is_whole()):
        refuse(f"this step cannot be traced in {dtype}; leave that out, or use .astype(int) first")


def converted(value: Any, dtype: Any) -> Any:
    """A scalar as `astype` gives it."""
    if np.dtype(dtype) == bool:
        return as_truth(value)
    if np.dtype(dtype).kind != "O":
        value = as_number(value)
    if np.dtype(dtype) == np.int64 and form_of(value) is not None:
        if isinstance(value, Term) and choices.hide_nan(value.form):
            refuse(
                "this may be NaN where a slot has zero length, and NaN has no int; give that slot "
                "a lower limit above zero"
            )
        value = apply("trunc", np.trunc, value)
    check_conversion(value, dtype)
    return value
