"""Sweeps over scenarios and random draws, their results, and figures."""

from monoopt.studies.style import paper_figure

__all__ = ["paper_figure"]
