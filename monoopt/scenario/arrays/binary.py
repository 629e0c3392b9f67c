"""Opens a binary file of arrays by its suffix. NumPy's own formats are read here."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from monoopt.errors import InputError
from monoopt.scenario.arrays.trees import Group, Item, Numbers, Unreadable, find_array
from monoopt.scenario.files import readable, require

_HDF5_MARK = b"\x89HDF"


def read_binary(path: Path, is_whole: bool, key: str | None) -> tuple[NDArray[Any], str]:
    """Return the array at `key`, with its axes as its own program showed them, and its name."""
    suffix = path.suffix.lower()
    if suffix == ".npy" and key is not None:
        raise InputError("", "a .npy file holds one array without a name; remove key")
    mend = "save it again" + (", with save -v7" if suffix == ".mat" else "")
    with readable(f"{suffix} file", mend), READERS[suffix](path) as root:
        return find_array(root, key, is_whole)


@contextmanager
def _open_npy(path: Path) -> Iterator[Group]:
    yield Group(["the array"], lambda _: _npy_item(lambda: path.open("rb")))


@contextmanager
def _open_npz(path: Path) -> Iterator[Group]:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        yield Group(members, lambda name: _npy_item(partial(archive.open, members[name])))


def _npy_item(opened: Callable[[], IO[bytes]]) -> Item:
    def load() -> NDArray[Any]:
        with opened() as stream:
            return npy.read_array(stream, allow_pickle=False)

    with opened() as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return Unreadable("made of Python objects, which are never unpickled")
    return Numbers(shape, load) if dtype.kind in "biufc" else Unreadable(f"of type {dtype}")


@contextmanager
def _open_mat(path: Path) -> Iterator[Group]:
    from scipy.io.matlab import matfile_version

    from monoopt.scenario.arrays.matlab import open_matlab

    with path.open("rb") as stream:
        is_plain_hdf5 = stream.read(4) == _HDF5_MARK
    if is_plain_hdf5 or matfile_version(str(path))[0] == 2:
        with _open_hdf5(path, is_matlab=not is_plain_hdf5) as root:
            yield root
    else:
        yield open_matlab(path)


def _open_hdf5(path: Path, is_matlab: bool = False) -> AbstractContextManager[Group]:
    require("h5py", "hdf5", path)
    from monoopt.scenario.arrays.hdf5 import open_hdf5

    return open_hdf5(path, is_matlab)


READERS: dict[str, Callable[[Path], AbstractContextManager[Group]]] = {
    ".npy": _open_npy,
    ".npz": _open_npz,
    ".mat": _open_mat,
    ".h5": _open_hdf5,
    ".hdf5": _open_hdf5,
}
