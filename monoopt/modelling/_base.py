"""What every model has: a backend, and a way to say why an answer is undecided."""

from monoopt.conic import Backend, ConicSolver
from monoopt.modelling._model import Model
from monoopt.modelling._proof import Inequality
from monoopt.search import ambient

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

    def _report_undecided(self, model: Model, proof: Inequality | None) -> None:
        """Blame the variables that kept `proof` from holding, or else the backend."""
        if ambient.time_left() <= 0:
            return
        if proof is None or not proof.unlimited.any():
            name = self._solver.backend.name
            ambient.report_trouble(f"backend {name} did not solve the model accurately enough")
            return
        # An atom's own variables have no names. They lack limits because its arguments do.
        names = model.names(proof.unlimited) or model.names(model.prover.lacking)
        names[_MOST_NAMES:] = ["and others"] if names[_MOST_NAMES:] else []
        ambient.report_obstacle(
            f"no limit could be proven for {', '.join(names) or 'the value of an atom'}; give each "
            "a lower and an upper limit in the model's constraints"
        )
