"""Real processes, stopped in the middle, go on to the very same files."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from studies.helpers import (
    is_running,
    process,
    run,
    stored,
    study,
    sweep_arguments,
    tables,
    wait_until,
)

from monoopt import InputError, UnavailableError
from monoopt.studies.run import process as workers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.mark.parametrize(("name", "code"), [("SIGKILL", -9), ("SIGINT", 130), ("SIGTERM", 143)])
def test_a_stopped_sweep_resumes_to_identical_rows(name, code, finished, tmp_path):
    gate, log, out = tmp_path / "gate", tmp_path / "log", tmp_path / "out"
    scenario = study(gate=str(gate), log=str(log))
    with process(
        *("-m", "monoopt.cli", *sweep_arguments(scenario, out, "--workers", "2")),
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        # Ten draws at six points pass, and then both workers wait at the gate.
        wait_until(lambda: stored(out) == 60 and len(log.read_text().split()) == 62)
        with pytest.raises(InputError, match="another sweep is writing"):
            run(scenario, out)
        os.killpg(running.pid, getattr(signal, name))
        errors = running.communicate(timeout=90)[1]
    assert running.returncode == code
    assert "Traceback" not in errors
    assert ("same command goes on" in errors) == (name != "SIGKILL")
    wait_until(lambda: not any(is_running(int(pid)) for pid in set(log.read_text().split())))
    assert not (out / "results.csv").exists()
    gate.touch()
    run(scenario, out)
    assert tables(out) == tables(finished.folder)
    assert len(log.read_text().split()) == 62 + 60


def test_a_sweep_goes_on_after_a_full_disk(finished, tmp_path):
    import resource

    out = tmp_path / "out"
    run(study(), out, shard=(1, 4))
    room = (out / "sweep.sqlite").stat().st_size + 8192
    with process(
        *("-B", "-m", "monoopt.cli", *sweep_arguments(study(), out, "--workers", "1")),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    ) as running:
        errors = running.communicate(timeout=90)[1]
    assert running.returncode == 2
    assert errors.splitlines()[-1].startswith(f"error: cannot write {out}")
    assert 30 <= stored(out) < 120
    run(study(), out)
    assert tables(out) == tables(finished.folder)


def test_a_row_that_hangs_is_ended_and_named(tmp_path, monkeypatch, command):
    monkeypatch.setattr(workers, "OVERRUN_SECONDS", 2)
    pids, out = tmp_path / "pids", tmp_path / "out"
    scenario = study(3, vary={"link.antennas": [4]}, trouble={"1": "hang"}, gate=str(pids))
    code, said, errors = command(*sweep_arguments(scenario, out, "--workers=1", "--time-limit=0.1"))
    assert (code, said.splitlines()[0]) == (0, "3 of 3 solves: 2 optimal, 1 failed")
    assert "at link.antennas = 4, draw 1: the solve hung" in errors
    assert "time limit of 0.1 s" in errors
    wait_until(lambda: not any(map(is_running, pids.read_text().split())), 10)


@pytest.mark.skipif(
    sys.platform != "linux", reason="elsewhere, only the worker's own thread watches"
)
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_no_worker_that_hangs_outlives_its_script(name, tmp_path):
    pids = tmp_path / "pids"
    scenario = study(1, vary={}, trouble={"0": "hang"}, gate=str(pids))
    script = f"from studies.helpers import run; run({scenario}, {str(tmp_path / 'out')!r})"
    with process("-c", script, cwd=Path(__file__).parents[1]) as running:
        wait_until(lambda: pids.exists() and pids.read_text().endswith(" "))
        running.send_signal(getattr(signal, name))
        assert running.wait(30) == -getattr(signal, name)
    try:
        wait_until(lambda: not any(map(is_running, pids.read_text().split())), 10)
    finally:
        for pid in filter(is_running, pids.read_text().split()):
            os.kill(int(pid), signal.SIGKILL)


def test_a_missing_licence_stops_the_sweep_and_fails_no_row(tmp_path):
    gate, out = tmp_path / "gate", tmp_path / "out"
    scenario = study(5, vary={}, trouble={"3": "unlicensed"}, gate=str(gate))
    with pytest.raises(UnavailableError, match="no token is left"):
        run(scenario, out)
    assert stored(out) == 3
    gate.touch()
    assert run(scenario, out).summary()[0].statuses == {"optimal": 5}
