"""Runs the samples of each page in a folder of its own: first its `sh` blocks, then its `python`.

A block with a title is a file to write. A `text` block right after an `sh` block is its output,
where a line `...` stands for any lines.
"""

import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(
    r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?', re.M | re.S
)
NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?")
DRAWS = re.compile(r"(^draws = |--draws )(\d+)", re.M)
# The environment of the tests has everything installed already.
INSTALLS = re.compile(r"^pip install .*\n|^python3 -m venv .* && \.venv/bin/(?=monoopt)", re.M)
# These pages share a folder, since the second draws the study that the first solves.
STUDY = (ROOT / "docs/sweeps.md", ROOT / "docs/plots.md")
OTHERS = [
    (page,)
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if page not in STUDY and re.search(r"^```(sh|python)$", page.read_text("utf-8"), re.M)
]

for extra in ("dask", "h5py", "matplotlib", "pandas", "picos"):
    pytest.importorskip(extra, reason="the samples need the extra 'all'")


def with_few_draws(text):
    return DRAWS.sub(lambda match: f"{match[1]}{max(2, int(match[2]) // 50)}", text)


def agrees(shown, printed):
    """The same words, and the same numbers but for what another solver version may change."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(*(map(Decimal, NUMBER.findall(line)) for line in (shown, printed)), strict=True)
    return all(abs(a - b) <= max(abs(a) / 500, last_digit(a)) for a, b in pairs)


def last_digit(number):
    exponent = number.as_tuple().exponent
    return Decimal(10) ** exponent if exponent else 0


def first_missing(shown, printed):
    remaining = iter(printed.splitlines())
    lines = (line for line in shown.splitlines() if line not in ("", "..."))
    return next((line for line in lines if not any(agrees(line, x) for x in remaining)), None)


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
    return done.stdout


def run_samples(page, folder):
    steps = []
    for language, title, text, shown in BLOCK.findall(page.read_text("utf-8")):
        if title:
            (folder / title).parent.mkdir(parents=True, exist_ok=True)
            (folder / title).write_text(text, "utf-8")
        elif language == "python":
            steps.append(text)
        elif language == "sh":
            if os.name != "posix":
                pytest.skip("the page needs a POSIX shell")
            printed = run(["sh", "-ec", with_few_draws(INSTALLS.sub("", text))], folder)
            assert first_missing(shown, printed) is None, printed
    if steps:
        (folder / "samples.py").write_text("\n".join(steps), "utf-8")
        run([sys.executable, "samples.py"], folder)


@pytest.mark.parametrize(
    "pages", [STUDY, *OTHERS], ids=lambda pages: "+".join(page.name for page in pages)
)
def test_the_samples_run_and_print_what_is_shown(pages, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for scenario in tmp_path.rglob("*.toml"):
        scenario.write_text(with_few_draws(scenario.read_text("utf-8")), "utf-8")
    for page in pages:
        run_samples(page, tmp_path)


@pytest.mark.parametrize("stale", ["relay 1  8.497 µW", "relay 2  8.526 µW", "relay 1  8.526 mW"])
def test_stale_output_is_noticed(stale):
    printed = "rate 0.33\nrelay 1 8.526 µW\n"
    assert first_missing("...\nrelay 1  8.527 µW", printed) is None
    assert first_missing(stale, printed) == stale
