"""Scenario files, the types of their values, and saved results."""

from monoopt.scenario._documents import EMPTY as EMPTY
from monoopt.scenario._documents import parse_document as parse_document
from monoopt.scenario._fields import (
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
    RealMatrix,
    RealVector,
    ShareReadings,
)
from monoopt.scenario._fields import Memory as Memory
from monoopt.scenario._keys import tables as tables
from monoopt.scenario._keys import within
from monoopt.scenario._readings import Readings
from monoopt.scenario._records import make_record as make_record
from monoopt.scenario._records import read_result
from monoopt.scenario._scenario import Scenario
from monoopt.scenario._scenario import as_scenario as as_scenario
from monoopt.scenario._units import in_one_unit as in_one_unit
from monoopt.scenario._units import in_si as in_si

# The names above that are missing here serve monoopt's other packages, and are not public.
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
