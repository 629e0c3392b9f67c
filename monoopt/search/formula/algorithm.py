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
        from monoopt.search.formula.tree import KernelSearch  # These load the kernel.
        from monoopt.search.formula.unlimited import OpenSearch

        if not isinstance(run.problem, TracedProblem):
            raise InputError("algorithm", "pass 'formula' to `solve`, which traces the problem")
        model, has_sets = run.problem.model, run.problem.normal or run.problem.conormal
        if model.is_open and not has_sets:
            return (yield from OpenSearch(run, model).steps())
        with closing(KernelSearch(run, model)) as tree:
            while True:
                tree.advance()
                yield tree.bound
                if not tree.is_open:
                    return tree.give_up()
