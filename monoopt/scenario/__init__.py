"""Reads scenario files and the data that they name, and saves and reads results.

`scenario` is the entry. It has `documents` parse the TOML or JSON, and `structure` fill attrs
classes, whose field types are in `fields`. An array goes through `values`, and if it is in a file,
through `sources` to `tables` or `arrays`. `records` turns a result into JSON and back.

No proof rests on this package, but a misread number would give the optimum of another problem. So
an input that has two readings is refused, with a message that says how to choose one.

Only the names below are public. The other packages of monoopt import the rest from its module.
"""

from monoopt.scenario.fields import (
    ComplexArray,
    ComplexMatrix,
    ComplexVector,
    Covariance,
    Frequency,
    PerPower,
    Power,
    PowerDensity,
    PowerRatio,
    PowerReadings,
    Powers,
    Readings,
    RealMatrix,
    RealVector,
    ShareReadings,
)
from monoopt.scenario.keys import within
from monoopt.scenario.records import read_result
from monoopt.scenario.scenario import Scenario

__all__ = [
    "ComplexArray",
    "ComplexMatrix",
    "ComplexVector",
    "Covariance",
    "Frequency",
    "PerPower",
    "Power",
    "PowerDensity",
    "PowerRatio",
    "PowerReadings",
    "Powers",
    "Readings",
    "RealMatrix",
    "RealVector",
    "Scenario",
    "ShareReadings",
    "read_result",
    "within",
]
