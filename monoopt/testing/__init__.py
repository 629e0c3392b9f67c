"""Checks that authors run on their own sets, searches, problem families and backends.

A check returns nothing, and raises `AssertionError` with the evidence if it finds a fault.
"""

from monoopt.testing.conformance import check_backend, check_solution
from monoopt.testing.faults import Fault, FaultyBackend
from monoopt.testing.sets import check_normal_set

__all__ = ["Fault", "FaultyBackend", "check_backend", "check_normal_set", "check_solution"]
