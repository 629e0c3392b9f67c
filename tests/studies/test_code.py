"""Which edits to the user's code make stored rows stale, and which do not."""

import importlib
import re
import sys
from importlib.util import spec_from_file_location
from pathlib import Path

import attrs
import pytest
from studies.helpers import run, study, sweep_arguments

from monoopt import InputError
from monoopt.plugins import build_registry
from monoopt.scenario import Scenario
from monoopt.studies import SweepResults
from monoopt.studies.plan.functions import check_functions
from monoopt.studies.plan.growth import compare
from monoopt.studies.plan.modules import own_modules
from monoopt.studies.plan.study import Study
from monoopt.studies.run.solver import Solver
from monoopt.studies.store.records import SweepTask

CELL = """
import contextlib, dataclasses, enum, functools, pathlib, re, types
import attrs, numpy as np, scipy.sparse
from numpy import sin as wave

HERE = pathlib.Path(__file__).parent / "data.npy"
FIXED = "/data/first.npy"
LARGE = np.zeros(5000); LARGE[2500] = 101
SPARSE = scipy.sparse.eye_array(3) * 102
TABLE = {"x": [1, {103, "y"}]}
TABLE["self"] = TABLE
OPTIONS = types.SimpleNamespace(step=104)
GENERATOR = np.random.default_rng(105)
PATTERN = re.compile("106")
UNUSED = 201

class Mode(enum.Enum):
    FAST = 107

@dataclasses.dataclass
class Base:
    size: int = 108
    @property
    def area(self):
        return 109

@attrs.frozen
class Model:
    gain: float
    def both(self):
        return self.gain * 110
    def one(self, random):
        #HERE
        class Local:
            #HERE
            size = 1
        for _ in range(2):
            #HERE
            try:
                total = helper(2) + cached(1) + mapped(1) + closed() + bound() + wave(1) + np.cos(1)
            except ValueError:
                total = 0
        with managed():
            return total, self.both(), [
                HERE, FIXED, LARGE, SPARSE, TABLE, OPTIONS, GENERATOR, PATTERN, Mode, Base()]
    def two(self, random):
        return self.both() + 301

def helper(n, step=111, *, scale=112):
    #HERE
    return helper(n - 1) if n else sorted([113], reverse=True)

@functools.lru_cache
def cached(n):
    return 114

@contextlib.contextmanager
def managed():
    yield 115

def make(k):
    return lambda: k

mapped, closed, bound = np.vectorize(lambda x: 116), make(117), functools.partial(max, 118, 1)
model = Model(119)
FUNCTIONS = {"one": model.one, "two": model.two}
"""


def functions_manifest(source, file="/home/a/study.py"):
    scope = {"__name__": "__main__", "__file__": file}
    exec(compile(source, file, "exec"), scope)
    return check_functions(scope["FUNCTIONS"], {}, 1, 0).manifest


def changed(before, after):
    return set(compare(before, after).code)


@pytest.mark.parametrize(
    ("old", "new", "cases"),
    [
        *((str(it), "999", {"one"}) for it in (*range(101, 110), *range(111, 119))),
        ("110", "999", {"one", "two"}),
        ("119", "999", {"one", "two"}),
        ("301", "999", {"two"}),
        ("sin as", "tan as", {"one"}),
        ("np.cos", "np.exp", {"one"}),
        ("reverse=", "key=", {"one"}),
        ("ValueError", "KeyError", {"one"}),
        ("first.npy", "other.npy", {"one"}),
        ("data.npy", "other.npy", {"one"}),
        ("201", "999", set()),
        ("#HERE", '"""A docstring."""', set()),
        ("#HERE", "# A comment.\n\n", set()),
        ("def make", "def more(): pass\ndef make", set()),
        # As when the import stands in another cell.
        ("import attrs, numpy as np,", "np = __import__('numpy'); import attrs,", set()),
    ],
)
def test_an_edit_makes_exactly_the_cases_that_reach_it_stale(old, new, cases):
    assert old in CELL
    assert changed(functions_manifest(CELL), functions_manifest(CELL.replace(old, new))) == cases


@pytest.mark.parametrize("unused", ["HERE, ", "FIXED, "])
def test_a_script_may_move_with_its_paths_or_without(unused):
    source = CELL.replace(unused, "")
    assert not changed(functions_manifest(source), functions_manifest(source, "/b/other.py"))


def test_the_state_of_the_global_generators_is_no_code():
    source = "from numpy.random import rand\nfrom random import gauss\nrand(), gauss(0, 1)\n"
    source += "FUNCTIONS = {'one': lambda random: rand() + gauss(0, 1)}"
    assert not changed(functions_manifest(source), functions_manifest(source))


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        ("from scipy.linalg import inv as used", "scipy", "scipy.sparse"),
        ("from scipy.stats import skew as used", "stats", "stats.mstats"),
        ("class Links(frozenset): size = 1\nused = Links()", "1", "2"),
        (
            "import functools\nclass Model: size = functools.cached_property(lambda _: 1)\n"
            "used = Model()",
            "1",
            "2",
        ),
    ],
)
def test_an_edit_that_keeps_every_name_is_noticed(source, old, new):
    source += "\nFUNCTIONS = {'one': lambda random: used}"
    before = functions_manifest(source)
    assert not changed(before, functions_manifest(source))
    assert changed(before, functions_manifest(source.replace(old, new))) == {"one"}


def test_a_method_may_become_a_case():
    fewer = functions_manifest(CELL.replace(', "two": model.two', ""))
    assert not changed(fewer, functions_manifest(CELL))


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a module that can be imported, and forgets its earlier import."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def module(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        names.add(name)
        sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return tmp_path / f"{name}.py"

    yield module
    for name in names:
        sys.modules.pop(name, None)


AIDS = "SCALE = 101\ndef first(): return SCALE * 102\ndef second(): return 201\n"
USES = {
    "attribute": """
import aids
def one(random): return aids.first()
def two(random): return aids.second()""",
    "by name": """
from importlib import import_module
def one(random): return import_module("aids").first()
def two(random): return import_module("aids").second()""",
    "inside": """
def one(random):
    from aids import first
    return first()
def two(random):
    import aids
    return aids.second()""",
}


@pytest.mark.parametrize("use", USES)
def test_only_what_a_case_reaches_of_an_own_module_counts(use, write):
    def manifest(source):
        write("aids", source)
        return functions_manifest(USES[use] + "\nFUNCTIONS = {'one': one, 'two': two}")

    before = manifest(AIDS)
    assert changed(before, manifest(AIDS.replace("101", "9"))) == {"one"}
    assert changed(before, manifest(AIDS.replace("201", "9"))) == {"two"}
    assert not changed(before, manifest('"""Aids."""\n# Two.\n' + AIDS))


@pytest.mark.parametrize("more", ["", "import threading; LOCK = threading.Lock()"])
def test_workers_run_the_code_that_was_digested(more, write):
    """A module travels as it is in memory. One that cannot is digested from its file too."""
    file = write("aids", AIDS + more)
    aids = importlib.import_module("aids")
    functions = {"one": lambda random: aids.first()}
    before = check_functions(functions, {}, 1, 0).manifest
    file.write_text(file.read_text().replace("102", "2"))
    after = check_functions(functions, {}, 1, 0)
    packed = after.pack()
    del sys.modules["aids"]
    value = Solver(packed).solve(SweepTask(0, 0)).value
    expected = (101 * 2, {"one"}) if more else (101 * 102, set())
    assert (value, changed(before, after.manifest)) == expected


PLUGIN = """
import monoopt
from monoopt.plugins import ProblemFamily, hookimpl
BASE = 101
DERIVED = 2 * BASE
class Family(ProblemFamily):
    def load(self, scenario):
        self.loaded = True
    def best(self, value):
        return monoopt.Result(status=monoopt.Status.OPTIMAL, x=None, value=value, bound=value)
class One(Family):
    name = "one"
    def solve(self, instance, settings): return self.best(DERIVED + 201)
class Two(Family):
    name = "two"
    def solve(self, instance, settings): return self.best(BASE + 301)
"""
HOOK = "@hookimpl\ndef monoopt_problems(): return [One(), Two()]\n"
CASES = {"sweep": {"cases": {"A": {"problem": "one"}, "B": {"problem": "two"}}}}


@pytest.fixture(params=["script", "file", "module", "editable"])
def registry_of(request, write, tmp_path):
    """Builds a registry with the plugin of a source, wherever such a plugin may live."""

    def build(source):
        if request.param == "script":
            scope = {"__name__": "__main__"}
            hook = HOOK.replace("()", "(self)", 1).replace("\n", "\n ")
            exec(f"{source}class Plugin:\n {hook}", scope)
            return build_registry(scope["Plugin"]())
        file = write("own_plugin", source + HOOK)
        if request.param == "editable":
            (about := tmp_path / "own-1.0.dist-info").mkdir(exist_ok=True)
            (about / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1.0\n")
            (about / "entry_points.txt").write_text("[monoopt]\nown = own_plugin\n")
            return build_registry()
        if request.param == "module":
            return build_registry(importlib.import_module("own_plugin"))
        return build_registry(files=file)

    return build


def test_an_edit_to_a_plugin_makes_the_cases_that_reach_it_stale(registry_of):
    def manifest(registry):
        return Study.check(Scenario(CASES), registry).manifest

    before = manifest(registry := registry_of(PLUGIN))
    assert not changed(before, manifest(registry))
    edits = [
        ("101", "9", {"A", "B"}),
        ("2 * BASE", "BASE", {"A"}),
        ("301", "9", {"B"}),
        ("(Family):", '(Family):  # A comment.\n\n    """A docstring."""', set()),
    ]
    for old, new, cases in edits:
        assert changed(before, manifest(registry_of(PLUGIN.replace(old, new)))) == cases


@pytest.mark.parametrize("registry_of", ["editable"], indirect=True)
def test_an_editable_plugin_that_the_study_does_not_use_may_change(registry_of):
    scenario = Scenario.from_file(Path(__file__).parents[2] / "examples" / "paper-ps.toml")
    assert Study.check(scenario, registry_of(PLUGIN)).manifest.code == {"all": {}}


def test_an_editable_install_is_found_behind_its_import_hook(tmp_path, monkeypatch):
    (file := tmp_path / "elsewhere.py").touch()

    class EditableFinder:
        def find_spec(self, name, path, target=None):
            return spec_from_file_location(name, file) if name == "hooked" else None

    monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, EditableFinder()])
    assert own_modules(["hooked", "numpy"], (), sys.path) == {"hooked": file.resolve()}


@pytest.mark.parametrize("registry_of", ["script", "editable"], indirect=True)
def test_a_mended_plugin_is_refused_until_its_case_is_redone(registry_of, tmp_path):
    _, kept = run(CASES, tmp_path / "out", registry=registry_of(PLUGIN)).rows()
    mended = registry_of(PLUGIN.replace("201", "1"))
    with pytest.raises(InputError, match=r"the case 'A' has changed.*--redo A \("):
        run(CASES, tmp_path / "out", registry=mended)
    new, other = run(CASES, tmp_path / "out", registry=mended, redo=["A"]).rows()
    assert (new.value, other) == (203, kept)


def test_a_released_folder_is_judged_by_its_checksums(write):
    def manifest(source):
        return Study.check(Scenario(CASES), build_registry(files=write("own", source))).manifest

    released = attrs.evolve(manifest(PLUGIN + HOOK), code={})
    assert not changed(released, manifest(PLUGIN + HOOK))
    assert changed(released, manifest(PLUGIN.replace("301", "9") + HOOK)) == {"A", "B"}


def test_the_command_redoes_a_case_whose_settings_have_changed(tmp_path, command):
    out = tmp_path / "out"
    best, _ = run(study(1, {}, {"best": {}, "other": {}}), out).rows()
    arguments = sweep_arguments(study(1, {}, {"best": {}, "other": {"method": "half"}}), out)
    assert command(*arguments, "--redo", "best")[0] == 2
    assert command(*arguments, "--redo", "other", "--workers=1")[0] == 0
    kept, other = SweepResults(out).rows()
    assert (kept, other.value) == (best, best.value / 2)


def test_the_manuals_dask_commands_listen_on_loopback_only():
    pages = (Path(__file__).parents[2] / "docs").glob("*.md")
    manual = "".join(page.read_text("utf-8") for page in pages)
    commands = re.findall(r"^dask (?:scheduler|worker) .*", manual, re.MULTILINE)
    assert len(commands) == 2
    for command in commands:
        assert "--host 127.0.0.1 " in command
        assert "--dashboard-address 127.0.0.1:" in command
