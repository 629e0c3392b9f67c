"""A job's result as a record, as JSON, and as a summary."""

import json
import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cache
from importlib.metadata import version
from typing import Any

from monoopt.plugins.family import ProblemFamily, Settings, check_return
from monoopt.result import Result, Status
from monoopt.scenario.records import make_record
from monoopt.search.driver import ALGORITHMS
from monoopt.search.run import Algorithm


def as_record(
    family: ProblemFamily[Any], instance: object, settings: Settings, result: Result
) -> dict[str, Any]:
    objective, unit = family.measure(instance)
    about = {
        "problem": family.name,
        "objective": objective,
        "unit": unit,
        "method": settings.method,
        "backend": settings.backend.name,
        "algorithm": _name(settings.algorithm),
        "rtol": settings.options.rtol,
        "monoopt_version": _version(),
    }
    report = family.report(instance, result)
    check_return(family, "report", report, Mapping)
    return make_record(result, {**about, **report})


def as_json(record: Mapping[str, Any]) -> str:
    lines = (
        f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in record.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}"


def as_summary(
    family: ProblemFamily[Any], instance: object, settings: Settings, result: Result
) -> str:
    counts = [f"{kind.replace('_', ' ')}: {count:,}" for kind, count in result.counts.items()]
    objective, unit = family.measure(instance)
    value = f"{result.value:.7g} {unit}"
    facts = [
        ("problem", f"{family.name}, method {settings.method}"),
        ("status", f"{result.status} ({_explanation(result)})"),
        *([("reason", result.reason)] if result.reason else []),
        *(("assumed", assumption) for assumption in result.assumptions),
        (
            objective,
            value if math.isfinite(result.value) or result.x is not None else "none found",
        ),
        ("bound", f"{_rounded_bound(result):.7g} {unit}"),
        ("gap", f"{result.gap:.2g} (relative: {result.relative_gap:.2g})"),
        ("work", ", ".join([f"{result.seconds:.3g} s", *counts])),
    ]
    width = max(len(name) for name, _ in facts)
    head = "\n".join(f"{name:{width}}  {text}".rstrip() for name, text in facts)
    if result.x is None and result.design is None:
        return head
    description = family.describe(instance, result)
    check_return(family, "describe", description, str)
    return f"{head}\n\n{description}".rstrip()


def _explanation(result: Result) -> str:
    if not result.assumptions:
        return result.status.explanation
    if result.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return "only if what is assumed below is true"
    return f"{result.status.explanation}; the bound holds only if what is assumed below is true"


def _name(algorithm: Algorithm | str | None) -> str | None:
    if not isinstance(algorithm, Algorithm):
        return algorithm
    names = {kind: name for name, kind in ALGORITHMS.items()}
    own = getattr(algorithm, "name", None)
    return own if isinstance(own, str) else names.get(type(algorithm), type(algorithm).__name__)


def _rounded_bound(result: Result) -> float:
    """Return the bound in seven digits, rounded away from the value so that it still holds."""
    if result.bound == result.value:
        return result.bound
    outward = ROUND_CEILING if result.bound > result.value else ROUND_FLOOR
    return float(Context(prec=7, rounding=outward).create_decimal(str(result.bound)))


@cache
def _version() -> str:
    return version("monoopt")
