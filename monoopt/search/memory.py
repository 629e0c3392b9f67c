"""What a set's answers so far imply, checked against each other as they come."""

from collections.abc import Sequence

import numpy as np

from monoopt._arrays import Booleans, Floats
from monoopt.errors import InputError
from monoopt.search.run import Run
from monoopt.sets import HalfSpace, Member

_REMEMBERED_POINTS = 2048
_EPSILON = float(np.finfo(float).eps)


class CutSet:
    """The points that no cut so far excludes."""

    def __init__(self, dim: int) -> None:
        self.normals: Floats = np.empty((0, dim))
        self.offsets: Floats = np.empty(0)
        self._denied: tuple[Floats, ...] = ()
        # A sum of n products is off by at most n ε / 2 of its terms' sizes, and so is the set's own
        # sum. The 2 covers a cut whose numbers were scaled.
        self._slack = (dim + 2) * _EPSILON

    def __len__(self) -> int:
        return len(self.offsets)

    def add(self, cuts: Sequence[HalfSpace]) -> None:
        """Take in cuts. Those that are not finite say nothing."""
        for cut in cuts:
            if cut.normal.shape != self.normals.shape[1:] or (cut.normal < 0).any():
                raise InputError(
                    "normal",
                    f"gave a cut with the normal {cut.normal.tolist()}; "
                    f"give {self.normals.shape[1]} entries, none negative",
                )
            if np.isfinite(cut.normal).all() and cut.offset < np.inf:
                self.normals = np.vstack([self.normals, cut.normal])
                self.offsets = np.append(self.offsets, cut.offset)

    def deny(self, point: Floats) -> bool:
        """Exclude a point, and all above it, that only the allowance for rounding lets through."""
        is_tie = (self.normals @ point >= self.offsets - self._slack * np.abs(self.offsets)).any()
        if not (is_tie and self.allows(point[None])[0]):
            return False
        self._denied += (point.copy(),)
        return True

    def allows(self, points: Floats) -> Booleans:
        """Which of `(points, dim)` meet every cut, or miss it only by rounding."""
        if not len(self):
            return np.ones(len(points), dtype=bool)
        lowered, raised = points - self._slack * np.abs(points), self.offsets[:, None]
        met = (self.normals @ lowered.T <= raised + self._slack * np.abs(raised)).all(axis=0)
        for point in self._denied:
            met &= (points < point).any(axis=1)
        return np.asarray(met)


class Memory:
    """The cuts of a normal set, and the latest points that it held and denied."""

    def __init__(self, run: Run) -> None:
        problem, dim = run.problem, run.problem.lower.size
        self.cuts = CutSet(dim)
        self._problem, self._audit = problem, run._audit
        self._inside = _Corners(dim)
        self._negated_outside = _Corners(dim)
        self._start = self._in_box(np.reshape(problem.start.x if problem.start else [], (-1, dim)))

    def member_above(self, point: Floats) -> Member | None:
        """A member that implies that `point` is inside."""
        return self._inside.above(point)

    def excludes(self, point: Floats) -> bool:
        """Whether `point` is known to be outside."""
        return bool(self._negated_outside.above(-point)) or not self.cuts.allows(point[None])[0]

    def add_cuts(self, cuts: Sequence[HalfSpace]) -> None:
        """Take in cuts that hold for the whole set."""
        if not cuts:
            return
        known = len(self.cuts)
        self.cuts.add(cuts)
        if len(self.cuts) > known:
            self._audit.check_cuts(
                self.cuts.normals[known:], self.cuts.offsets[known:], self._members()
            )

    def add_member(self, member: Member, *, is_news: bool = False) -> None:
        """Take in a member. It `is_news` if the caller has seen that nothing excludes it."""
        is_doubted = not is_news and self.excludes(member.x)
        for point in self._in_box(member.x[None]) if is_doubted else ():
            self._audit.check_cuts(self.cuts.normals, self.cuts.offsets, point[None])
            self._audit.check_outside("normal", -self._negated_outside.points, point)
        self._inside.add(member)

    def add_outside(self, point: Floats, *, is_news: bool = False) -> None:
        """Take in a point outside. It `is_news` if the caller has seen no member above it."""
        if len(self._start) or not is_news:
            self.check_outside(point)
        self._negated_outside.add(Member(-point))

    def check_outside(self, point: Floats) -> None:
        """Raise if a member is clearly above `point`, which is outside or on the boundary."""
        if self.member_above(point) is None and not (self._start >= point).all(axis=1).any():
            return
        members = self._members()
        for member in members[(members >= point).all(axis=1)]:
            self._audit.check_outside("normal", point[None], member)

    def _members(self) -> Floats:
        return np.concatenate([self._start, self._in_box(self._inside.points)])

    def _in_box(self, members: Floats) -> Floats:
        """The points of the box that members stand for. A cut need not hold beyond the box."""
        lower, upper = self._problem.lower, self._problem.upper
        return np.minimum(members[(members >= lower).all(axis=1)], upper)


class _Corners:
    """The latest points, to look up one that lies above a given point."""

    def __init__(self, dim: int) -> None:
        self._points = np.empty((dim, _REMEMBERED_POINTS))
        self._members: dict[int, Member] = {}
        self._added = 0

    @property
    def points(self) -> Floats:
        return self._points[:, : self._added].T

    def add(self, member: Member) -> None:
        slot = self._added % _REMEMBERED_POINTS
        self._points[:, slot], self._members[slot] = member.x, member
        self._added += 1

    def above(self, point: Floats) -> Member | None:
        slots = np.flatnonzero((self._points[:, : self._added] >= point[:, None]).all(axis=0))
        return self._members[int(slots[0])] if len(slots) else None
