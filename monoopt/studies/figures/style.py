"""The style and the class of our figures. Importing this module imports Matplotlib."""

import io
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from cycler import cycler
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from monoopt.studies.figures.seal import METADATA, sealed

# Dashes and markers tell curves apart in greyscale. The colours are Okabe and Ito's, and a grey.
_COLOURS = ["#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666"]
_DASHES = ["-", "--", "-.", ":", (0, (4, 1, 1, 1, 1, 1))]
_MARKERS = ["o", "s", "^", "v", "D", "x", "+", "*"]

# Matplotlib takes each letter from the first font that has it. It ships the first three itself.
# The rest are the usual fonts for Chinese, Japanese and Korean on Linux, macOS and Windows.
_FONTS = (
    *("STIXGeneral", "DejaVu Serif", "DejaVu Sans"),
    *("Noto Serif CJK SC", "Noto Serif CJK JP", "Noto Sans CJK SC", "Noto Sans CJK JP"),
    *("Droid Sans Fallback", "Songti SC", "Hiragino Sans", "AppleMyungjo", "Arial Unicode MS"),
    *("SimSun", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
)
_STYLE: dict[Any, Any] = {
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "pdf.fonttype": 42,  # Publishers refuse Matplotlib's default, Type 3.
    "ps.fonttype": 42,
    "pdf.use14corefonts": False,
    "svg.hashsalt": "monoopt",
    "text.usetex": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    # Forty styles, no two with the same dashes and marker, or the same colour and marker.
    "axes.prop_cycle": cycler(color=[_COLOURS[(at + at // 8) % 8] for at in range(40)])
    + cycler(marker=_MARKERS * len(_DASHES))
    + cycler(linestyle=_DASHES * len(_MARKERS)),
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
    "legend.framealpha": 1,  # EPS has no transparency.
    "savefig.dpi": 300,
    "savefig.bbox": "standard",
}


class PaperFigure(Figure):
    """A figure that keeps its style when it is saved later, and shows itself without pyplot."""

    def savefig(self, fname: Any, **settings: Any) -> None:
        # With the seal, a script that draws a file, adjusts it and saves it can run again.
        is_path = isinstance(fname, str | os.PathLike) and "format" not in settings
        metadata = METADATA.get(Path(fname).suffix.lower()) if is_path else None
        with styled():
            super().savefig(fname, **{"metadata": metadata, **settings})
        if metadata:
            Path(fname).write_bytes(sealed(Path(fname).read_bytes()))

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue(), {"width": round(150 * self.get_figwidth())}


def styled() -> AbstractContextManager[None]:
    """Return a context in which Matplotlib has our settings."""
    # Matplotlib would log each listed family that is not installed in the regular weight.
    installed = {font.name for font in fontManager.ttflist if font.weight in (400, "normal")}
    families: Any = {"font.family": [name for name in _FONTS if name in installed]}
    return rc_context(_STYLE | families)
