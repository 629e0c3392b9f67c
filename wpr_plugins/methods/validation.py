"""What every design must pass before it is reported, whoever made it."""

from typing import NamedTuple

import numpy as np

from monoopt import InputError
from wpr_plugins.model.design import CONSTRAINT_RTOL, Constraint, Design, Evaluation, evaluate
from wpr_plugins.model.fields import watts
from wpr_plugins.scheme import Task, adopted


class ValidDesign(NamedTuple):
    """A feasible design, and what the physical model and the objective make of it."""

    design: Design
    evaluation: Evaluation
    value: float


def validated(task: Task, design: object, field: str, maker: str) -> ValidDesign:
    """Evaluate the design of `maker`. A fault in it is an `InputError` about `field`."""
    if not isinstance(design, Design):
        found = "None" if design is None else f"a {type(design).__name__}"
        raise InputError(field, f"{maker!r} gave {found}; return a wpr_plugins.Design")
    try:
        design = adopted(task.scheme, design)
        with np.errstate(over="ignore", invalid="ignore"):
            evaluation = evaluate(task.network, design)
    except InputError as error:
        raise InputError(field, f"{maker!r} gave a design that does not fit: {error}") from None
    if broken := [_excess(one) for one in evaluation.constraints if not one.holds]:
        raise InputError(
            field,
            f"{maker!r} gave a design that breaks {', '.join(broken)}; "
            "keep within each of evaluate(network, design).constraints",
        )
    return ValidDesign(design, evaluation, task.objective.value(design, evaluation))


def checked_bound(bound: float, value: float) -> float:
    """Returns `bound`, raised to a design's value if only rounding put it lower.

    A design may pass its limits by `CONSTRAINT_RTOL`, and so the bound by about as much. One that
    passes it by more disproves the model's assumptions, which is an `InputError`.
    """
    if value > bound + CONSTRAINT_RTOL * abs(bound):
        raise InputError(
            "network",
            f"a design reaches {value:.9g}, above the bound of {bound:.9g}; check that "
            "the harvester's output never falls and stays below its outline, and that each power "
            "limit is convex and gives its true tangents",
        )
    return max(bound, value)


def _excess(constraint: Constraint) -> str:
    limit, excess = (
        watts(amount) if constraint.unit == "W" else f"{amount:.4g}"
        for amount in (constraint.limit, -constraint.slack)
    )
    return f"'{constraint.name}' ({excess} over its limit of {limit})"
