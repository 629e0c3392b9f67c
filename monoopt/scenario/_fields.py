"""Types for the fields of the attrs classes that `Scenario.read` fills."""

from functools import partial
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monoopt._arrays import Floats
from monoopt.scenario import _units
from monoopt.scenario._readings import Readings, read_powers, read_shares
from monoopt.scenario._structure import ReadBy
from monoopt.scenario._values import ArrayReader

_Complexes: TypeAlias = NDArray[np.complex128]
_amplitudes = partial(ArrayReader, real=False, are_amplitudes=True)

Power: TypeAlias = Annotated[float, ReadBy(_units.POWER.read)]
Powers: TypeAlias = Annotated[Floats, ReadBy(lambda value: read_powers(value).values)]
PowerReadings: TypeAlias = Annotated[Readings, ReadBy(read_powers)]
ShareReadings: TypeAlias = Annotated[Readings, ReadBy(read_shares)]
PowerDensity: TypeAlias = Annotated[float, ReadBy(_units.POWER_DENSITY.read)]
PerPower: TypeAlias = Annotated[float, ReadBy(_units.PER_POWER.read)]
Frequency: TypeAlias = Annotated[float, ReadBy(_units.FREQUENCY.read)]
PowerRatio: TypeAlias = Annotated[float, ReadBy(_units.RATIO.read)]
Memory: TypeAlias = Annotated[float, ReadBy(_units.MEMORY.read)]

RealVector: TypeAlias = Annotated[Floats, ReadBy(ArrayReader(axes=1, real=True))]
RealMatrix: TypeAlias = Annotated[Floats, ReadBy(ArrayReader(axes=2, real=True))]
ComplexVector: TypeAlias = Annotated[_Complexes, ReadBy(_amplitudes(axes=1))]
ComplexMatrix: TypeAlias = Annotated[_Complexes, ReadBy(_amplitudes(axes=2))]
ComplexArray: TypeAlias = Annotated[_Complexes, ReadBy(_amplitudes(axes=None))]
Covariance: TypeAlias = Annotated[_Complexes, ReadBy(ArrayReader(axes=2, real=False))]
