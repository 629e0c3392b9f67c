"""Install the project in each way that users do, away from the checkout, and solve an example."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMPILER = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cl"
KERNEL = "compiled" if shutil.which(COMPILER.split()[0]) else "plain Python"
FORMULA = "import monoopt; assert monoopt.maximize_formula(lambda x: x - x**2, 0, 1).proven"


def run(*command, folder, **variables):
    command, environment = [str(part) for part in command], os.environ | variables
    environment.pop("PYTHONPATH", None)  # It could put the checkout in front of the install.
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE
    ).stdout


def check_kernel(programs, kind, folder):
    assert f"kernel  {kind}" in run(programs / "monoopt", "list", folder=folder).decode(), kind
    run(programs / "python", "-W", "ignore", "-c", FORMULA, folder=folder)


def check_folder_installs(folder):
    """Install the unpacked sdist over the last environment, without a compiler and then as is."""
    shutil.unpack_archive(next(folder.glob("dist/*.tar.gz")), folder / "unpacked")
    source, environment = next(folder.glob("unpacked/*")), folder / "environment"
    programs = environment / ("Scripts" if os.name == "nt" else "bin")
    install = ["uv", "pip", "install", "-q", "--python", environment, "--no-deps", "--reinstall"]
    for editable in ([], ["--editable"]):
        run(*install, *editable, source, folder=folder, CC="no-such-compiler")
        check_kernel(programs, "plain Python", folder)
    run(*install, "--editable", source, folder=folder)
    check_kernel(programs, KERNEL, folder)
    print("ok: editable, and without a compiler", flush=True)


def check(source, extras, folder):
    environment = folder / "environment"
    programs = environment / ("Scripts" if os.name == "nt" else "bin")
    run("uv", "venv", "-q", "--clear", "--python", sys.executable, environment, folder=folder)
    requirement = f"monoopt{extras} @ {source}"
    run("uv", "pip", "install", "-q", "--python", environment, requirement, folder=folder)
    backend = "picos" if extras else "clarabel"
    run(programs / "monoopt", "init", "wpr-ts", folder=folder)
    for scenario in ("paper-ps.toml", "wpr-ts.toml"):
        solve = [programs / "monoopt", "solve", scenario, "--json", "--backend", backend]
        result = json.loads(run(*solve, folder=folder))
        assert result["status"] == "optimal", result
    (folder / "wpr-ts.toml").unlink()
    for package in ("monoopt", "wpr_plugins"):
        assert any(environment.glob(f"**/site-packages/{package}/py.typed")), package
    check_kernel(programs, KERNEL, folder)
    print(f"ok: {requirement}, kernel {KERNEL}", flush=True)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(ROOT / "examples" / "paper-ps.toml", folder)
        run("uv", "build", "-q", "--out-dir", folder / "dist", ROOT, folder=folder)
        sources = [next(folder.glob(f"dist/*.{kind}")).as_uri() for kind in ("whl", "tar.gz")]
        if (ROOT / ".git").exists():
            sources.append(f"git+{ROOT.as_uri()}")
        else:
            print("skipped the git URL: this folder is no clone")
        check(sources[0], "[all]", folder)  # The other sources build this same wheel.
        for source in sources:
            check(source, "", folder)
        check_folder_installs(folder)


if __name__ == "__main__":
    main()
