"""The real command refuses oversized input, within caps on its memory and its processor time."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's RLIMIT_AS")

EXAMPLES = Path(__file__).parents[2] / "examples"
CAPPED = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
runpy.run_module("monoopt.cli", run_name="__main__")
"""


def file_size(folder):
    with (folder / "s.toml").open("wb") as file:
        file.truncate(2**31)  # Sparse, so it takes no room.
    return ["solve", "s.toml"]


def nesting(folder):
    (folder / "s.toml").write_text("a." * 10**6 + "a = 1")
    return ["solve", "s.toml"]


def array_size(folder):
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**5, 10**5)}
    with (folder / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    change = f"channels.hap_to_relay={{file={json.dumps(str(folder / 'a.npy'))}}}"
    return ["solve", EXAMPLES / "paper-ps.toml", "--set", change]


def problem_size(_):
    return ["solve", EXAMPLES / "geometry.toml", "--set", f"geometry.antennas={10**9}"]


def grid_size(_):
    changes = [f"--set=sweep.vary.{key}={list(range(1000))}" for key in "abc"]
    return ["sweep", EXAMPLES / "study.toml", "--out", "out", *changes]


@pytest.mark.parametrize("make", [file_size, nesting, array_size, problem_size, grid_size])
def test_oversized_input_exits_with_2_and_one_message(tmp_path, make):
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *make(tmp_path)],
        cwd=tmp_path,
        # Each BLAS thread reserves address space.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    assert done.stderr.startswith("error: ")
    assert "limit" in done.stderr
