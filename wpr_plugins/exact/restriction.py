"""A local search's inner approximation, as a set whose answers agree with each other."""

import numpy as np

from monoopt import Answer, ConvexSet, HalfSpace, Member, Verdict
from wpr_plugins.model.fields import Floats


class Restriction(ConvexSet):
    """Wraps a set whose cuts hold only for an inner approximation, and so may remove real designs.

    The engine takes that for a false answer. So each cut is raised to hold the members before it,
    and each member is lowered onto the cuts before it. A height is V, and D too.

    Attributes:
        members: The real ones, as they were found.
    """

    def __init__(self, region: ConvexSet, start: Member, is_gain: Floats) -> None:
        self._region, self.members, self._is_gain = region, [start], is_gain
        self._points, self._cuts = [start.x], list[HalfSpace]()

    def separate(self, point: Floats) -> Answer:
        """See `ConvexSet.separate`."""
        answer, member = self._region.separate(point), None
        if answer.member is not None:
            self.members.append(answer.member)
            height = answer.member.x * self._is_gain
            rest = answer.member.x - height
            allowed = (
                float(cut.offset - cut.normal @ rest) / max(float(cut.normal @ height), 1e-300)
                for cut in self._cuts
            )
            if (share := min([1.0, *allowed])) >= 0:  # Or else a cut removes it at any height.
                member = Member(rest + share * height, answer.member.design)
                self._points.append(member.x)
        cuts = [
            HalfSpace(cut.normal, max(cut.offset, (np.array(self._points) @ cut.normal).max()))
            for cut in answer.cuts
        ]
        self._cuts += cuts
        verdict = Verdict.UNDECIDED
        if any(cut.excludes(point) for cut in cuts):
            verdict = Verdict.OUTSIDE
        elif member is not None and (member.x >= point).all():
            verdict = Verdict.INSIDE
        return Answer(verdict, member, cuts)
