"""What the entries of the flat vector are to the user."""

from collections.abc import Iterable


class Layout:
    """A flat vector `x` that the user's functions take as it is."""

    def name(self, index: int) -> str:
        """One entry of the vector, as the user would write it."""
        return f"x[{index}]"

    def show(self, point: Iterable[float]) -> str:
        """A point with its name and in six digits, for a message."""
        return f"x = {[float(f'{x:.6g}') for x in point]}"
