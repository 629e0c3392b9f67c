"""A user's constraints in conic form, whichever layer they were written in."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from monoopt._arrays import Floats, Indices
from monoopt.conic.cones import Cones
from monoopt.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@attrs.frozen(eq=False)
class ConicForm:
    """The vectors `z` for which `offset - matrix @ z` lies in `cones`.

    Attributes:
        coordinates: The entries of `z` that are held at or below the model's point.
    """

    matrix: "csr_array[np.float64]"
    offset: Floats
    cones: Cones
    coordinates: Indices

    def slack(self, z: Floats) -> Floats:
        """Return `offset - matrix @ z`, which must lie in the cones."""
        return np.asarray(self.offset - self.matrix @ z)

    def finite(self) -> "ConicForm":
        """Turn limits of infinity into `0 <= 1`, and refuse other data that are not finite."""
        vacuous = np.isposinf(self.offset)
        vacuous[: self.cones.zero] = vacuous[self.cones.linear :] = False
        offset = np.where(vacuous, 1.0, self.offset)
        if not (np.isfinite(offset).all() and np.isfinite(self.matrix.data).all()):
            raise InputError("constraints", "they hold NaN or infinity; give finite numbers")
        matrix = self.matrix.copy()
        matrix.data[np.repeat(vacuous, np.diff(matrix.indptr))] = 0
        matrix.eliminate_zeros()
        return attrs.evolve(self, matrix=matrix, offset=offset)

    def selection(self) -> Any:
        """Return the matrix that picks the coordinates out of all variables."""
        from scipy import sparse

        return sparse.eye_array(self.matrix.shape[1], format="csr")[self.coordinates]

    def with_floor(self, lower: Floats) -> "ConicForm":
        """Hold the leading coordinates at or above `lower`, in the first inequalities."""
        from scipy import sparse

        zero = self.cones.zero
        parts = [self.matrix[:zero], -self.selection()[: len(lower)], self.matrix[zero:]]
        return attrs.evolve(
            self,
            matrix=sparse.vstack(parts, format="csr"),
            offset=np.insert(self.offset, zero, -lower),
            cones=attrs.evolve(self.cones, nonnegative=self.cones.nonnegative + len(lower)),
        )
