"""Notices a search that is caught on a jump, whose better side the feasible set only touches.

The bound of `ceil(x + y)` under `x + y <= 3` is 4 in every box along that line, however small. This
only decides when to give up, so no proof rests on it.
"""

import math

from monoopt.formula.forms import LinearForm
from monoopt.formula.graph import UNDERFLOW
from monoopt.formula.loading import kernel

# Tuning: more patience closes a few more gaps, and spends longer on those that stay open.
_PATIENCE_BOXES = 10_000
_PROGRESS = 0.99  # Patience starts anew when the gap falls to this share.
_NOISES = 1e5  # An argument is at a limit if it is within so many times its rounding.


class JumpWatch:
    """Looks at the last box of each iteration.

    Attributes:
        is_caught: Whether the gap has long stood still, and that box touches a jump.
    """

    def __init__(self) -> None:
        self._gap, self._since, self.is_caught = math.inf, 0, False

    def look(self, search: kernel.BranchAndBound, gap: float) -> None:
        """Take note of an iteration's end."""
        if not _PROGRESS * self._gap <= gap < math.inf:
            self._gap, self._since = gap, search.nodes
        self.is_caught = search.nodes - self._since >= _PATIENCE_BOXES and touches_a_jump(search)


def touches_a_jump(search: kernel.BranchAndBound) -> bool:
    """Whether the latest relaxation is at a jump, and a constraint bars its better side."""
    program = search.program
    program.move_to(search.relaxed_point())
    for jump in program.jumps:
        if isinstance(jump.a, kernel.Variable):  # Its jumps are located exactly.
            continue
        near = _NOISES * program.noise(jump.a) + UNDERFLOW
        low, high = _allowed_range(jump.a, program.constraints)
        # A jump that rounding decides always rises with its argument.
        is_barred = (jump.gains_up and abs(jump.a.value - high) <= near) or (
            jump.gains_down and abs(jump.a.value - low) <= near
        )
        if is_barred and jump.is_undecided(2 * near):
            return True
    return False


def _allowed_range(node: kernel.Node, constraints: list[kernel.NodeLimits]) -> tuple[float, float]:
    """The limits that constraints on its multiples give a node."""
    form, low, high = LinearForm.of(node), -math.inf, math.inf
    for constraint in constraints:
        other = LinearForm.of(constraint.node)
        if form.weights and other.weights.keys() == form.weights.keys():
            scales = [weight / other.weights[it] for it, weight in form.weights.items()]
            if math.isclose(min(scales), max(scales)):
                limits = constraint.low, constraint.high
                ends = [form.constant + scales[0] * (it - other.constant) for it in limits]
                low, high = max(low, min(ends)), min(high, max(ends))
    return low, high
