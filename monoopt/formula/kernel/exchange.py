"""Local search among whole numbers: step one variable, or step one up and another down."""

from monoopt.formula.kernel.node import Variable
from monoopt.formula.kernel.program import Program


class Exchange:
    """Moves the integer variables' values to a feasible point that no such step improves."""

    _program: Program
    _integers: list[Variable]
    _value: float
    _evaluations: int

    def __init__(self, program: Program) -> None:
        self._program = program
        self._integers = [variable for variable in program.variables if variable.integer]

    def improve(self, point: list[float], evaluations: int) -> bool:
        """Start from a feasible point, and evaluate at most so many. False if none was better."""
        if len(self._integers) == 0:
            return False
        self._value, self._evaluations = self._program.move_to(point), evaluations
        first = self._value
        while self._evaluations > 0:
            before = self._value
            for variable in self._integers:
                self._step(variable, variable, 1.0, 0.0)
                self._step(variable, variable, 0.0, 1.0)
            if not self._value > before:
                for variable in self._integers:
                    for other in self._integers:
                        if other is not variable:
                            self._step(variable, other, 1.0, 1.0)
            if not self._value > before:
                break
        return self._value > first

    def _step(self, rising: Variable, falling: Variable, rise: float, fall: float) -> None:
        """Take a step, and keep it if the point is feasible and better."""
        is_inside = rising.value + rise <= rising.upper and falling.value - fall >= falling.lower
        if not (is_inside and self._evaluations > 0):
            return
        self._evaluations -= 1
        rising.value += rise
        falling.value -= fall
        value = self._program.evaluate()
        if value > self._value and self._is_feasible():
            self._value = value
        else:
            rising.value -= rise
            falling.value += fall

    def _is_feasible(self) -> bool:
        worst = 0.0
        for constraint in self._program.constraints:
            worst = max(worst, constraint.violation() - constraint.slack)
        return worst == 0
