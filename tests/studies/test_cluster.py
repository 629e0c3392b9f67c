"""A real Dask scheduler and real workers, all on the loopback interface."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from studies.helpers import (
    helped_plugin,
    is_running,
    process,
    run,
    stored,
    study,
    tables,
    wait_until,
)

from monoopt import InputError, MonooptError
from monoopt.plugins import build_registry
from monoopt.studies import sweep_functions

dask = pytest.importorskip("dask", reason="needs the dask extra")
distributed = pytest.importorskip("distributed", reason="needs the dask extra")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
IMPATIENT = {"distributed.comm.timeouts.connect": "1s"}
WORKER = """
import asyncio, sys, distributed

async def work():
    async with distributed.Worker(sys.argv[1], nthreads=1, **{loopback}) as worker:
        await worker.finished()

asyncio.run(work())
"""


@contextmanager
def cluster_of(workers):
    """A client, and the processes of its workers, which nothing restarts."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 0}))
        cluster = distributed.LocalCluster(
            n_workers=0, scheduler_port=0, scheduler_kwargs={"dashboard": False}, **LOOPBACK
        )
        client = stack.enter_context(distributed.Client(stack.enter_context(cluster)))
        arguments = ("-c", WORKER.format(loopback=LOOPBACK), cluster.scheduler_address)
        started = [
            stack.enter_context(process(*arguments, stderr=subprocess.DEVNULL))
            for _ in range(workers)
        ]
        if workers:
            client.wait_for_workers(workers, timeout=90)
        yield client, started


def test_a_worker_killed_midway_changes_no_byte(finished, tmp_path):
    gate, log, out = tmp_path / "gate", tmp_path / "log", tmp_path / "out"
    scenario = study(gate=str(gate), log=str(log))
    with ThreadPoolExecutor(1) as background, cluster_of(2) as (client, workers):
        running = background.submit(run, scenario, out, scheduler=client.scheduler.address)
        wait_until(lambda: running.done() or (stored(out) and len(log.read_text().split()) > 60))
        assert stored(out) < 120
        workers[0].kill()
        gate.touch()
        running.result(timeout=90)
        assert len(client.nthreads()) == 1
        wait_until(lambda: not any(map(is_running, set(log.read_text().split()))), 10)
    assert tables(out) == tables(finished.folder)


def test_only_the_solve_that_kills_its_worker_fails(tmp_path):
    with cluster_of(3) as (client, _):
        results = run(
            study(12, vary={}, trouble={"2": "die", "5": "kill parent"}), tmp_path, scheduler=client
        )
        assert client.submit(abs, -1).result() == 1  # The caller's client stays open.
    failures = {
        row.draw: row.reason.replace(": 9", "") for row in results.rows() if row.status != "optimal"
    }
    assert (failures, stored(tmp_path)) == (
        {2: "the worker process died (Killed)", 5: "the worker process died"},
        12,
    )


def test_a_lost_scheduler_ends_the_sweep_with_a_message(tmp_path):
    scenario = study(gate=str(tmp_path / "gate"))
    with ThreadPoolExecutor(1) as background, dask.config.set(IMPATIENT):
        with cluster_of(1) as (client, _):
            address = client.scheduler.address
            running = background.submit(run, scenario, tmp_path / "out", scheduler=address)
            wait_until(lambda: running.done() or stored(tmp_path / "out"))
        with pytest.raises(MonooptError, match="same command goes on"):
            running.result(timeout=90)


def test_an_address_without_a_scheduler_is_refused(tmp_path):
    with socket.socket() as silent, dask.config.set(IMPATIENT):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run(study(), tmp_path / "out", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert not (tmp_path / "out").exists()


def test_workers_never_run_a_stale_copy_of_a_helper_module(tmp_path):
    plugin, values = helped_plugin(tmp_path), []
    with cluster_of(1) as (client, _):
        for name, factor in (("old", "1"), ("new", "0.25")):
            (tmp_path / "aid" / "factors.py").write_text(f"FACTOR = {factor}")
            registry = build_registry(files=[plugin])
            results = run(study(1, vary={}), tmp_path / name, scheduler=client, registry=registry)
            values.append(results.summary()[0].mean)
        # A function of this module, which no worker can import.
        functions = {"f": lambda random, x: x * len(LOOPBACK)}
        options = {"vary": {"x": [3]}, "scheduler": client, "progress": False}
        (row,) = sweep_functions(functions, tmp_path / "functions", **options).rows()
    assert (values[1], row.value) == (values[0] / 4, 6)


def test_the_study_is_not_sent_with_every_batch(tmp_path, monkeypatch):
    with cluster_of(1) as (client, _):
        submit, has_study = client.submit, []

        def counting(function, name, study, batch, key):
            has_study.append(study is not None)
            return submit(function, name, study, batch, key=key)

        monkeypatch.setattr(client, "submit", counting)
        options = {"draws": 100, "scheduler": client, "progress": False}
        (point,) = sweep_functions({"f": lambda random: 1}, tmp_path, **options).summary()
    # One thread has four batches in flight.
    assert (point.count, point.mean) == (100, 1)
    assert 1 <= sum(has_study) <= 4 < len(has_study) - 2 * sum(has_study)


def test_a_sweep_without_workers_says_so_and_then_goes_on(tmp_path, capsys):
    with ThreadPoolExecutor(1) as background, cluster_of(0) as (client, _):
        running = background.submit(run, study(2, vary={}), tmp_path, scheduler=client)
        wait_until(lambda: "waiting for workers" in capsys.readouterr().err)
        worker = WORKER.format(loopback=LOOPBACK)
        with process("-c", worker, client.scheduler.address, stderr=subprocess.DEVNULL):
            assert running.result(timeout=90).summary()[0].count == 2
