"""A coordinate for each quadratic form of a block of variables, which its multiples share."""

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import Node
from monoopt.formula.loading import kernel
from monoopt.formula.rewriting import algebra
from monoopt.formula.structure.spectra import EPSILON, Quadratic, row_norm, squared_norm
from monoopt.formula.structure.substitution import new_node
from monoopt.formula.structure.sums import QuadraticSum

# Tuning: within so many times a form's error, an eigenvalue counts as zero and another form as the
# same. The difference is carried, so more only widens the bounds.
_MANY_ERRORS = 100


def replacement(it: QuadraticSum, liftings: list["Lifting"]) -> LinearForm | None:
    """A sum's node with coordinates in it, or `None` if no block has a part in it."""
    parts = [(lifting, abs(it.left[:, lifting.places]).sum(1) > 0) for lifting in liftings]
    is_lifted = np.any([chosen for _, chosen in parts], axis=0)
    if not is_lifted.any():
        return None
    total = sum((lifting.part(it, chosen) for lifting, chosen in parts if chosen.any()), it.rest)
    return algebra.power(total + _terms(it, ~is_lifted), 0.5 if it.is_norm else 1.0)


def _terms(it: QuadraticSum, chosen: Booleans) -> LinearForm:
    terms = [LinearForm.of(it.terms[i]) for i in np.flatnonzero(chosen)]
    products = (algebra.power(term, 2.0 if it.is_norm else 1.0) for term in terms)
    return LinearForm.sum(it.weights[chosen].tolist(), products)


class Lifting:
    """Makes the coordinates of one block.

    Args:
        leaves: Those of all sums.
        places: Where the block's variables are among them.
        reaches: The largest absolute values of those variables, at feasible points.

    Attributes:
        norm: The coordinate of `x @ x`.
    """

    def __init__(self, leaves: list[Node], places: list[int], reaches: Floats) -> None:
        self.places = places
        self.variables = [it for i in places if isinstance(it := leaves[i], kernel.Variable)]
        self._most = float(reaches @ reaches) * (1 + (4 * len(places) + 16) * EPSILON)
        self._forms: dict[Node, Quadratic] = {}
        self._squares: dict[object, LinearForm] = {}
        rows = np.eye(len(places))
        self._of_squares(np.ones(len(rows)), rows, squared_norm(self.variables))
        (self.norm,) = self._forms

    def forms_in(self, program: kernel.Program) -> dict[Node, Quadratic]:
        """The form of each coordinate that a program holds. The first is `norm`."""
        held = set(program.nodes)
        return {node: form for node, form in self._forms.items() if node in held}

    def limits_by_norm(self, program: kernel.Program) -> list[kernel.NodeLimits]:
        """What the present limits of `norm` imply for the other coordinates."""
        room = 2 * self._forms[self.norm].error
        norms = self.norm.low * (1 - room), self.norm.high * (1 + room)
        forms = list(self.forms_in(program).items())[1:]
        return [kernel.NodeLimits(node, *form.limits(*norms), 0.0) for node, form in forms]

    def part(self, it: QuadraticSum, chosen: Booleans) -> LinearForm:
        """Some terms of a sum, in coordinates."""
        left, right = (rows[chosen][:, self.places] for rows in (it.left, it.right))
        scale = float(max(it.weights[chosen], key=abs))
        weights, terms = it.weights[chosen] / scale, _terms(it, chosen) / scale
        if (left == right).all() and (weights > 0).all():
            return self._of_squares(weights, left, terms) * scale
        return self._of_products(Quadratic.of(weights, left, right), terms) * scale

    def _of_squares(self, weights: Floats, rows: Floats, terms: LinearForm) -> LinearForm:
        key = tuple(sorted(zip(weights.tolist(), map(np.ndarray.tobytes, rows), strict=True)))
        if key not in self._squares:
            form = Quadratic.of(weights, rows, rows)
            self._squares[key] = LinearForm.of(self._coordinate(form, terms, is_semidefinite=True))
        return self._squares[key]

    def _of_products(self, form: Quadratic, terms: LinearForm) -> LinearForm:
        """Products may cancel, so each use of a coordinate has an `Interval` for what it misses."""
        norm, noise = row_norm(form.matrix), _MANY_ERRORS * form.error
        if norm < noise:  # As the imaginary part of a Hermitian form.
            return self._within(norm + form.error)
        for node, known in self._forms.items():
            scale = float(np.vdot(form.matrix, known.matrix) / np.vdot(known.matrix, known.matrix))
            if (misfit := row_norm(form.matrix - scale * known.matrix)) < noise:
                error = misfit + form.error + abs(scale) * known.error
                return LinearForm(0.0, {node: scale}) + self._within(error)
        sign = 1.0 if form.matrix.trace() >= 0 else -1.0
        form = Quadratic(sign * form.matrix, form.error)
        # If it is semidefinite but for rounding, the coordinate is the form plus `lift * x @ x`.
        lift = max(-form.least, 0.0) if form.least > -noise else 0.0
        lifted = Quadratic(form.matrix, form.error + 2 * lift) if lift else form
        node = self._coordinate(lifted, terms * sign, form.least > -noise)
        return LinearForm(0.0, {node: sign}) + self._within(lift)

    def _coordinate(self, form: Quadratic, terms: LinearForm, is_semidefinite: bool) -> Node:
        low, high = form.limits(0.0, self._most)
        value = kernel.Linear(0.0, terms.weights)
        node = new_node(kernel.FormValue, value, 0.0 if is_semidefinite else low, high)
        self._forms[node] = form
        return node

    def _within(self, share: float) -> LinearForm:
        """An unknown up to a share of `x @ x`. The factor covers the rounding of that share."""
        error = 2 * share * self._most
        return LinearForm.of(new_node(kernel.Interval, -error, error)) if error else LinearForm(0.0)
