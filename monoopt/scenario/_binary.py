"""Arrays in NumPy's and MATLAB's files. Sizes are checked first, and nothing is unpickled."""

import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from monoopt.errors import InputError, MonooptError, UnavailableError
from monoopt.scenario._limits import STORED_ENTRIES, check_entries

_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_binary(path: Path, key: str | None) -> NDArray[Any]:
    """The array named `key`, with its axes as NumPy or MATLAB showed them."""
    suffix = path.suffix.lower()
    try:
        return READERS[suffix](path, key)
    except MonooptError:
        raise
    except Exception as error:
        # On a damaged file these libraries raise nearly every kind of exception.
        reason = f"is not a readable {suffix} file ({str(error)[:200]}); save it again"
        raise InputError("", reason) from None


def _choose(key: str | None, names: Collection[str]) -> str:
    if not names:
        raise InputError("", "holds no arrays; save it again")
    if key is None and len(names) == 1:
        return next(iter(names))
    if key is None:
        raise InputError("", f"holds several arrays; set key to one of {', '.join(names)}")
    if key not in names:
        raise InputError("", "the key " + InputError.unknown("", key, names).reason)
    return key


def _read_npy(path: Path, key: str | None) -> NDArray[Any]:
    if key is not None:
        raise InputError("", "a .npy file holds one array without a name; remove key")
    with path.open("rb") as stream:
        return _read_npy_stream(stream)


def _read_npz(path: Path, key: str | None) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        with archive.open(members[_choose(key, members)]) as stream:
            return _read_npy_stream(stream)


def _read_npy_stream(stream: IO[bytes]) -> NDArray[Any]:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.kind not in "biufc":
        found = "Python objects, which are never unpickled" if dtype.hasobject else f"type {dtype}"
        raise InputError("", f"holds {found}; save a plain array of numbers")
    check_entries(shape, STORED_ENTRIES)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _read_mat(path: Path, key: str | None) -> NDArray[Any]:
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(str(path))[0] == 2:
        return _read_mat_hdf5(path, key)
    variables = {name: (shape, kind) for name, shape, kind in whosmat(str(path))}
    name = _choose(key, variables)
    shape, kind = variables[name]
    _check_matlab_class(name, kind, _MATLAB_NUMBERS)
    check_entries(shape, STORED_ENTRIES)
    array: Any = loadmat(str(path), variable_names=[name])[name]
    return np.asarray(array if isinstance(array, np.ndarray) else array.toarray())


def _read_mat_hdf5(path: Path, key: str | None) -> NDArray[Any]:
    try:
        import h5py
    except ImportError:
        raise UnavailableError(
            f"{path} is a MATLAB v7.3 file, which needs h5py; "
            'in the clone of monoopt, run: pip install ".[hdf5]"'
        ) from None
    with h5py.File(path, "r") as file:
        name = _choose(key, [name for name in file if not name.startswith("#")])
        node = file[name]
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
        kind = "sparse" if "MATLAB_sparse" in node.attrs else kind
        _check_matlab_class(name, kind, _MATLAB_NUMBERS - {"sparse"})
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        check_entries(node.shape[::-1], STORED_ENTRIES)
        is_complex = node.dtype.names == ("real", "imag")
        if (node.dtype["real"] if is_complex else node.dtype).kind not in "biufc":
            raise InputError("", f"{name} has type {node.dtype}; save a plain array of numbers")
        array = node[()]
    # MATLAB writes by columns, so HDF5 shows the axes in reverse.
    return np.asarray(array["real"] + 1j * array["imag"] if is_complex else array).T


def _check_matlab_class(name: str, kind: str, readable: Collection[str]) -> None:
    if kind not in readable:
        mends = {
            "struct": f"save its fields as variables: save(file, '-struct', '{name}')",
            "cell": f"save cat(3, {name}{{:}}) instead",
            "sparse": f"save full({name}) instead",
        }
        mend = mends.get(kind, "save a plain array of numbers")
        raise InputError("", f"{name} is of MATLAB's class {kind}; {mend}")


READERS: dict[str, Callable[[Path, str | None], NDArray[Any]]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".mat": _read_mat,
}
