"""Full disks, narrow code pages and SIGTERM."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from monoopt import InputError
from monoopt.cli import main
from monoopt.studies import replacing

SCENARIO = Path(__file__).parents[2] / "examples" / "paper-ps.toml"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files and signals")


@pytest.fixture
def fill_disk(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    return lambda: monkeypatch.setattr(os, "fsync", full)


@pytest.mark.parametrize(
    "words",
    [
        ("solve", SCENARIO, "--out", "r.json"),
        ("init", "wpr-ts"),
        ("plot", "r.json", "--out", "old.png", "--force"),
        ("plot", "r.json", "--out", "old.csv", "--force"),
        ("figures", "--only", "feasible-set", "--out", ".", "--force"),
    ],
)
def test_a_full_disk_leaves_every_file_as_it_was(words, run, fill_disk, tmp_path):
    if words[0] in ("plot", "figures"):
        pytest.importorskip("matplotlib")
    run("solve", SCENARIO, "--out", "r.json")
    for name in ("old.png", "old.csv", "feasible-set.csv"):
        Path(name).write_text("old")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    fill_disk()
    assert run(*words, code=2).err.splitlines()[-1].endswith("make room")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@posix
def test_a_replaced_file_keeps_its_link_and_its_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    with replacing(link, "utf-8") as stream:
        stream.write("µ\n")
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o600)
    assert real.read_bytes() == "µ\n".encode()
    with pytest.raises(InputError, match="cannot be written"), replacing(tmp_path / "no" / "file"):
        pass


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("flags", "words"), [([], ["init", "wpr-ts", "--out", "-"]), (["-u"], ["-h"])]
)
def test_a_full_disk_behind_standard_output_gives_one_message(flags, words):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, *flags, "-m", "monoopt.cli", *words]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=90)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith("error: cannot write the output (No space")


@pytest.mark.parametrize("page", ["cp1252", "cp932", "cp936", "cp949", "cp950", "ascii"])
def test_redirected_output_survives_any_code_page(page, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), page, "surrogateescape")
    monkeypatch.setattr(sys, "stdout", stream)
    with pytest.raises(SystemExit) as stop:
        main(["solve", str(SCENARIO)])
    text = stream.buffer.getvalue().decode(page)
    assert (stop.value.code, "µW" in text or "uW" in text) == (0, True)


@posix
def test_sigterm_saves_the_best_design_as_ctrl_c_does(run):
    Path("slow.py").write_text(
        "import attrs, signal\n"
        "from monoopt.plugins import hookimpl, ProblemFamily\n"
        "class Slow(ProblemFamily):\n"
        "    name = 'slow'\n"
        "    def __init__(self, registry): self.registry = registry\n"
        "    def load(self, scenario): return self.registry.problem('wpr-ts').load(scenario)\n"
        "    def solve(self, network, settings):\n"
        "        stop = lambda step: step.iteration == 2 and signal.raise_signal(signal.SIGTERM)\n"
        "        options = attrs.evolve(settings.options, callback=stop)\n"
        "        settings = attrs.evolve(settings, options=options)\n"
        "        return self.registry.problem('wpr-ts').solve(network, settings)\n"
        "@hookimpl\n"
        "def monoopt_problems(registry): return [Slow(registry)]\n"
    )
    run("solve", SCENARIO, "--set=problem=slow", "--plugin=slow.py", "--out=r.json", code=143)
    saved = json.loads(Path("r.json").read_text())
    assert (saved["status"], 0 < saved["value"] < saved["bound"]) == ("interrupted", True)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
