"""The steps that look for structure, in their order."""

from monoopt.formula.loading import kernel


def restructure(program: kernel.Program, has_sets: bool) -> kernel.Program:
    """The program that the tree should search: a better one that stands for this, or itself.

    With sets, whose cuts may later limit any variable, none may be hidden or turned.
    """
    return program
