"""Solving one row of a study, inside a worker process."""

import json
import math
import pickle
import sys
import time
import warnings
from functools import lru_cache
from importlib.metadata import version

import attrs

from monoopt.errors import InputError, MonooptError, PluginError, UnavailableError
from monoopt.plugins import Job
from monoopt.plugins.loading import explain
from monoopt.studies.plan.inputs import InputFile, find_module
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
            self._grid, self._registry, self._settling_keys = pickle.loads(work)
        except Exception as error:
            raise PluginError(f"a worker cannot load the plugins: {explain(error)}") from error
        for name, checksum in modules.items():
            # A worker may keep a module elsewhere, but must find the same code.
            if file := find_module(name, sys.path):
                self._inputs += (InputFile(file, checksum),)
        self._check_inputs()
        self._point = lru_cache(maxsize=1024)(self._grid.point)

    def solve(self, task: SweepTask) -> Record:
        """Return the task's record. An error gives a failed row, unless it must stop the sweep.

        Raises:
            InputError: If an input file has changed, or a draw needs a settling key. Without
                such draws, a mean would be biased.
            UnavailableError: If a package or a licence is missing.
        """
        started = time.perf_counter()
        try:
            # The study's check has given the warnings about its input.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                job = self._point(task.point).prepare(task.draw, self._registry)
            record = _solved(task, job)
        except UnavailableError as error:
            raise UnavailableError(f"{error}; the sweep's stored solves are kept") from None
        except BaseException as error:  # Solvers written in Rust panic past `Exception`.
            if isinstance(error, InputError) and self._can_be_settled(error):
                with self._grid.naming_point(task.point, f"draw {task.draw}"):
                    raise
            reason = str(error) if isinstance(error, MonooptError) else explain(error)
            record = task.failed(_printable(reason))
        self._check_inputs()
        return record._replace(seconds=time.perf_counter() - started)

    def _can_be_settled(self, error: InputError) -> bool:
        return any(key in error.reason for key in (*self._settling_keys, "trust_unit"))

    def _check_inputs(self) -> None:
        for file in self._inputs:
            file.check()


def _solved(task: SweepTask, job: Job) -> Record:
    result = job.solve()
    if math.isnan(result.value):
        raise MonooptError("the solve gave NaN as its value")
    report = job.record(attrs.evolve(result, history=()))
    del report["history"]
    value, bound = (float(x) if math.isfinite(x) else None for x in (result.value, result.bound))
    text = _ENCODER.encode(report)
    caveats = [*(ASSUMED + assumption for assumption in result.assumptions), result.reason]
    reason = _printable("; ".join(filter(None, caveats)))
    return Record(task.point, task.draw, str(result.status), value, bound, reason, result=text)


def _printable(reason: str) -> str:
    return reason[:_LONGEST_REASON].encode(errors="backslashreplace").decode()
