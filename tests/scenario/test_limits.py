"""Input past a stated limit is refused before it takes much memory."""

import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from monoopt import InputError
from monoopt.scenario import ComplexArray, Scenario, limits


def refuse(call, megabytes=50):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            call()
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def read(path, **options):
    return Scenario({}, path.parent).convert({"file": path.name, **options}, ComplexArray)


@pytest.mark.parametrize(
    ("name", "size"), [("a.toml", limits.DOCUMENT_BYTES), ("a.csv", limits.TABLE_BYTES)]
)
def test_file_size(tmp_path, name, size):
    path = tmp_path / name
    with path.open("wb") as file:
        file.truncate(size + 1)
    refuse(lambda: Scenario.from_file(path) if name == "a.toml" else read(path), megabytes=1)


@pytest.mark.parametrize("depth", [limits.NESTING + 2, 50_000])
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("a.json", lambda depth: '{"a":' + "[" * depth + "]" * depth + "}"),
        ("a.json", lambda depth: '{"a":' * depth + "1" + "}" * depth),
        ("a.toml", lambda depth: "a = " + "[" * depth + "]" * depth),
        ("a.toml", lambda depth: "a." * depth + "a = 1"),
        ("a.toml", lambda depth: "[" + '"a" . ' * depth + "a]"),
        ("a.toml", lambda depth: "a = {" + "a." * depth + "a = 1}"),
    ],
)
def test_nesting(tmp_path, name, make, depth):
    (tmp_path / name).write_text(make(depth))
    refuse(lambda: Scenario.from_file(tmp_path / name))


def test_a_small_file_that_declares_a_huge_array(tmp_path):
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "H.npy")
    scipy.io.savemat(tmp_path / "a.mat", {"H": scipy.sparse.csc_array((10**6, 10**3))})
    for name in ("a.npy", "a.npz", "a.mat"):
        refuse(lambda name=name: read(tmp_path / name))


@pytest.mark.parametrize(("depth", "cells"), [(0, 990_000), (0, 2 * 10**6), (2, 2 * 10**6)])
def test_a_small_file_that_declares_millions_of_cells(tmp_path, depth, cells):
    def cell_array(count, content):
        head = struct.pack("<IIIIIIiiHH4s", 6, 8, 1, 0, 5, 8, 1, count, 1, 1, b"F")
        return struct.pack("<II", 14, len(head) + len(content)) + head + content

    variable = cell_array(cells, struct.pack("<II", 14, 0) * cells)
    for _ in range(depth):
        variable = cell_array(1, variable)
    packed = zlib.compress(variable, 1)
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
    (tmp_path / "a.mat").write_bytes(header + packed)
    refuse(lambda: read(tmp_path / "a.mat"))


def test_a_small_file_that_declares_millions_of_chunks(tmp_path):
    h5py = pytest.importorskip("h5py", reason="needs the hdf5 extra")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("F", (2000, 2000), "f8", chunks=(1, 1))
    refuse(lambda: read(tmp_path / "a.h5"))


def test_an_array_too_large_for_one_solve_is_not_loaded(tmp_path):
    h5py = pytest.importorskip("h5py", reason="needs the hdf5 extra")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("F", (7000, 7000), "c16", chunks=(1000, 1000))
    refuse(lambda: read(tmp_path / "a.h5"))


def test_a_selection_that_repeats_entries(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 2, 2)))
    refuse(lambda: read(tmp_path / "a.npy", select=[[0] * 1000] * 3))


@pytest.mark.parametrize("cell", ["1.5,", "1.5 ", "1.5\n"])
def test_cells_of_a_table(tmp_path, cell):
    (tmp_path / "a.csv").write_text(cell * (limits.TABLE_CELLS + 2))
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path / "a.csv")
