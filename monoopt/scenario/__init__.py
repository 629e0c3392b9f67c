"""Scenario files, the types of their values, and saved results."""

from monoopt.scenario._fields import (
    ComplexArray,
    ComplexMatrix,
    ComplexVector,
    Frequency,
    PerPower,
    Power,
    PowerDensity,
    PowerRatio,
    Powers,
    RealMatrix,
    RealVector,
)
from monoopt.scenario._keys import within
from monoopt.scenario._records import read_result
from monoopt.scenario._scenario import Scenario

__all__ = [
    "ComplexArray",
    "ComplexMatrix",
    "ComplexVector",
    "Frequency",
    "PerPower",
    "Power",
    "PowerDensity",
    "PowerRatio",
    "Powers",
    "RealMatrix",
    "RealVector",
    "Scenario",
    "read_result",
    "within",
]
