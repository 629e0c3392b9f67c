"""Telling the tables that any release has written from a user's files of the same name."""

import hashlib
import json
import re
from functools import partial
from itertools import chain
from typing import IO, Any, cast

from monoopt._files import Recogniser
from monoopt.studies.store.store import ABOUT, Store

# Limit: no header of ours has more bytes, and a user's file without lines is not read whole.
_MAX_HEADER_BYTES = 10**8

_RESULTS = rb"(.*,)?draw,status,value,bound,reason"
_SUMMARY = rb"(\w+,)*count,mean,low,high,bound,optimal,[\w,]*,missing(,assumed(,[\w,]*cut_short)?)?"
_CURVES = rb"\w+(?>,\w+,\w+_low\w*,\w+_high\w*,\w+_count)+([\w,]*_cut_short)?"
_CELLS = rb"[\w,]+,low\w*,high\w*,count([\w,]*,cut_short)?"
_DISTRIBUTIONS = rb"(?>(\w+)_\w*,\1_cdf,?)+([\w,]*_cut_short)?"
_CONVERGENCE = rb"iteration,value,bound,gap"
_QUOTED = re.compile(rb'"[^"]*"')
# SciPy's header. MATLAB's own has a comma after "MAT-file".
_MAT_HEADER = b"MATLAB 5.0 MAT-file Platform"


def _is_table(headers: tuple[bytes, ...], stream: IO[bytes]) -> bool:
    """Return whether a CSV file has one of `headers`, and a cell under each name in every row."""
    line = stream.readline(_MAX_HEADER_BYTES)
    if not any(re.fullmatch(header + rb"\n", line) for header in headers):
        return False
    commas = (_QUOTED.sub(b"", row).count(b",") for row in chain([line], stream))
    return len(set(commas)) == 1


def _is_provenance(text: str | bytes) -> bool:
    try:
        study = json.loads(text)
    except ValueError:
        return False
    return isinstance(study, dict) and study.keys() >= {"format", "environments", "axes", "draws"}


def is_our_mat(stream: IO[bytes]) -> bool:
    """Return whether a MATLAB file holds a sweep's export and nothing else."""
    from scipy.io import loadmat, whosmat

    if stream.read(len(_MAT_HEADER)) != _MAT_HEADER:
        return False
    file = cast(Any, stream)  # SciPy's type stubs allow only paths.
    try:
        if [name for name, *_ in whosmat(file)] != ["results", "design", "summary", "study"]:
            return False
        return _is_provenance(loadmat(file, variable_names=["study"])["study"].item())
    except Exception:  # SciPy has no one error for a file that it cannot read.
        return False


is_figure_table = partial(_is_table, (_CURVES, _CELLS, _DISTRIBUTIONS, _CONVERGENCE))

# What every sweep writes beside its store.
SWEEP_FILES: dict[str, Recogniser] = {
    "results.csv": partial(_is_table, (_RESULTS,)),
    "summary.csv": partial(_is_table, (_SUMMARY,)),
    "curves.csv": partial(_is_table, (_CURVES,)),
    ABOUT: lambda stream: _is_provenance(stream.read()),
}


def checksum(stream: IO[bytes]) -> str:
    return hashlib.file_digest(cast(Any, stream), "sha256").hexdigest()


def recogniser(store: Store, name: str) -> Recogniser:
    """Return what knows a sweep's file by its recorded checksum, or without one by its form."""
    if recorded := store.export_checksums(name):
        return lambda stream: checksum(stream) in recorded
    return SWEEP_FILES[name]
