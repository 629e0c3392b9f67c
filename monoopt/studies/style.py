"""Figures that can go into a two-column paper as they are."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monoopt.errors import InputError, UnavailableError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without a date, the same numbers give the same file.
_METADATA: dict[str, dict[str, Any]] = {".pdf": {"CreationDate": None}, ".png": {}}

# Dashes and markers tell curves apart in greyscale. The colours are Okabe and Ito's, and a grey.
_COLOURS = ["#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666"]
_DASHES = ["-", "--", "-.", ":", (0, (4, 1, 1, 1, 1, 1))]
_MARKERS = ["o", "s", "^", "v", "D", "x", "+", "*"]

_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "pdf.fonttype": 42,  # Publishers refuse Matplotlib's default, Type 3.
    "pdf.use14corefonts": False,
    "text.usetex": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "markers.fillstyle": "none",
    "legend.handlelength": 2.8,
    "legend.fancybox": False,
    "legend.edgecolor": "0.8",
    "legend.framealpha": 0.9,
    "savefig.dpi": 300,
    "savefig.bbox": "standard",
}


@contextmanager
def paper_figure(
    *paths: str | PathLike[str], width: float = 3.5, height: float = 2.6
) -> Iterator["Figure"]:
    """An empty Matplotlib figure, saved to each of `paths` at the end of the `with` block.

    It has 9-point type, embedded fonts and curves that differ in greyscale. It needs no screen,
    and Matplotlib's settings are as before afterwards.

    Args:
        paths: Files that end in `.pdf` or `.png`.
        width: Inches. The default is one IEEE column.
        height: Inches.
    """
    files = [Path(path) for path in paths]
    if not files:
        raise InputError("paths", "give at least one file name that ends in .pdf or .png")
    for file in files:
        if file.suffix.lower() not in _METADATA:
            raise InputError(str(file), "give a file name that ends in .pdf or .png")
    try:
        from matplotlib import rc_context
        from matplotlib.figure import Figure
    except ImportError as error:
        raise UnavailableError(
            'plots need Matplotlib: run pip install ".[plot]" in your clone of monoopt'
        ) from error
    with rc_context(_STYLE | {"axes.prop_cycle": _curve_styles()}):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        for file in files:
            _save(figure, file)


def axis_title(name: str, unit: str) -> str:
    return literal(name[:1].upper() + name[1:] + (f" ({unit})" if unit else ""))


def literal(text: str) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _curve_styles() -> Any:
    """Forty styles, no two with the same dashes and marker."""
    from cycler import cycler

    return (
        cycler(color=_COLOURS * len(_DASHES))
        + cycler(marker=_MARKERS * len(_DASHES))
        + cycler(linestyle=_DASHES * len(_MARKERS))
    )


def _save(figure: "Figure", file: Path) -> None:
    try:
        # Drawn in memory first, so that a bad label cannot ruin an earlier picture.
        picture, suffix = io.BytesIO(), file.suffix.lower()
        figure.savefig(picture, format=suffix[1:], metadata=_METADATA[suffix])
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(picture.getvalue())
    except ValueError as error:
        raise InputError(str(file), f"cannot be drawn: {' '.join(str(error).split())}") from error
    except OSError as error:
        raise InputError(str(file), f"cannot be written: {error.strerror}") from error
