"""Making a figure, and saving it as pictures with a CSV file of its numbers beside them."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING

from monoopt._files import check_replaceable, is_replaceable, replacing, unwritable
from monoopt.errors import InputError, UnavailableError
from monoopt.studies.figures.seal import MAX_BYTES, METADATA, is_sealed, sealed
from monoopt.studies.report.ownership import is_figure_table
from monoopt.studies.report.tables import Cell, write_csv
from monoopt.studies.store.store import EXPORTS, STORE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def paper_figure(
    *paths: str | PathLike[str], width: float = 3.5, height: float = 2.6, force: bool = False
) -> Iterator["Figure"]:
    """An empty Matplotlib figure, saved to each of `paths` at the end of the `with` block.

    It has 9-point type, embedded fonts and curves that differ in greyscale. It needs no screen,
    shows inline in a notebook, and Matplotlib's settings are as before afterwards.

    Args:
        paths: Files that end in `.pdf`, `.png`, `.svg` or `.eps`.
        width: Inches. The default is one IEEE column.
        height: Inches.
        force: Whether to replace links, and files that monoopt did not draw.
    """
    files = [Path(path) for path in paths]
    for file in files:
        if file.suffix.lower() not in METADATA:
            raise InputError(str(file), "give a file name that ends in .svg, .eps, .pdf or .png")
        if not force:
            check_replaceable(file, _is_our_picture)
    try:
        from monoopt.studies.figures.style import PaperFigure, styled
    except ImportError as error:
        raise UnavailableError(
            'plots need Matplotlib: run pip install ".[plot]" in your clone of monoopt'
        ) from error
    with styled():
        figure = PaperFigure(figsize=(width, height), layout="constrained")
        yield figure
        for file in files:
            _save(figure, file, force)


def axis_title(name: str, unit: str) -> str:
    return literal(name[:1].upper() + name[1:] + (f" ({unit})" if unit else ""))


def literal(text: str) -> str:
    """Return `text` with its dollar signs escaped, which Matplotlib would read as mathematics."""
    return text.replace("$", r"\$")


@contextmanager
def drawable(field: str) -> Iterator[None]:
    """Make an `InputError` of mathematics that Matplotlib cannot read."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(field, f"cannot be drawn: {' '.join(str(error).split())}") from error


def make_parent(file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(file, error) from error


def _save(figure: "Figure", file: Path, force: bool) -> None:
    stream, suffix = io.BytesIO(), file.suffix.lower()
    with drawable(str(file)):
        figure.savefig(stream, format=suffix[1:], metadata=METADATA[suffix])
    picture = stream.getvalue()
    if suffix == ".eps":
        picture = re.sub(rb"%%CreationDate: .*\n", b"", picture, count=1)
    make_parent(file)
    with replacing(file, is_ours=_is_our_picture, force=force) as draft:
        draft.write(sealed(picture))


@contextmanager
def tabulated_figure(
    paths: Iterable[str | PathLike[str]],
    table: Iterable[Sequence[Cell]],
    height: float,
    force: bool,
) -> Iterator["Figure"]:
    """Yield a `paper_figure`, and write `table` too. A path may itself end in `.csv`."""
    files = list(map(Path, paths))
    for file in filter(_is_of_a_sweep, files):
        raise InputError(str(file), "is one of the sweep's own tables; choose another name")
    for file in () if force else filter(_is_table, files):
        check_replaceable(file, is_figure_table)
    pictures = [file for file in files if not _is_table(file)]
    with paper_figure(*pictures, height=height, force=force) as figure, drawable("a label"):
        yield figure
    rows = list(table)
    for file in table_files(files):
        make_parent(file)
        write_csv(file, rows, is_figure_table, force)


def table_files(files: Sequence[Path]) -> list[Path]:
    """Return the files for the numbers: the CSV files named, or else one beside each picture."""
    return list(dict.fromkeys(filter(_is_table, files)) or dict.fromkeys(map(_beside, files)))


def _beside(picture: Path) -> Path:
    """Return the picture's name with `.csv`, or `.figure.csv` if that name is not ours to use."""
    file = picture.with_suffix(".csv")
    while _is_of_a_sweep(file) or not is_replaceable(file, is_figure_table):
        file = file.with_suffix(".figure.csv")
    return file


def _is_table(file: Path) -> bool:
    return file.suffix.lower() == ".csv"


def _is_of_a_sweep(file: Path) -> bool:
    return file.name.lower() in EXPORTS and file.with_name(STORE).exists()


def _is_our_picture(stream: IO[bytes]) -> bool:
    return is_sealed(stream.read(MAX_BYTES))
