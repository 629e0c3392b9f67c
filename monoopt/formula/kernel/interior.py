"""A local solve with the integers fixed: a primal-dual interior-point method, with penalties.

Each constraint `c` gets a slack `s` between its limits, and misses it by `r = c - s`. Newton's
method minimises the augmented Lagrangian with a barrier (as in Forsgren and Gill),

    -objective - mu * sum(log(distances to the limits)) + y @ r + r @ r / (2 * mu),

and then `y` is updated and `mu` falls. The penalty copes with equations that repeat each other, and
with limits that leave no room. With the slacks eliminated, a step takes one factorisation.
A few long rows, such as budgets, would fill it in. They enter by Sherman and Morrison's formula.
"""

from collections.abc import Callable

from monoopt.formula.kernel.derivatives import Derivatives
from monoopt.formula.kernel.native import (
    Arena,
    Matrix,
    Reals,
    add_multiple,
    divide,
    inf,
    isfinite,
    log,
)
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.rounding import TINY, clip

# Tuning: the result is only a candidate. All are in units in which the largest slopes are 1.
_FIRST_BARRIER = 1e-3  # A larger one forgets more of the start, and a smaller one jams at limits.
_BARRIER_DECAY = 0.1
_BARRIERS = 7  # More end nearer to the limits that bind.
_STEPS_PER_BARRIER = 40
_STEPS_PER_SOLVE = 120
_LAST_STEPS = 8  # After those, each barrier still gets so many, to end at a feasible point.
_PUSH = 1e-3  # How far inside its limits a quantity starts.
_TO_THE_LIMIT = 0.995  # The share of the way to a limit that a step may go.
_NO_ROOM = 1e-7  # Limits that are nearer to each other count as equal, and so does a point to them.
_FAR = 1e12  # A limit that is further away counts as none.
_LEAST_DAMPING = 1e-9  # It is added to the Hessian's diagonal, and grows until that is definite.
_MOST_DAMPING = 1e10
_BENT_PATH = 16.0  # The line search starts so many times further than the nearest limit.
_HALVINGS = 25  # Of a step, before the line search gives up.
_ENOUGH_FALL = 1e-4  # Armijo's share of the fall that the slope promises.
_LONG_ROW = 150  # A constraint in more variables stays out of the factorisation,
_MOST_LONG_ROWS = 20  # up to so many of them.
_STUCK_MISS = 1e-5  # A larger miss that stops shrinking ends the solve.


class Quantity:
    """A variable or a constraint's slack, between its limits, in its own unit.

    Attributes:
        place: Where its node stands in the program.
        scale: What turns its node's value into this unit.
        price_low: The multiplier of the lower limit.
        slope: The barrier's derivative.
        bend: The barrier's curvature, as the multipliers estimate it.
        centre: For a slack, its `y`.
        price: For a slack, the latest estimate of its constraint's multiplier.
        target: For a slack, that multiplier after the whole step.
    """

    node: Node
    place: int
    scale: float
    low: float
    high: float
    at: float
    step: float
    price_low: float
    price_high: float
    slope: float
    bend: float
    centre: float
    price: float
    target: float

    def __init__(self, node: Node, place: int, scale: float, low: float, high: float) -> None:
        self.node, self.place, self.scale = node, place, scale
        self.low, self.high, at = scale * low, scale * high, scale * node.value
        self.step = self.slope = self.bend = self.centre = self.price = self.target = 0.0
        if self.high - self.low < _NO_ROOM:  # An equation: its slack stays where it is.
            self.at, self.bend = (self.low + self.high) / 2, inf
            self.low, self.high = -inf, inf
        else:
            push = min(_PUSH, (self.high - self.low) / 4)
            self.at = clip(at, self.low + push, self.high - push)
            self.low = self.low if self.at - self.low < _FAR else -inf
            self.high = self.high if self.high - self.at < _FAR else inf
        self.price_low = _FIRST_BARRIER / max(self.at - self.low, TINY)
        self.price_high = _FIRST_BARRIER / max(self.high - self.at, TINY)

    def expand(self, mu: float) -> None:
        """Set `slope` and `bend`."""
        below, above = max(self.at - self.low, TINY), max(self.high - self.at, TINY)
        self.slope = mu / above - mu / below
        if self.bend < inf:
            self.bend = self.price_low / below + self.price_high / above + TINY

    def after(self, length: float) -> float:
        """Where a share of the step leads. It stops short of a limit, while others go on."""
        return self.at + min(length, self.longest()) * self.step

    def stiffness(self, mu: float) -> float:
        """How fast a slack's multiplier grows with its node, in that node's own unit."""
        return self.scale * self.scale / (mu + 1 / self.bend)

    def miss(self, length: float) -> float:
        """The `r` of a slack that has gone a share of its step."""
        return self.scale * self.node.value - self.after(length)

    def barrier(self, length: float) -> float:
        """The sum of the logarithms, after a share of the step."""
        at = self.after(length)
        below = at - self.low if self.low > -inf else 1.0
        return log(below * (self.high - at if self.high < inf else 1.0))

    def longest(self) -> float:
        """The share of the step that stays inside."""
        room = self.high - self.at if self.step > 0 else self.at - self.low
        return _TO_THE_LIMIT * room / abs(self.step) if self.step != 0 else inf

    def advance(self, length: float, mu: float) -> None:
        """Go a share of the step. The multipliers go all of theirs, but stay positive."""
        below, above = max(self.at - self.low, TINY), max(self.high - self.at, TINY)
        least = 1 - _TO_THE_LIMIT
        self.price_low = max((mu - self.price_low * self.step) / below, least * self.price_low)
        self.price_high = max((mu + self.price_high * self.step) / above, least * self.price_high)
        self.at = self.after(length)


class LocalSolver:
    """Moves the real variables' values to a local maximum, within their `low` and `high`.

    Attributes:
        steps: How many Newton steps it has made, in all solves.
        products: About how many multiplications their linear algebra took.
    """

    steps: int
    products: float
    _program: Program
    _check_time: Callable[[], None]
    _derivatives: Derivatives
    _free: list[Quantity]
    _slacks: list[Quantity]
    _long: list[Quantity]
    _responses: Matrix
    _pivots: Reals
    _goal: int
    _scale: float
    _mu: float
    _damping: float
    _matrix: Matrix
    _diagonal: Reals
    _gradient: Reals
    _step: Reals
    _weights: Reals
    _arena: Arena

    def __init__(self, program: Program, check_time: Callable[[], None]) -> None:
        self._program, self._check_time, self.steps = program, check_time, 0
        self._derivatives, self.products = Derivatives(program), 0.0
        self._goal = self._derivatives.places[program.objective]
        arena, size = Arena(), len(program.variables)
        self._arena, self._matrix = arena, arena.matrix(size, size)
        self._responses = arena.matrix(_MOST_LONG_ROWS, size)
        self._pivots = arena.reals(_MOST_LONG_ROWS)
        self._diagonal, self._gradient = arena.reals(size), arena.reals(size)
        self._step, self._weights = arena.reals(size), arena.reals(len(program.nodes))

    def solve(self, wanted: float) -> bool:
        """Start from the variables' values. False if it heads for no point that beats `wanted`."""
        self._choose_variables()
        if len(self._free) == 0:
            return True
        if not isfinite(self._move(0.0)):
            return False
        self._choose_slacks()
        self._mu, self._damping = _FIRST_BARRIER, _LEAST_DAMPING
        last, before = self.steps + _STEPS_PER_SOLVE, inf
        for stage in range(_BARRIERS):
            for _ in range(max(min(_STEPS_PER_BARRIER, last - self.steps), _LAST_STEPS)):
                if not self._newton_step():
                    break
            miss = 0.0
            for slack in self._slacks:
                miss, slack.centre = max(miss, abs(slack.miss(0.0))), slack.price
            # In a convex problem, each logarithm costs at most `mu`.
            hope = 2 * self._mu * (len(self._free) + len(self._slacks)) / self._scale
            is_stuck = miss > max(_STUCK_MISS, before / 2)
            if stage > 1 and (is_stuck or self._program.objective.value + hope < wanted):
                return False
            self._mu, before = _BARRIER_DECAY * self._mu, miss
        return True

    def snap(self) -> None:
        """Put the variables that ended next to a limit of the whole box onto it."""
        for free in self._free:
            variable: Variable = self._program.variables[free.place]
            if (variable.value - variable.lower) * free.scale < _NO_ROOM:
                variable.value = variable.lower
            elif (variable.upper - variable.value) * free.scale < _NO_ROOM:
                variable.value = variable.upper

    def _choose_variables(self) -> None:
        """Give a column to each real variable that has room."""
        derivatives = self._derivatives
        self._free = []
        for i in range(len(self._program.variables)):
            variable: Variable = self._program.variables[i]
            low, high = variable.low, variable.high
            variable.move(clip(variable.value, low, high))
            derivatives.column_of[i] = -1
            size = abs(variable.value) + min(variable.span, 1.0)
            if not variable.integer and high - low > _NO_ROOM * size + TINY:
                # Limits may be far wider than what matters, but values may also be large.
                unit = min(high - low, size + (_PUSH * (high - low) if high - low < _FAR else 0.0))
                derivatives.column_of[i], derivatives.units[i] = len(self._free), unit
                self._free.append(Quantity(variable, i, 1 / unit, low, high))

    def _choose_slacks(self) -> None:
        """Scale the objective, and give a slack to each constraint that a column moves."""
        derivatives = self._derivatives
        derivatives.take_gradients()
        size = derivatives.steepest(self._goal) + _PUSH * abs(self._program.objective.value)
        self._scale, self._slacks = 1 / size if TINY < size < inf else 1.0, []
        self._long = []
        for it in self._program.constraints:
            place: int = derivatives.places[it.node]
            size = derivatives.steepest(place)
            if TINY < size < inf:
                self._slacks.append(Quantity(it.node, place, 1 / size, it.low, it.high))
                is_long = derivatives.starts[place + 1] - derivatives.starts[place] > _LONG_ROW
                if is_long and len(self._long) < _MOST_LONG_ROWS:
                    self._long.append(self._slacks[len(self._slacks) - 1])

    def _move(self, length: float) -> float:
        """Evaluate after a share of the step, and return the objective."""
        for free in self._free:
            variable: Variable = self._program.variables[free.place]
            variable.move(free.after(length) / free.scale)
        return self._program.evaluate()

    def _merit(self, length: float) -> float:
        """The function that is minimised, after a share of the step."""
        total, mu = -self._scale * self._move(length), self._mu
        for free in self._free:
            total -= mu * free.barrier(length)
        for slack in self._slacks:
            miss = slack.miss(length)
            total += miss * (slack.centre + miss / (2 * mu)) - mu * slack.barrier(length)
        return total

    def _newton_step(self) -> bool:
        """Take a step with a line search. False if this `mu` needs no further one."""
        self.steps += 1
        self._check_time()
        self._write_system()
        if not self._factorise():
            return False
        fall, straight = self._find_step(), 1.0
        for it in self._free:
            straight = min(straight, it.longest())
        for it in self._slacks:
            straight = min(straight, it.longest())
        before, length = self._merit(0.0), min(_BENT_PATH * straight, 1.0)
        for _ in range(_HALVINGS):
            if -inf < self._merit(length) <= before - _ENOUGH_FALL * length * fall:
                self._advance(length)
                self._damping *= 0.1 if length >= straight else 4.0
                return fall > (self._mu if length >= straight else _BARRIER_DECAY * self._mu)
            length = max(length / 2, straight) if length > straight else length / 2
        self._move(0.0)
        return False

    def _write_system(self) -> None:
        """Write the Hessian and the gradient, with the slacks eliminated."""
        derivatives, matrix, size = self._derivatives, self._matrix, len(self._free)
        derivatives.take_gradients()
        for j in range(size):
            free: Quantity = self._free[j]
            free.expand(self._mu)
            for k in range(size):
                matrix[j][k] = 0.0
            matrix[j][j], self._gradient[j] = free.bend, free.slope
        derivatives.add_to(self._gradient, -self._scale, self._goal)
        self._weights[self._goal] = -self._scale
        for slack in self._slacks:
            slack.expand(self._mu)
            if slack not in self._long:
                derivatives.add_product(matrix, slack.stiffness(self._mu), slack.place, slack.place)
            derivatives.add_to(self._gradient, slack.scale * self._price(slack, 0.0), slack.place)
            self._weights[slack.place] += slack.scale * slack.price
        derivatives.add_hessian(matrix, self._weights)
        for j in range(size):
            self._diagonal[j] = matrix[j][j]

    def _price(self, slack: Quantity, change: float) -> float:
        """A constraint's multiplier, after a step that changes it by so much."""
        pull = self._mu * slack.centre + slack.miss(0.0) + change + slack.slope / slack.bend
        return pull / (self._mu + 1 / slack.bend)

    def _factorise(self) -> bool:
        """Cholesky's method from the last row up, with damping until it succeeds.

        The factor takes the lower triangle, and the upper one keeps the matrix for the next try.
        """
        matrix, size = self._matrix, len(self._free)
        self._damping = max(self._damping, _LEAST_DAMPING)
        while self._damping < _MOST_DAMPING:
            for j in range(size):
                matrix[j][j] = self._diagonal[j] + self._damping
                for k in range(j):
                    matrix[j][k] = matrix[k][j]
            j = size - 1
            self.products += 4 * size * size
            while j >= 0 and TINY < matrix[j][j] < inf:
                for k in range(j):
                    if matrix[j][k] != 0:
                        add_multiple(matrix[k], -matrix[j][k] / matrix[j][j], matrix[j], k + 1)
                        self.products += k
                j -= 1
            if j < 0:
                return True
            self._check_time()
            self._damping = max(10 * self._damping, self._mu)
        self._damping = _LEAST_DAMPING
        return False

    def _divide(self, vector: Reals, long_rows: int) -> None:
        """Solve the system for a right side, in place, with so many of the long rows."""
        matrix, size = self._matrix, len(self._free)
        for j in range(size - 1, -1, -1):
            add_multiple(vector, -vector[j] / matrix[j][j], matrix[j], j)
        for j in range(size):
            for k in range(j):
                vector[j] -= matrix[j][k] * vector[k]
            vector[j] /= matrix[j][j]
        for i in range(long_rows):
            slack: Quantity = self._long[i]
            share = divide(self._derivatives.along(slack.place, vector), self._pivots[i])
            add_multiple(vector, -share, self._responses[i], size)

    def _add_long_rows(self) -> None:
        """Solve for each long row's gradient, with the rows before it."""
        for i in range(len(self._long)):
            slack: Quantity = self._long[i]
            response = self._responses[i]
            for j in range(len(self._free)):
                response[j] = 0.0
            self._derivatives.add_to(response, 1.0, slack.place)
            self._divide(response, i)
            softness = divide(1.0, slack.stiffness(self._mu))
            self._pivots[i] = softness + self._derivatives.along(slack.place, response)

    def _find_step(self) -> float:
        """Give each quantity its step, and return how fast the merit falls along it."""
        step, slope = self._step, 0.0
        self._add_long_rows()
        for j in range(len(self._free)):
            step[j] = -self._gradient[j]
        self._divide(step, len(self._long))
        for j in range(len(self._free)):
            free: Quantity = self._free[j]
            free.step = step[j]
            slope += free.slope * step[j]
        for slack in self._slacks:
            change = slack.scale * self._derivatives.along(slack.place, step)
            slack.target = self._price(slack, change)
            slack.step = (slack.target - slack.slope) / slack.bend
            pull = slack.centre + slack.miss(0.0) / self._mu
            slope += slack.slope * slack.step + pull * (change - slack.step)
        return self._scale * self._derivatives.along(self._goal, step) - slope

    def _advance(self, length: float) -> None:
        for free in self._free:
            free.advance(length, self._mu)
        for slack in self._slacks:
            slack.price += length * (slack.target - slack.price)
            slack.advance(length, self._mu)
