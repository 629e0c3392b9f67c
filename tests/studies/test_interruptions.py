"""Real processes, stopped in the middle, go on to the very same files."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from studies.helpers import process, run, stored, study, sweep_arguments, tables, wait_until

from monoopt import InputError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def is_running(pid):
    try:
        os.kill(pid, 0)
        status = Path(f"/proc/{pid}/stat")
        return not (status.exists() and ") Z " in status.read_text())  # Z: ended, not yet reaped.
    except (ProcessLookupError, FileNotFoundError):
        return False


@pytest.mark.parametrize(("name", "code"), [("SIGKILL", -9), ("SIGINT", 130)])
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
    assert ("same command goes on" in errors) == (name == "SIGINT")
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
