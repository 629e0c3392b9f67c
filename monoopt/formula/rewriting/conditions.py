"""A comparison of forms, which serves as a constraint, or as a condition that is 0 or 1."""

from typing import Literal

import attrs

from monoopt.formula.forms import LinearForm
from monoopt.formula.rewriting import choices, jumps
from monoopt.formula.rewriting.choices import Condition, Sign


@attrs.define(eq=False)
class Comparison:
    """`excess` is at most, below or equal to zero.

    Attributes:
        replay: The user's own arithmetic for a number with the sign of `excess`, if it is known.
        ends: Whole numbers between which the user's own excess stays, if they are known.
        condition: The comparison as 0 or 1, once it has been used as that.
        is_derived: Whether it only says that `condition` holds, and the user never made it.
    """

    excess: LinearForm
    kind: Literal["<=", "<", "=="]
    replay: jumps.Replay | None = None
    condition: Condition | None = None
    is_derived: bool = False
    ends: jumps.Ends | None = None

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
            truth = self._is_below_zero(self.kind == "<")
            if self.kind == "==":
                is_below = Condition(self._is_below_zero(True))
                truth = (Condition(truth) & ~is_below).truth
            choices.note_step(excess, truth)
            for slot in choices.hide_nan(excess):
                # At an empty slot it may be False whatever its limit is, as NaN compares so.
                is_defined = jumps.pieces(slot, [(0.0, 0.0)], [0.0, 1.0])
                truth = (Condition(truth) & Condition(is_defined)).truth
            opposite = {"<": "<=", "<=": "<", "==": "!="}[self.kind]
            self.condition = Condition(truth, self.signs, (Sign(-excess, opposite),))
        return self.condition

    def _is_below_zero(self, is_strict: bool) -> LinearForm:
        verdicts = {end < 0 if is_strict else end <= 0 for end in self.ends or ()}
        if len(verdicts) == 1:
            return LinearForm(float(verdicts.pop()))
        return jumps.is_below_zero(self.excess, is_strict, self.replay)
