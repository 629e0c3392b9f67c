"""A comparison of forms, which serves as a constraint, or as a condition that is 0 or 1."""

from typing import Literal

import attrs

from monoopt.formula.graph import LinearForm
from monoopt.formula.rewriting import choices, jumps
from monoopt.formula.rewriting.choices import Condition, Sign


@attrs.define(eq=False)
class Comparison:
    """`excess` is at most, below or equal to zero.

    Attributes:
        replay: The user's own arithmetic for a number with the sign of `excess`, if it is known.
        condition: The comparison as 0 or 1, once it has been used as that.
        is_derived: Whether it only says that `condition` holds, and the user never made it.
    """

    excess: LinearForm
    kind: Literal["<=", "<", "=="]
    replay: jumps.Replay | None = None
    condition: Condition | None = None
    is_derived: bool = False

    @property
    def signs(self) -> tuple[Sign, ...]:
        """What follows if it holds."""
        if self.is_derived and self.condition is not None:
            return self.condition.if_true
        return () if self.kind == "==" else (Sign(self.excess, self.kind),)

    def as_condition(self) -> Condition:
        """The comparison as 0 or 1. An equation then has no tolerance, as in NumPy."""
        if self.condition is None:
            excess = self.excess
            choices.hide_nan(excess)
            truth = jumps.is_below_zero(excess, self.kind == "<", self.replay)
            if self.kind == "==":
                is_below = Condition(jumps.is_below_zero(excess, True, self.replay))
                truth = (Condition(truth) & ~is_below).truth
            opposite = {"<": "<=", "<=": "<", "==": "!="}[self.kind]
            self.condition = Condition(truth, self.signs, (Sign(-excess, opposite),))
        return self.condition
