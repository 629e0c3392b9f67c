"""Solving one row of a study, inside a worker process."""

import json
import math
import pickle
import sys
import time
from importlib.metadata import version

from monoopt.errors import MonooptError, PluginError, UnavailableError
from monoopt.plugins.loading import explain
from monoopt.studies.plan.inputs import InputFile
from monoopt.studies.plan.modules import find_module
from monoopt.studies.plan.study import Work
from monoopt.studies.store.records import ASSUMED, Record, SweepTask

# Tuning: a longer reason, in letters, says more and swells the store when many rows fail.
_LONGEST_REASON = 500
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


class Solver:
    """A worker's side of a study."""

    def __init__(self, packed: bytes) -> None:
        release, self._inputs, modules, work = pickle.loads(packed)
        if release != (ours := version("monoopt")):
            raise MonooptError(f"a worker has monoopt {ours}; install {release} there too")
        self._check_inputs()
        try:
            self._work: Work = pickle.loads(work)
        except Exception as error:
            raise PluginError(
                f"a worker cannot load the plugins or functions: {explain(error)}"
            ) from error
        for name, checksum in modules.items():
            # A worker may keep a module elsewhere, but must find the same code.
            if file := find_module(name, sys.path):
                self._inputs += (InputFile(file, checksum),)
        self._check_inputs()

    def solve(self, task: SweepTask) -> Record:
        """Return the task's record. An error gives a failed row, unless it must stop the sweep.

        Raises:
            InputError: If an input file has changed, or a draw needs a settling key. Without
                such draws, a mean would be biased.
            UnavailableError: If a package or a licence is missing.
        """
        started = time.perf_counter()
        try:
            record = _solved(task, self._work)
        except UnavailableError as error:
            raise UnavailableError(f"{error}; the sweep's stored solves are kept") from None
        except BaseException as error:  # Solvers written in Rust panic past `Exception`.
            record = task.failed(_printable(self._work.reason(task, error)))
        self._check_inputs()
        return record._replace(seconds=time.perf_counter() - started)

    def _check_inputs(self) -> None:
        for file in self._inputs:
            file.check()


def _solved(task: SweepTask, work: Work) -> Record:
    result, report = work.solve(task)
    if math.isnan(result.value):
        raise MonooptError("the solve gave NaN as its value")
    del report["history"]
    value, bound = (float(x) if math.isfinite(x) else None for x in (result.value, result.bound))
    text = _ENCODER.encode(report)
    caveats = [*(ASSUMED + assumption for assumption in result.assumptions), result.reason]
    reason = _printable("; ".join(filter(None, caveats)))
    return Record(task.point, task.draw, str(result.status), value, bound, reason, result=text)


def _printable(reason: str) -> str:
    return reason[:_LONGEST_REASON].encode(errors="backslashreplace").decode()
