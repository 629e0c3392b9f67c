"""Neither a user's compiler flags nor another library can change what the kernel proves.

The builds here hold only the kernel's test of arithmetic, which takes the same path as the whole.
"""

import ast
import os
import platform
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import monoopt

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64") or not shutil.which("gcc"),
    reason="the flags are those of GCC on x86-64",
)

HOOK = Path(__file__).parents[2] / "hatch_build.py"
# It loads the module at `sys.argv[1]` as the compiled kernel.
LOAD = """
import importlib.util, sys
class Finder:
    def find_spec(name, *_):
        if name == "monoopt.formula._compiled":
            return importlib.util.spec_from_file_location(name, sys.argv[1])
sys.meta_path.insert(0, Finder)
from monoopt.formula.loading import describe_kernel
print(describe_kernel(), "| subnormals:", sys.float_info.min / 2 > 0)
"""
SOLVE = """
import numpy as np, monoopt, warnings
warnings.simplefilter("ignore")
try:
    result = monoopt.maximize_formula(
        lambda p: np.log(p).sum(), 0, [1, 1], constraints=lambda p: p[0] + 2 * p[1] <= 1
    )
    print(result.proven and result.value <= np.log(1 / 8) <= result.bound)
except monoopt.UnavailableError as error:
    print(error)
"""


def python(code, *arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(monoopt.__file__).parents[1])}
    command = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, env=environment, text=True, timeout=120).splitlines()


@pytest.fixture(scope="module")
def hook():
    for package in ("hatchling", "Cython", "setuptools"):
        pytest.importorskip(package)
    return runpy.run_path(str(HOOK))


@pytest.fixture(scope="module")
def probe(hook, tmp_path_factory):
    """The C of a kernel that has nothing but its test of arithmetic."""
    from Cython.Build import cythonize

    from monoopt.formula.digest import source_digest

    kernel = hook["KERNEL"]
    body = hook["statements"](f"{kernel}.arithmetic", {f"{kernel}.native"})
    parts = [
        (HOOK.parent / "monoopt/formula/kernel/native.pxi").read_text(),
        f"DIGEST = {source_digest()!r}",
        *(ast.unparse(hook["type_statement"](statement, ())) for statement in body),
    ]
    source = tmp_path_factory.mktemp("probe") / "_compiled.pyx"
    source.write_text("\n\n".join(parts))
    extension = hook["strict_extension"](source)
    return cythonize([extension], compiler_directives=hook["DIRECTIVES"], quiet=True)[0].sources[0]


@pytest.mark.parametrize("is_hidden", [False, True])
def test_unsafe_flags_do_not_reach_the_kernel(hook, probe, tmp_path, monkeypatch, is_hidden):
    flags = "-Ofast -ffast-math -funsafe-math-optimizations -ffinite-math-only -march=native"
    if is_hidden:
        (tmp_path / "flags").write_text(flags)
        flags = f"@{tmp_path / 'flags'}"
    else:
        flags += " -mfpmath=387 -mpc32 -fsingle-precision-constant"
    programs = {"CC": "gcc", "LDSHARED": "gcc -shared"}
    for name in ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED"):
        monkeypatch.setenv(name, f"{programs.get(name, '')} {flags}")
    module = hook["build"](hook["strict_extension"](probe), tmp_path)
    assert python(LOAD, module) == ["compiled | subnormals: True"]


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        ("-ffast-math", "infinity or NaN"),
        ("-fassociative-math -fno-signed-zeros -fno-trapping-math", "lose their sign"),
        ("-mfpmath=387", "wider registers"),
        ("-mfma -ffp-contract=fast", "fused"),
        ("-freciprocal-math", "approximated"),
    ],
)
def test_a_kernel_that_got_them_anyway_gives_way_to_python(hook, probe, tmp_path, flags, fault):
    if "-mfma" in flags and "fma" not in Path("/proc/cpuinfo").read_text().split():
        pytest.skip("this processor cannot fuse")
    extension = hook["strict_extension"](probe)
    extension.extra_compile_args = extension.extra_link_args = ["-O2", "-g0", *flags.split()]
    description, is_true = python(LOAD + SOLVE, hook["build"](extension, tmp_path))
    assert description.startswith("plain Python")
    assert fault in description
    assert description.endswith("subnormals: True")
    assert is_true == "True"


@pytest.mark.parametrize(
    ("bits", "fault", "is_early"),
    [(0x8000, "flushed", True), (0x0040, "flushed", False), (0x4000, "nearest", False)],
    ids=["flush to zero", "denormals are zero", "round up"],
)
def test_a_process_that_another_library_has_changed_is_refused(tmp_path, bits, fault, is_early):
    source, library = tmp_path / "other.c", tmp_path / "other.so"
    source.write_text(
        "void toggle(int bits) { __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() ^ bits); }"
    )
    subprocess.run(["gcc", "-shared", "-fPIC", source, "-o", library], check=True)
    toggle = f"import ctypes, sys; ctypes.CDLL(sys.argv[1]).toggle({bits})\n"
    before = "" if is_early else SOLVE
    *_, changed, restored = python(before + toggle + SOLVE + toggle + SOLVE, library)
    assert fault in changed
    assert restored == "True"
