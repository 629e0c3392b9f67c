"""What all models share: finding their modelling layer, a backend, and explaining `UNDECIDED`."""

from collections.abc import Iterable
from typing import Any

from monoopt.conic import Backend, ConicSolver
from monoopt.errors import InputError
from monoopt.modelling._proof import Inequality
from monoopt.modelling._scaled import ScaledModel
from monoopt.modelling._source import Source, refusing
from monoopt.search import ambient

# Tuning: a message lists at most so many variables, to stay short.
_MOST_NAMES = 5


class SolvedModel:
    """A set whose questions go to a conic solver."""

    def __init__(self, backend: Backend | str) -> None:
        from monoopt.plugins.registry import get_backend

        self._solver = ConicSolver(get_backend(backend))

    @property
    def solves(self) -> int:
        """The number of conic solves so far."""
        return self._solver.solves

    @property
    def proven(self) -> bool:
        """Always true: an answer that cannot be proven is `UNDECIDED`."""
        return True

    def _report_undecided(self, model: ScaledModel, proof: Inequality | None) -> None:
        """Report the variables that kept `proof` from holding, or else the backend."""
        if ambient.time_left() <= 0:
            return
        if proof is None or not proof.unlimited.any():
            name = self._solver.backend.name
            ambient.report_trouble(f"backend {name} did not solve the model accurately enough")
            return
        # An atom's own variables have no names. They lack limits because its arguments do.
        names = model.names(proof.unlimited) or model.names(model.prover.unlimited)
        names[_MOST_NAMES:] = ["and others"] if names[_MOST_NAMES:] else []
        ambient.report_obstacle(
            f"no limit could be proven for {', '.join(names) or 'the value of an atom'}; give each "
            "a lower and an upper limit in the model's constraints"
        )


LAYERS = frozenset({"cvxpy", "picos"})


def listed(constraints: Any) -> list[Any]:
    """Return one constraint, or many, as a list."""
    if _layer_of(constraints):
        return [constraints]
    if not isinstance(constraints, Iterable):
        raise InputError("constraints", f"got {constraints!r}; give a list of constraints")
    return list(constraints)


def source_of(constraints: list[Any], point: Any = None, *, negate: bool = False) -> Source:
    """Return the model in the layer that it is written in, with its point negated if asked."""
    entries = list(point) if isinstance(point, list | tuple) else [] if point is None else [point]
    layers = {_layer_of(item) for item in constraints}
    if not constraints or None in layers or len(layers) > 1:
        kinds = ", ".join(sorted({type(item).__name__ for item in constraints})) or "none"
        raise InputError(
            "constraints", f"got {kinds}; give constraints that are all CVXPY's or all PICOS's"
        )
    if any(_layer_of(entry) not in layers for entry in entries):
        raise InputError("point", "give an expression in the constraints' variables, or a list")
    if negate:
        with refusing("point", "it cannot be negated"):
            entries = [-entry for entry in entries]
    if layers == {"cvxpy"}:
        from monoopt.modelling._cvxpy.source import CvxpySource

        return CvxpySource(constraints, entries)
    from monoopt.modelling._picos.source import PicosSource

    return PicosSource(constraints, entries)


def _layer_of(item: object) -> str | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(item).__mro__}
    return next(iter(packages & LAYERS), None)
