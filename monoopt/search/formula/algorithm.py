"""The algorithm that the driver advances."""

from collections.abc import Generator
from contextlib import closing

import attrs

from monoopt.errors import InputError
from monoopt.result import Status
from monoopt.search.forms import TracedProblem
from monoopt.search.run import Algorithm, Run


@attrs.frozen
class Formula(Algorithm):
    """Trace the problem's functions, and search with the bounds that their operations give."""

    def search(self, run: Run) -> Generator[float, None, Status]:
        """See `Algorithm.search`."""
        from monoopt.search.formula.tree import KernelSearch  # It loads the kernel.

        if not isinstance(run.problem, TracedProblem):
            raise InputError("algorithm", "pass 'formula' to `solve`, which traces the problem")
        with closing(KernelSearch(run, run.problem.model)) as tree:
            while True:
                tree.advance()
                yield tree.bound
                if not tree.is_open:
                    return tree.give_up()
