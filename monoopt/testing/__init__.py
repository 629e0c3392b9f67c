"""Checks that authors run on their own sets, searches, problem families and backends.

A check that finds a fault raises `AssertionError` with the evidence.
No proof rests on this package.
"""

from monoopt.testing.conformance import check_backend, check_solution
from monoopt.testing.families import check_family
from monoopt.testing.faults import Fault, FaultyBackend
from monoopt.testing.searches import check_result, check_search
from monoopt.testing.sets import check_normal_set

__all__ = [
    "Fault",
    "FaultyBackend",
    "check_backend",
    "check_family",
    "check_normal_set",
    "check_result",
    "check_search",
    "check_solution",
]
