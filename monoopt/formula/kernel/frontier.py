"""The boxes that are still to be searched, best bound first."""

from heapq import heappop, heappush

from monoopt.formula.kernel.native import Arena, Reals, exported, inf
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.snapshot import box_size, read_box, write_box
from monoopt.formula.kernel.sources import RowSource
from monoopt.formula.kernel.warm import WarmStart, WarmStarts

_BYTES_PER_NUMBER = 8
_BYTES_PER_BOX = 96  # About what the object, its allocation and its place in the heap take.
_MOST_START_BYTES = 300_000_000  # Tuning: beyond this, further boxes start cold, and save room.


class Box:
    """Both limits of every node, its value in the parent's relaxation, and the sources' memory."""

    bound: float
    serial: int
    numbers: Reals
    start: WarmStart | None

    def __lt__(self, other: "Box") -> bool:
        # Of equal bounds take the newest, so that a search without an objective goes deep.
        if self.bound == other.bound:
            return self.serial > other.serial
        return self.bound > other.bound


class Frontier:
    """Stores boxes from a list of nodes, and loads them back into it."""

    _nodes: list[Node]
    _sources: list[RowSource]
    _starts: WarmStarts
    _start_bytes: int
    _size: int
    _heap: list[Box]
    _spare: list[Box]
    _serial: int
    _arena: Arena

    def __init__(self, nodes: list[Node], sources: list[RowSource], starts: WarmStarts) -> None:
        self._starts, self._start_bytes = starts, 0
        self._nodes, self._heap, self._spare, self._serial = nodes, [], [], 0
        self._sources, self._size, self._arena = sources, box_size(nodes, sources), Arena()

    @exported
    def nbytes(self) -> int:
        """The memory that the boxes take."""
        boxes = len(self._heap) + len(self._spare)
        return boxes * (_BYTES_PER_NUMBER * self._size + _BYTES_PER_BOX) + self._start_bytes

    def is_empty(self) -> bool:
        return len(self._heap) == 0

    def bound(self) -> float:
        """The best bound of any box."""
        if self.is_empty():
            return -inf
        box: Box = self._heap[0]
        return box.bound

    def store(self, bound: float) -> None:
        """Keep the box that the nodes hold."""
        if len(self._spare) == 0:
            box: Box = Box()
            box.numbers = self._arena.reals(self._size)
        else:
            box = self._spare.pop()
        self._serial += 1
        box.bound, box.serial = bound, self._serial
        box.start = self._starts.around_box() if self._start_bytes < _MOST_START_BYTES else None
        if box.start is not None:
            self._start_bytes += box.start.nbytes
        write_box(self._nodes, self._sources, box.numbers)
        heappush(self._heap, box)

    def load(self) -> float:
        """Move the best box into the nodes, and return its bound."""
        box: Box = heappop(self._heap)
        read_box(self._nodes, self._sources, box.numbers)
        if box.start is not None:
            self._start_bytes -= box.start.nbytes
            self._starts.keep_only(box.start)
            box.start = None
        self._spare.append(box)
        return box.bound
