"""What needs no licence. With one, the conformance tests run on MOSEK too.

A stand-in takes the place of `Task.optimize`. It solves the task that the layer built with
Clarabel and stores the solution in it. That tests both translations, and nothing of MOSEK's own.
"""

from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.sparse import csc_array

from monoopt import UnavailableError
from monoopt.backends import _availability, monoopt_backends
from monoopt.backends.clarabel import ClarabelBackend
from monoopt.conic import Cones, ConicProgram, ConicStatus
from monoopt.conic.cones import dual_membership, unpack
from monoopt.plugins import solve_scenario
from monoopt.testing import check_solution
from monoopt.testing.programs import solvable_program

mosek = pytest.importorskip("mosek")

CONES = Cones(1, 3, (3, 4), (3,))


@pytest.fixture(
    params=[backend for backend in monoopt_backends() if "mosek" in backend.name],
    ids=lambda backend: backend.name,
)
def layer(request):
    pytest.importorskip(request.param.layer)
    _availability.find_obstacle.cache_clear()
    yield request.param
    _availability.find_obstacle.cache_clear()


def replace_optimize(monkeypatch, stand_in):
    # The licence probe's task is empty.
    monkeypatch.setattr(mosek.Task, "optimize", lambda task: task.getnumvar() and stand_in(task))


def test_missing_licence_is_explained(layer, monkeypatch):
    def refuse(_):
        raise mosek.Error(mosek.rescode.err_missing_license_file, f"not in {Path.home()}")

    monkeypatch.setattr(mosek.Task, "optimize", refuse)
    with pytest.raises(UnavailableError, match=r"no valid licence.*MOSEKLM_LICENSE_FILE") as raised:
        layer.solve(solvable_program(CONES, np.random.default_rng(0))[0])
    assert "not in" not in str(raised.value)


def test_task_gets_the_limits_and_an_error_is_a_status(layer, monkeypatch):
    seen = []

    def inspect(task):
        limit = task.getdouparam(mosek.dparam.optimizer_max_time)
        seen.append((limit, task.getintparam(mosek.iparam.num_threads)))
        raise mosek.Error(mosek.rescode.err_space, "out of memory")

    replace_optimize(monkeypatch, inspect)
    solution = layer.solve(solvable_program(CONES, np.random.default_rng(0))[0], time_limit=60.5)
    assert solution.status is ConicStatus.FAILED
    assert 30 < seen[0][0] <= 60.5
    assert seen[0][1] == 1


@pytest.mark.parametrize(
    "cones",
    [
        CONES,
        Cones(nonnegative=5),
        Cones(second_order=(3, 2, 3)),
        Cones(exponential=2),
        Cones(power=(0.3,)),
        Cones(power=(0.2, 0.7)),
        Cones(1, 3, (3, 4), (3,), 2, (0.2, 0.7)),
    ],
)
def test_solution_and_duals_survive_the_round_trip(layer, monkeypatch, cones):
    if not cones.kinds <= layer.cones:
        pytest.skip("the layer does not give MOSEK this cone")
    replace_optimize(monkeypatch, solve_with_clarabel)
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: mosek.solsta.optimal)
    monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: mosek.prosta.prim_and_dual_feas)
    program, _ = solvable_program(cones, np.random.default_rng(1))
    solution = layer.solve(program)
    assert solution.status is ConicStatus.SOLVED
    check_solution(program, solution, tolerance=1e-5)


@pytest.fixture
def token(monkeypatch):
    """A floating licence with one token, which an environment keeps unless its task says not to."""
    holders, create = set(), mosek.Task.__init__

    def remember(task, env=None, *arguments, **more):
        create(task, env, *arguments, **more)
        task.owner = id(env)

    def optimize(task):
        if holders - {task.owner}:
            raise mosek.Error(mosek.rescode.err_license_max, "")
        holders.clear()
        holders.update([task.owner] * task.getintparam(mosek.iparam.cache_license))
        return task.getnumvar() and solve_with_clarabel(task)

    monkeypatch.setattr(mosek.Task, "__init__", remember)
    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: mosek.solsta.optimal)
    monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: mosek.prosta.prim_and_dual_feas)
    return holders


def test_the_probe_keeps_no_token_and_both_layers_share_one(layer, token):
    assert (layer.obstacle(), token) == (None, set())
    program, _ = solvable_program(CONES, np.random.default_rng(1))
    usable = [it for it in monoopt_backends() if "mosek" in it.name and not it.obstacle()]
    for backend in [layer, *usable, layer]:
        assert backend.solve(program).status is ConicStatus.SOLVED
    assert len(token) == 1


def test_a_token_that_is_taken_is_asked_for_again(layer, token):
    token.add("a colleague")
    assert "every token" in layer.obstacle()
    token.clear()
    assert layer.obstacle() is None


@pytest.mark.parametrize(
    "code", ["err_license_max", "err_license_cannot_connect", "err_license_expired", "err_flexlm"]
)
def test_a_licence_that_is_lost_during_a_search_is_reported_as_that(layer, monkeypatch, code):
    def refuse(_):
        raise mosek.Error(getattr(mosek.rescode, code), "")

    replace_optimize(monkeypatch, refuse)
    with pytest.raises(UnavailableError, match=f"licence.*{code}"):
        solve_scenario(Path(__file__).parents[2] / "examples" / "paper-ps.toml", backend=layer)


def solve_with_clarabel(task):
    """Store a solution in MOSEK's convention: c - A'y is the variables' dual."""
    cost, rows, starts, orders = read_data(task)
    scalars, identity, key = starts[0], np.eye(len(cost)), mosek.boundkey
    limits = [*map(task.getconbound, range(len(rows))), *map(task.getvarbound, range(scalars))]
    equal, below = [], []
    for index, (kind, low, high) in enumerate(limits):
        equal += [(index, 1, low)] * (kind == key.fx)
        below += [(index, -1, -low)] * (kind in (key.lo, key.ra))
        below += [(index, 1, high)] * (kind in (key.up, key.ra))
    cones = [task.getcone(index) for index in range(task.getnumcone())]
    kinds = mosek.conetype.quad, mosek.conetype.dexp, mosek.conetype.dpow
    round_, exponential, power = ([it for it in cones if it[0] == kind] for kind in kinds)
    members = [index for cone in round_ for index in cone[3]] + list(range(scalars, len(cost)))
    # MOSEK lists the entries of an exponential cone in the reverse of our order.
    members += [index for cone in exponential for index in cone[3][::-1]]
    members += [index for cone in power for index in cone[3]]
    conic = [(len(rows) + index, -1, 0.0) for index in members]
    sources, signs, offset = map(np.array, zip(*equal, *below, *conic, strict=True))
    sizes, exponents = tuple(it[2] for it in round_), tuple(it[1] for it in power)
    shape = Cones(len(equal), len(below), sizes, tuple(orders), len(exponential), exponents)
    # The task holds the duals of the exponential and power cones.
    to_ours = dual_membership(attrs.evolve(shape, zero=0, nonnegative=shape.linear))
    matrix = csc_array(to_ours @ (signs[:, None] * np.vstack([rows, identity])[sources]))
    sense = 1 if task.getobjsense() == mosek.objsense.minimize else -1
    solution = ClarabelBackend().solve(ConicProgram(sense * cost, matrix, offset, shape))
    duals = np.bincount(sources, -sense * signs * (solution.dual @ to_ours), len(rows) + len(cost))
    y, s, x = duals[: len(rows)], duals[len(rows) :], solution.primal
    for kind in (mosek.soltype.itr, mosek.soltype.bas)[: 1 if cones or orders else 2]:
        task.putxx(kind, x[:scalars])
        task.puty(kind, y)
    task.putsnx(mosek.soltype.itr, s[:scalars])
    for index, order in enumerate(orders):
        for put, vector in ((task.putbarxj, x), (task.putbarsj, s)):
            block = unpack(vector[starts[index] : starts[index + 1]], order)
            put(mosek.soltype.itr, index, block[np.triu_indices(order)])


def read_data(task):
    """The task's cost and rows, over its scalars and then its packed matrices."""
    orders = [task.getdimbarvarj(index) for index in range(task.getnumbarvar())]
    starts = task.getnumvar() + np.cumsum([0] + [order * (order + 1) // 2 for order in orders])
    table = np.zeros((task.getnumcon() + 1, starts[-1]))
    table[-1, : starts[0]] = task.getc()
    for row in range(task.getnumcon()):
        _, columns, values = task.getarow(row)
        table[row, list(columns)] = values
    entries = list(zip(*task.getbarablocktriplet()[1:], strict=True))
    entries += [(-1, *entry) for entry in zip(*task.getbarcblocktriplet()[1:], strict=True)]
    for row, matrix, i, j, value in entries:
        table[row, starts[matrix] + i * (i + 1) // 2 + j] += value * (1 if i == j else np.sqrt(2))
    return table[-1], table[:-1], starts, orders
