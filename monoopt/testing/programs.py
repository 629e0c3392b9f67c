"""Conic programs whose answers are known by construction."""

from collections.abc import Collection
from itertools import islice

import numpy as np

from monoopt._arrays import Floats
from monoopt.conic import Cones, ConicProgram
from monoopt.conic.cones import dual_membership, pack, unpack


def restricted(cones: Cones, kinds: Collection[str]) -> Cones:
    """Those of `cones` that are of these kinds."""
    return Cones(**{kind: getattr(cones, kind) for kind in cones.kinds if kind in kinds})


def solvable_program(cones: Cones, rng: np.random.Generator) -> tuple[ConicProgram, float]:
    """A program built around a complementary pair of slack and dual, and its optimal value."""
    slack, dual = _complementary_pair(cones, rng)
    matrix = _random_matrix(cones, rng)
    x = rng.normal(size=matrix.shape[1])
    inner = cones.interior()
    # One variable leads into the cone's interior, and none is aligned with it otherwise, so
    # that both the program and its dual have strictly feasible points.
    if inner.any():
        matrix[:, 0] = -inner
        direction = inner - (inner @ inner) / (dual @ inner) * dual
        if direction @ direction > 1e-12:  # Else it is zero, but for rounding.
            matrix -= np.outer(direction, direction @ matrix) / (direction @ direction)
    cost = -matrix.T @ dual
    return _program(cost, matrix, matrix @ x + slack, cones), float(cost @ x)


def infeasible_program(cones: Cones, rng: np.random.Generator) -> ConicProgram:
    """A program built around a proof of its infeasibility."""
    proof = _complementary_pair(cones, rng)[1] + cones.interior()
    matrix, offset = _random_matrix(cones, rng), rng.normal(size=cones.rows)
    matrix -= np.outer(proof, proof @ matrix) / (proof @ proof)
    offset -= proof * (proof @ offset / (proof @ proof) + 1 / np.linalg.norm(proof))
    return _program(-matrix.T @ _complementary_pair(cones, rng)[1], matrix, offset, cones)


def unbounded_program(cones: Cones, rng: np.random.Generator) -> ConicProgram:
    """A feasible program whose first variable lowers the cost for ever."""
    matrix, inner = _random_matrix(cones, rng), cones.interior()
    matrix[:, 0] = -inner
    return _program(-np.eye(matrix.shape[1])[0], matrix, inner, cones)


def cone_violation(vector: Floats, cones: Cones, *, dual: bool = False) -> float:
    """How far `vector` lies outside the cones, or outside their duals."""
    if dual:
        vector = np.asarray(dual_membership(cones) @ vector)
    zero, nonnegative = vector[: cones.zero], vector[cones.zero : cones.linear]
    violations = [np.abs(zero).max(initial=0), (-nonnegative).max(initial=0)]
    blocks = (vector[rows] for _, rows in cones.curved)
    violations += [np.linalg.norm(b[1:]) - b[0] for b in islice(blocks, len(cones.second_order))]
    violations += [-np.linalg.eigvalsh(unpack(next(blocks), n))[0] for n in cones.semidefinite]
    singles = [Cones(exponential=1)] * cones.exponential + [Cones(power=(p,)) for p in cones.power]
    violations += map(_step_into, singles, blocks)
    return float(np.max(violations))


def _step_into(cone: Cones, triple: Floats) -> float:
    """The least step towards the interior that takes `triple` into one exponential or power cone.

    Their margins are no measure of distance: near a face, a rounding error makes them large.
    """
    from scipy.optimize import bisect

    def margin(step: float) -> float:
        return float(cone.margins(triple + step * cone.interior())[0])

    enough = 4 * float(np.abs(triple).max())
    return 0.0 if margin(0) >= 0 else float(bisect(margin, 0, enough, xtol=1e-15 * enough))


def _program(cost: Floats, matrix: Floats, offset: Floats, cones: Cones) -> ConicProgram:
    from scipy.sparse import csc_array

    return ConicProgram(cost, csc_array(matrix), offset, cones)


def _random_matrix(cones: Cones, rng: np.random.Generator) -> Floats:
    size = cones.zero + max(1, (cones.rows - cones.zero) // 2)
    return rng.normal(size=(cones.rows, size))


def _complementary_pair(cones: Cones, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A slack in the cones and a dual in their duals, orthogonal and with an interior sum."""
    active = np.arange(cones.nonnegative) % 2 == 0
    sizes = rng.uniform(0.5, 2, cones.nonnegative)
    slacks = [np.zeros(cones.zero), sizes * ~active]
    duals = [rng.normal(size=cones.zero), sizes * active]
    for size in cones.second_order:
        tail = rng.normal(size=size - 1)
        tail /= np.linalg.norm(tail) or 1
        slacks.append(np.append(1.0, tail) * (size > 1))
        duals.append(np.append(1.0, -tail) * rng.uniform(0.5, 2))
    for order in cones.semidefinite:
        basis = np.linalg.qr(rng.normal(size=(order, order)))[0]
        active, sizes = np.arange(order) % 2 == 0, rng.uniform(0.5, 2, order)
        slacks.append(pack(basis * (sizes * ~active) @ basis.T))
        duals.append(pack(basis * (sizes * active) @ basis.T))
    for at in rng.uniform(-1, 1, cones.exponential):
        slacks.append(np.array([at, 1, np.exp(at)]))
        duals.append(np.array([-1, at - 1, np.exp(-at)]) * rng.uniform(0.5, 2))
    for index, p in enumerate(cones.power):
        (a, b), sign = rng.uniform(0.5, 2, 2), (-1) ** index
        mean = a**p * b ** (1 - p)
        slacks.append(np.array([a, b, sign * mean]))
        duals.append(np.array([p * mean / a, (1 - p) * mean / b, -sign]) * rng.uniform(0.5, 2))
    return np.concatenate(slacks), np.concatenate(duals)
