"""Rays that lead down from vertices, a batch at a time."""

from collections.abc import Callable

import attrs
import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.search.run import Run

# Tuning: a bracket is true whatever these are. They trade its width against calls.
# Bisection is on the logarithm of the depth, from 2**-64 to 1.
_OCTAVES = 64.0
# So many bisections aim a ray to a quarter of an octave, and find its exit to within 0.6%.
_AIM_STEPS = 8
_EXIT_STEPS = 13
# A ray may head for a point this many times as far away as the box's lower face. A longer one
# balances the children's bounds better, but spends more of its length on that face.
_LONGEST_STRETCH = 16.0


@attrs.frozen(eq=False)
class Rays:
    """The paths `vertex - depth * direction`, held inside the box. Arrays are `(rays, dim)`."""

    run: Run
    vertices: Floats
    directions: Floats

    def __getitem__(self, rows: slice) -> "Rays":
        return Rays(self.run, self.vertices[rows], self.directions[rows])

    def at(self, depths: Floats | float) -> Floats:
        """The point of each ray at its depth. Integer variables are rounded towards the vertex."""
        problem = self.run.problem
        points: Floats = self.vertices - np.reshape(depths, (-1, 1)) * self.directions
        points = np.maximum(points, problem.lower)
        return np.where(problem.integer, np.ceil(points) + 0.0, points)

    def bracket(
        self, allows: Callable[[Floats], Booleans], deepest: float
    ) -> tuple[Floats, Floats]:
        """For each ray, depths just inside and just outside a cheap normal set.

        The inner depth is 0 if the vertex is inside. If all the ray is outside, both are `deepest`.
        """
        inside = allows(self.vertices)
        outer, inner = _bisect_octaves(
            lambda shares: allows(self.at(deepest * shares)), len(inside), _EXIT_STEPS
        )
        outer = np.where(allows(self.at(deepest)), outer, 1.0)
        return deepest * inner * ~inside, deepest * outer * ~inside


def aimed_rays(run: Run, vertices: Floats, values: Floats) -> Rays:
    """Rays whose depth 1 is the lower corner of what is still worth searching under each vertex.

    Lowering any one coordinate that far closes the vertex, so a cut along the ray lowers all its
    children's bounds alike, whatever the units of the variables and the width of the box. Where
    the box ends too soon for that, the ray heads for a point below the box.
    """
    count, dim = vertices.shape
    room = vertices - run.problem.lower
    along_axes = Rays(
        run, np.repeat(vertices, dim, axis=0), (room[:, :, None] * np.eye(dim)).reshape(-1, dim)
    )

    def is_closed(shares: Floats) -> Booleans:
        points = along_axes.at(shares)
        return (run.bounds(points, points) <= run.cutoff) | ~run.reachable(points, points)

    shares = _bisect_octaves(is_closed, count * dim, _AIM_STEPS)[1].reshape(count, dim)
    floors = along_axes.at(1.0)
    with np.errstate(invalid="ignore", over="ignore"):
        falls = values[:, None] - run.values(floors).reshape(count, dim)
        stretch = np.nan_to_num((values - run.cutoff)[:, None] / falls, nan=np.inf)
    stretch = np.where(run.reachable(floors, floors).reshape(count, dim), stretch, 1.0)
    shares = np.where(shares < 1, shares, np.clip(stretch, 1, _LONGEST_STRETCH))
    shares /= np.maximum(1, shares.min(axis=1, where=room > 0, initial=np.inf, keepdims=True))
    least = 4 * np.spacing(np.abs(vertices))  # A shorter ray would not leave its vertex.
    return Rays(run, vertices, np.where(room > 0, np.maximum(shares * room, least), 1 + least))


def central_rays(run: Run, vertices: Floats, shift: float) -> Rays:
    """Rays that all meet, at depth 1, `shift` widths of the box below its lower corner."""
    lower, upper = run.problem.lower, run.problem.upper
    directions = vertices - lower + shift * (upper - lower)
    return Rays(run, vertices, np.where(directions > 0, directions, 1 + np.abs(vertices)))


def _bisect_octaves(
    holds: Callable[[Floats], Booleans], count: int, steps: int
) -> tuple[Floats, Floats]:
    """For `count` tests at once, shares in [0, 1] just before and after `holds` turns true."""
    short, past = np.full(count, -_OCTAVES), np.zeros(count)
    for _ in range(steps):
        middle = (short + past) / 2
        held = holds(np.exp2(middle))
        short, past = np.where(held, short, middle), np.where(held, middle, past)
    return np.where(short > -_OCTAVES, np.exp2(short), 0.0), np.exp2(past)
