"""What a plugin's author or a script may get wrong, or may expect to work."""

import dataclasses
from pathlib import Path

import attrs
import pytest

from monoopt import Cuts, InputError, PluginError, Result, Status
from monoopt.plugins import ProblemFamily, build_registry, hookimpl, prepare
from monoopt.scenario import Scenario
from wpr_plugins.geometry import PathLoss

ROOT = Path(__file__).parents[2]
PAPER = ROOT / "examples" / "paper-ps.toml"


class Forgetful(ProblemFamily):
    name = "forgetful"

    def load(self, scenario):
        pass

    def solve(self, instance, settings):
        return 3.0

    def report(self, instance, result):
        pass

    def describe(self, instance, result):
        pass

    @hookimpl
    def monoopt_problems(self):
        return [self]


class Plain:
    size: int


@dataclasses.dataclass
class Data:
    size: int


def test_a_family_that_returns_the_wrong_type_is_named():
    job = prepare({"problem": "forgetful"}, registry=build_registry(Forgetful()))
    with pytest.raises(PluginError, match="forgetful: solve returned a float; return a Result"):
        job.solve()
    result = Result(status=Status.OPTIMAL, x=[1.0], value=1.0, bound=1.0)
    with pytest.raises(PluginError, match="report returned None"):
        job.to_json(result)
    with pytest.raises(PluginError, match="describe returned None"):
        job.summary(result)


@pytest.mark.parametrize("kind", [Plain, Data])
def test_only_attrs_classes_are_read(kind):
    outer = attrs.make_class("Outer", {"inner": attrs.field(type=kind)})
    for wanted in (kind, outer):
        with pytest.raises(PluginError, match=r"attrs\.frozen"):
            Scenario({"inner": {}}).read(wanted)


@pytest.mark.parametrize("form", [str, Path])
def test_one_file_needs_no_list(form):
    file = form(ROOT / "tests" / "studies" / "toy.py")
    assert "toy" in build_registry(files=file).problems
    with pytest.raises(PluginError, match="files="):
        build_registry(file)
    with pytest.raises(InputError, match="plugins="):
        build_registry(files=[Forgetful()])


def test_an_algorithm_may_be_an_object():
    job = prepare(PAPER, algorithm=Cuts())
    record = job.record(job.solve())
    assert (record["status"], record["algorithm"]) == ("optimal", "cuts")
    for wrong in ({"algorithm": Cuts}, {"algorithm": ["cuts"]}, {"options": {"rtol": 0.1}}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            prepare(PAPER, **wrong)


def test_the_seed_is_the_sweeps_unless_one_is_given():
    scenario = Scenario({"sweep": {"seed": 4}}).with_draw(1)
    assert (scenario.seed, scenario.with_draw(1, 0).seed, Scenario({}).seed) == (4, 0, 0)
    assert scenario.with_values({"sweep.seed": 5}).seed == 5
    with pytest.raises(InputError, match=r"sweep\.seed"):
        scenario.with_values({"sweep.seed": -1}).random()


def test_the_reference_loss_is_in_decibels():
    gains = PathLoss(reference_loss_db=30, exponent=2).gains([1, 10])
    assert gains == pytest.approx([1e-3, 1e-5], rel=1e-12)
