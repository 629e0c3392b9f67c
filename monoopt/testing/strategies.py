"""Hypothesis strategies for points, rays and conic programs."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from monoopt._arrays import Floats
from monoopt.conic import Backend, Cones, ConicProgram, ConicStatus
from monoopt.errors import UnavailableError
from monoopt.sets import Ray
from monoopt.testing._common import box
from monoopt.testing.programs import (
    infeasible_program,
    restricted,
    solvable_program,
    unbounded_program,
)

try:
    from hypothesis import assume
    from hypothesis import strategies as st
except ImportError as error:
    raise UnavailableError(
        'hypothesis is not installed; in the clone of monoopt, run: pip install ".[testing]"'
    ) from error

__all__ = ["conic_programs", "ordered_pairs", "points", "rays"]

# Hypothesis's own floats crowd around zero, and say little about the rest of a box.
_generators = st.integers(0, 2**32).map(np.random.default_rng)
_shares = st.one_of(
    st.sampled_from([0.0, 1.0]),
    _generators.map(lambda rng: rng.random()),
    _generators.map(lambda rng: rng.random() ** 4),
)


def points(lower: ArrayLike, upper: ArrayLike) -> st.SearchStrategy[Floats]:
    """Points of a box, with faces, corners and the region near `lower` well represented."""
    low, high = box(lower, upper)
    special = st.lists(_shares, min_size=len(low), max_size=len(low)).map(np.array)
    shares = st.one_of(_generators.map(lambda rng: rng.random(len(low))), special)
    return shares.map(lambda share: np.clip((1 - share) * low + share * high, low, high))


def ordered_pairs(lower: ArrayLike, upper: ArrayLike) -> st.SearchStrategy[tuple[Floats, Floats]]:
    """Two points of a box, the first at or below the second."""
    return points(lower, upper).flatmap(lambda high: st.tuples(points(lower, high), st.just(high)))


def rays(lower: ArrayLike, upper: ArrayLike) -> st.SearchStrategy[Ray]:
    """Rays to points of a box, from origins below it."""
    low, high = box(lower, upper)
    widths = np.where(high > low, high - low, 1.0)
    origins = st.sampled_from([1e-3, 0.1, 1.0]).map(lambda shift: low - shift * widths)
    return st.builds(Ray, origins, points(low, high), st.just(low))


@st.composite
def conic_programs(
    draw: st.DrawFn, kinds: Collection[str] = Backend.cones
) -> tuple[ConicProgram, ConicStatus]:
    """Small, well-posed programs over `kinds`, such as a backend's `cones`, with their status."""
    drawn = Cones(
        draw(st.integers(0, 2)),
        draw(st.integers(2, 5)),
        tuple(draw(st.lists(st.integers(1, 5), max_size=3))),
        tuple(draw(st.lists(st.integers(1, 4), max_size=2))),
        draw(st.integers(0, 2)),
        tuple(draw(st.lists(st.floats(0.1, 0.9), max_size=2))),
    )
    cones = restricted(drawn, kinds)
    assume(cones.rows)
    rng = draw(_generators)
    match draw(st.sampled_from(["solved", "solved", "infeasible", "unbounded"])):
        case "infeasible":
            return infeasible_program(cones, rng), ConicStatus.INFEASIBLE
        case "unbounded":
            return unbounded_program(cones, rng), ConicStatus.UNBOUNDED
    return solvable_program(cones, rng)[0], ConicStatus.SOLVED
