"""The kernel runs compiled or as plain Python, and says which."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import monoopt
from monoopt.formula.loading import describe_kernel

TESTS = Path(__file__).parents[1]
SOLVE = """
import json, sys, warnings
sys.modules["cython"] = sys.modules["Cython"] = None
import formula_families, monoopt, random_formulas
random_formulas.ITERATIONS = 6
with warnings.catch_warnings(record=True, action="always") as caught:
    cases = [("ball", 5), ("exchanger", 8), ("minimum rates", 4), ("sigmoid", (10, 1))]
    results = [formula_families.make(*case).solve() for case in cases]
    root = lambda x: (x[0] ** 2 + x[0] * x[1] + x[1] ** 2) ** 0.5 - x[0]  # It carries an interval.
    results.append(monoopt.minimize_formula(root, -1, [1, 1], rtol=1e-2))
    outcomes = [random_formulas.check(seed, random_formulas.OPERATIONS) for seed in range(25)]
print(json.dumps({
    "warnings": [str(warning.message) for warning in caught],
    "results": [[result.value, result.bound, result.counts["nodes"]] for result in results],
    "outcomes": outcomes,
}))
"""
DESCRIBE = "from monoopt.formula.loading import describe_kernel; print(describe_kernel())"
compiled_only = pytest.mark.skipif(describe_kernel() != "compiled", reason=describe_kernel())


def python(code, *paths, **variables):
    package = Path(monoopt.__file__).parents[1]
    path = os.pathsep.join(map(str, [*paths, package, TESTS]))
    command = [sys.executable, "-P", "-c", code]
    environment = os.environ | {"PYTHONPATH": path, **variables}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def plain():
    return json.loads(python(SOLVE, MONOOPT_KERNEL="python"))


def test_plain_python_needs_no_cython_and_warns_once(plain):
    (warning,) = plain["warnings"]
    assert "slower" in warning


@compiled_only
def test_both_kernels_take_the_same_steps(plain):
    compiled = json.loads(python(SOLVE))
    assert compiled["warnings"] == []
    assert compiled["outcomes"] == plain["outcomes"]
    np.testing.assert_allclose(compiled["results"], plain["results"], rtol=1e-9)


@compiled_only
def test_an_edited_source_is_not_shadowed_by_the_compiled_module(tmp_path):
    copy = shutil.copytree(Path(monoopt.__file__).parent, tmp_path / "monoopt")
    assert python(DESCRIBE, tmp_path).strip() == "compiled"
    with (copy / "formula" / "kernel" / "operations" / "rates.py").open("a") as file:
        file.write("# edited\n")
    assert "source has changed" in python(DESCRIBE, tmp_path)
    next(copy.glob("formula/_compiled.*")).unlink()
    assert "install a C compiler" in python(DESCRIBE, tmp_path)


def test_importing_monoopt_loads_neither_the_kernel_nor_scipy():
    modules = python("import sys, monoopt; print(*sys.modules)").split()
    assert not {"monoopt.formula.loading", "scipy"} & set(modules)


def test_the_listing_names_the_kernel():
    listing = python("import sys, monoopt.cli; sys.argv[1:] = ['list']; monoopt.cli.main()")
    assert f"kernel  {describe_kernel()}" in listing
