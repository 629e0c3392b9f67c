"""Spatial branch-and-bound over a formula's graph, in typed Python that Cython can compile.

The proof rests on `rounding` and `arithmetic`; on the intervals and planes in `node`, `linear`,
`atom`, `jump`, `pencil`, `long_sums`, `program` and `operations`; on the rows that `relaxation`,
`draft` and `rows` make of them; on those of the `sources` of rows, such as `ranges` and the support
functions of `hulls` and `phasors`; on `anchors` keeping a twin of each point; on the rows that
`warm` passes from a box to its parts; on `Simplex.certify`; on the cuts of `gomory`; on the
certified limits of `tightening`; and on `search`, `snapshot` and `frontier` losing no box.
`branching`, `pseudocosts`, `cutting`, `heuristics`, `diving`, `interior`, `derivatives`,
`exchange`, `nearest`, `semidefinite`, `squares`, the pivots of `dense` and the outside solver of
`sparse` only advise: a mistake there costs time, and never a bound.

The build joins these files into one extension module; see `hatch_build.py`. So that each line
becomes plain C, the code keeps to a few rules:

- `float`, `int` and `bool` are C's. Attributes are declared in the class, and start unset.
- Mathematics and arrays come from `native`. Use `divide` wherever a divisor can be zero.
- Locals are inferred. Annotate those that Cython would leave as Python objects, such as the items
  of `reversed` and `enumerate`.
- Top-level names are unique across the files, and constants are numbers.
- Other code may read attributes, but calls only constructors and what is marked `exported`.
"""

from monoopt.formula.kernel.anchors import Anchor
from monoopt.formula.kernel.arithmetic import arithmetic_fault
from monoopt.formula.kernel.atom import Atom, Bivariate
from monoopt.formula.kernel.heuristics import PrimalHeuristics
from monoopt.formula.kernel.hulls import ConvexHull
from monoopt.formula.kernel.jump import Jump
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.logarithms import Logarithms, LogCoordinate
from monoopt.formula.kernel.long_sums import LongSum
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.operations.angle import Angle
from monoopt.formula.kernel.operations.arcs import (
    Arccos,
    Arccosh,
    Arcsin,
    Arcsinh,
    Arctan,
    Arctanh,
    CubeRoot,
    Tan,
)
from monoopt.formula.kernel.operations.choice import Choice
from monoopt.formula.kernel.operations.curve import Curve
from monoopt.formula.kernel.operations.exponentials import Exp, Expm1, Log, Log1p, XLogX
from monoopt.formula.kernel.operations.interval import Interval
from monoopt.formula.kernel.operations.least import Least
from monoopt.formula.kernel.operations.matrices import InverseForm, LogDet, LogDetRatio
from monoopt.formula.kernel.operations.moduli import Modulus, ModulusRate, Sector
from monoopt.formula.kernel.operations.monotone import Monotone
from monoopt.formula.kernel.operations.powers import EvenPower, OddPower, Power
from monoopt.formula.kernel.operations.products import Product, Ratio
from monoopt.formula.kernel.operations.rates import (
    Perspective,
    SaturatingRate,
    Saturation,
    ShannonRate,
)
from monoopt.formula.kernel.operations.sigmoids import ErfRise, Logistic, Tanh
from monoopt.formula.kernel.operations.sinusoids import Cos, Sin
from monoopt.formula.kernel.operations.special import Special
from monoopt.formula.kernel.operations.steps import Floor, Piecewise
from monoopt.formula.kernel.operations.surfaces import Hypot, LogAddExp, Maximum
from monoopt.formula.kernel.operations.switched import Switched
from monoopt.formula.kernel.operations.waves import Sinc, Wave
from monoopt.formula.kernel.pencil import Pencil
from monoopt.formula.kernel.phasors import LevelledPhasor, Phasor, PhasorHull
from monoopt.formula.kernel.program import NodeLimits, Program
from monoopt.formula.kernel.ranges import FormValue, JointRange
from monoopt.formula.kernel.search import BranchAndBound
from monoopt.formula.kernel.semidefinite import Cone
from monoopt.formula.kernel.sources import Coordinate, RowSource
from monoopt.formula.kernel.sparse import Answer, Request

__all__ = [
    "Anchor",
    "Angle",
    "Answer",
    "Arccos",
    "Arccosh",
    "Arcsin",
    "Arcsinh",
    "Arctan",
    "Arctanh",
    "Atom",
    "Bivariate",
    "BranchAndBound",
    "Choice",
    "Cone",
    "ConvexHull",
    "Coordinate",
    "Cos",
    "CubeRoot",
    "Curve",
    "ErfRise",
    "EvenPower",
    "Exp",
    "Expm1",
    "Floor",
    "FormValue",
    "Hypot",
    "Interval",
    "InverseForm",
    "JointRange",
    "Jump",
    "Least",
    "LevelledPhasor",
    "Linear",
    "Log",
    "Log1p",
    "LogAddExp",
    "LogCoordinate",
    "LogDet",
    "LogDetRatio",
    "Logarithms",
    "Logistic",
    "LongSum",
    "Maximum",
    "Modulus",
    "ModulusRate",
    "Monotone",
    "Node",
    "NodeLimits",
    "OddPower",
    "Pencil",
    "Perspective",
    "Phasor",
    "PhasorHull",
    "Piecewise",
    "Power",
    "PrimalHeuristics",
    "Product",
    "Program",
    "Ratio",
    "Request",
    "RowSource",
    "SaturatingRate",
    "Saturation",
    "Sector",
    "ShannonRate",
    "Sin",
    "Sinc",
    "Special",
    "Switched",
    "Tan",
    "Tanh",
    "Variable",
    "Wave",
    "XLogX",
    "arithmetic_fault",
]
