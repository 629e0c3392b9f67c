"""A real Dask scheduler and real workers, all on the loopback interface."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from studies.helpers import process, run, stored, study, tables, wait_until

from monoopt import InputError, MonooptError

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
        client.wait_for_workers(workers, timeout=90)
        yield client, started


def test_a_worker_killed_midway_changes_no_byte(finished, tmp_path):
    gate, log, out = tmp_path / "gate", tmp_path / "log", tmp_path / "out"
    scenario = study(gate=str(gate), log=str(log))
    with ThreadPoolExecutor(1) as background, cluster_of(2) as (client, workers):
        running = background.submit(run, scenario, out, scheduler=client.scheduler.address)
        wait_until(lambda: running.done() or (stored(out) and len(log.read_text().split()) > 60))
        assert stored(out) < 120
        pid = int(log.read_text().split()[-1])
        next(worker for worker in workers if worker.pid == pid).kill()
        gate.touch()
        running.result(timeout=90)
        assert len(client.nthreads()) == 1
    assert tables(out) == tables(finished.folder)


def test_only_the_solve_that_kills_its_worker_fails(tmp_path):
    with cluster_of(3) as (client, _):
        results = run(study(12, vary={}, trouble={"5": "die"}), tmp_path, scheduler=client)
        assert client.submit(abs, -1).result() == 1  # The caller's client stays open.
    failures = {row.draw: row.reason for row in results.rows() if row.status != "optimal"}
    assert (failures, stored(tmp_path)) == ({5: "the worker process died"}, 12)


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
