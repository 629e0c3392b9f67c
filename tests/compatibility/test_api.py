import sys

import pytest

pytest.importorskip("griffe")

from compatibility import public_api

RELEASE = """
import abc, enum, typing
import attrs

class _Keywords(typing.TypedDict, total=False):
    rtol: float
    atol: float

def solve(problem, method="exact", **keywords: typing.Unpack[_Keywords]): ...

@attrs.frozen
class Result:
    value: float
    bound: float = 0.0

class Oracle(abc.ABC):
    def __init__(self):
        self.calls = 0
    @abc.abstractmethod
    def ask(self, point): ...
    def cut(self, point): ...

class Status(enum.StrEnum):
    OPTIMAL = "optimal"

class Mistake(ValueError): ...
"""
KEYWORDS = "**keywords: typing.Unpack[_Keywords]"


@pytest.fixture
def breaks_of(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "toy").mkdir()

    def forget():
        public_api.source_of.cache_clear()
        for name in ("toy", "toy.core", "toy.moved"):
            sys.modules.pop(name, None)

    def install(**modules):
        forget()
        for name, text in modules.items():
            (tmp_path / "toy" / f"{name}.py").write_text(text)

    def breaks_of(**modules):
        install(**modules)
        return list(public_api.breaks(public_api.read(listing)))

    install(__init__="from toy.core import *", core=RELEASE, moved="")
    names = ("solve", "Result", "Oracle", "Status", "Mistake")
    listing = public_api.write(public_api.record(f"toy:{name}" for name in names))
    yield breaks_of
    forget()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def solve", "def run", "toy:solve: gone"),
        ("(problem,", "(task,", "problem: parameter was removed"),
        ("(problem,", "(problem, box,", "box: parameter was added as required"),
        ("problem, method", "problem, *, method", "method: parameter kind was changed"),
        ('"exact"', '"quick"', "method: parameter default was changed"),
        ("    atol: float\n", "", "atol: parameter was removed"),
        (KEYWORDS, "*, rtol=1e-4", "atol: parameter was removed"),
        (KEYWORDS, "*, rtol=1e-4, atol", "atol: parameter is now required"),
        ("    bound:", "    gap: float = 0.0\n    bound:", "bound: positional parameter was moved"),
        ("self.calls", "self.count", "toy:Oracle.calls: gone"),
        ("cut(self, point)", "cut(self)", "toy:Oracle.cut: point: parameter was removed"),
        ("    def cut", "    @property\n    def cut", "toy:Oracle.cut: no longer callable"),
        ("    def cut", "    @abc.abstractmethod\n    def cut", "toy:Oracle.cut is abstract"),
        ('"optimal"', '"solved"', "toy:Status.OPTIMAL is 'optimal': gone"),
        ("(ValueError)", "(Exception)", "toy:Mistake extends ValueError: gone"),
    ],
)
def test_break_is_named(breaks_of, old, new, message):
    assert message in "\n".join(breaks_of(core=RELEASE.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (KEYWORDS, "*, atol=None, rtol=1e-4, options=None"),
        ("= 0.0\n", "= 0.0\n    gap: float = 0.0\n"),
        ("    @abc.abstractmethod\n", ""),
    ],
)
def test_addition_is_no_break(breaks_of, old, new):
    assert old in RELEASE
    assert breaks_of(core=RELEASE.replace(old, new)) == []


def test_a_name_may_move_if_its_import_path_stays(breaks_of):
    moved = {"__init__": "from toy.moved import *", "moved": RELEASE}
    assert breaks_of(**moved, core="") == []
    assert "toy:solve: gone" in breaks_of(__init__="")


def test_lost_flag_is_named():
    released = {"$ monoopt solve --rtol": "", "$ monoopt solve --gap": ""}
    found = public_api.breaks(released, public_api.command_line())
    assert list(found) == ["$ monoopt solve --gap: gone"]


def test_released_api_holds():
    released = public_api.read(public_api.LISTING.read_text())
    assert "rtol=..." in released["monoopt:maximize_formula"]
    assert list(public_api.breaks(released, public_api.command_line())) == []
