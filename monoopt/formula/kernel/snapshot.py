"""A copy of the box that a program's nodes hold, to come back to after a trial."""

from monoopt.formula.kernel.native import Arena, Reals
from monoopt.formula.kernel.node import Node
from monoopt.formula.kernel.program import Program
from monoopt.formula.kernel.sources import RowSource


class Snapshot:
    """Both limits of every node, its relaxed value, and the sources' memory."""

    _nodes: list[Node]
    _sources: list[RowSource]
    _numbers: Reals
    _arena: Arena

    def __init__(self, program: Program) -> None:
        self._nodes, self._sources, self._arena = program.nodes[:], program.sources, Arena()
        self._numbers = self._arena.reals(box_size(self._nodes, self._sources))

    def take(self) -> None:
        write_box(self._nodes, self._sources, self._numbers)

    def restore(self) -> None:
        read_box(self._nodes, self._sources, self._numbers)


def box_size(nodes: list[Node], sources: list[RowSource]) -> int:
    """How many numbers a box takes."""
    size: int = 3 * len(nodes)
    for source in sources:
        size += source.memory_size
    return size


def write_box(nodes: list[Node], sources: list[RowSource], numbers: Reals) -> None:
    """Copy a box from the nodes into an array."""
    place: int = 0
    for node in nodes:
        numbers[place], numbers[place + 1] = node.low, node.high
        numbers[place + 2] = node.relaxed
        place += 3
    for source in sources:
        for i in range(source.memory_size):
            numbers[place + i] = source.memory[i]
        place += source.memory_size


def read_box(nodes: list[Node], sources: list[RowSource], numbers: Reals) -> None:
    """Copy a box from an array into the nodes."""
    place: int = 0
    for node in nodes:
        node.low, node.high = numbers[place], numbers[place + 1]
        node.relaxed = numbers[place + 2]
        place += 3
    for source in sources:
        for i in range(source.memory_size):
            source.memory[i] = numbers[place + i]
        place += source.memory_size
