"""Arrays from NumPy's and MATLAB's files, and the options that choose a part of them."""

import pickle
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from monoopt import InputError, UnavailableError
from monoopt.scenario import ComplexArray, ComplexMatrix, ComplexVector, Scenario, sources

CUBE = np.arange(24).reshape(2, 3, 4) * (1 + 2j)


def save_mat_73(path, **arrays):
    """The layout of MATLAB's -v7.3: a 512-byte header, reversed axes, fields real and imag."""
    h5py = pytest.importorskip("h5py", reason="needs the hdf5 extra")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npz": np.savez_compressed,
    "a.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": save_mat_73,
}


@pytest.fixture
def read(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)

    def read(file="cube.npy", kind=ComplexArray, draw=0, **options):
        return Scenario({}, tmp_path, draw=draw).convert({"file": file, **options}, kind, "key")

    return read


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_keeps_the_axes(tmp_path, read, name):
    WRITERS[name](tmp_path / name, H=CUBE, square=CUBE[0, :, :3], g=CUBE[0, :1])
    assert_array_equal(read(name, key="H"), CUBE, strict=True)
    assert_array_equal(read(name, key="square"), CUBE[0, :, :3], strict=True)
    assert_array_equal(read(name, ComplexVector, key="g"), CUBE[0, 0], strict=True)
    with pytest.raises(InputError, match=r"'f' is unknown.*choose from H, "):
        read(name, key="f")
    with pytest.raises(InputError, match="set key to one of H, "):
        read(name)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_with_one_array_needs_no_key(tmp_path, read, name):
    WRITERS[name](tmp_path / name, H=CUBE)
    assert_array_equal(read(name), CUBE)


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_files_are_refused(tmp_path, read, name):
    path = tmp_path / name
    WRITERS[name](path, H=CUBE)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="not a readable"):
        read(name)


def test_v73_without_h5py_gives_the_install_command(tmp_path, read, monkeypatch):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(UnavailableError, match=r'pip install ".\[hdf5\]"'):
        read("a.mat")


def test_matlab_classes(tmp_path, read):
    variables = {"S": scipy.sparse.eye(2).tocsc(), "s": {"H": CUBE}, "text": "abc"}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    assert_array_equal(read("a.mat", key="S"), np.eye(2))
    assert_array_equal(read("a.mat", key="s"), CUBE)
    with pytest.raises(InputError, match="class char"):
        read("a.mat", key="text")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "raw.npy", "a.pkl"])
def test_nothing_is_unpickled(tmp_path, read, name):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "a.npy", np.array([trap]))
    np.savez(tmp_path / "a.npz", H=np.array([trap]))
    for raw in ("raw.npy", "a.pkl"):
        (tmp_path / raw).write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError):
        read(name)
    assert not trap.path.exists()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"select": [1, ":", ":"]}, CUBE[1]),
        ({"select": [-1, "1:", "::2"]}, CUBE[-1, 1:, ::2]),
        ({"select": [0, [2, 0], [1, 3]]}, CUBE[0][np.ix_([2, 0], [1, 3])]),
        ({"select": [1, ":", ":"], "transpose": True}, CUBE[1].T),
        ({"select": [1, ":", ":"], "conjugate": True}, CUBE[1].conj()),
        ({"draw_axis": 2, "draw": 3}, CUBE[:, :, 3]),
        ({"draw_axis": -1, "draw": 1, "select": [":", ":", "2:"]}, CUBE[:, :, 3]),
    ],
)
def test_choosing_a_part(read, options, expected):
    assert_array_equal(read(kind=ComplexMatrix, **options), expected, strict=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, r"key: has shape \(2, 3, 4\).*matrix.*select"),
        ({"select": [0]}, r"key\.select: has 1 entries.*\(2, 3, 4\)"),
        ({"select": [2, ":", ":"]}, r"key\.select\[0\]: got 2.*from 0 to 1"),
        ({"select": [0, "1:4", ":"]}, r"key\.select\[1\]"),
        ({"select": [0, "2:2", ":"]}, r"key\.select\[1\]"),
        ({"draw_axis": 3}, r"key\.draw_axis: got 3"),
        ({"draw_axis": 0, "draw": 2}, "holds 2 draws"),
        ({"transposed": True}, "did you mean 'transpose'"),
        ({"key": "H"}, "remove key"),
        ({"skip_rows": 1}, "for text files"),
        ({"file": "absent.npy"}, "no such file"),
        ({"file": "."}, "not an ordinary file"),
    ],
)
def test_a_wrong_choice_says_what_was_found(read, options, words):
    with pytest.raises(InputError, match=words):
        read(kind=ComplexMatrix, **options)


def test_paths_start_from_the_scenario(tmp_path, monkeypatch):
    (tmp_path / "study/data").mkdir(parents=True)
    np.save(tmp_path / "study/data/a.npy", CUBE)
    (tmp_path / "study/s.toml").write_text(r"H = [{ file = 'data\a.npy', draw_axis = 1 }]")
    monkeypatch.chdir(tmp_path)
    scenario = Scenario.from_file("study/s.toml")
    monkeypatch.chdir(tmp_path / "study/data")
    assert scenario.files() == (tmp_path / "study/data/a.npy",)
    assert scenario.count_draws() == 3


def test_python_may_give_a_path_object(tmp_path):
    np.save(tmp_path / "a.npy", CUBE)
    scenario = Scenario({"H": {"file": tmp_path / "a.npy"}})
    assert scenario.files() == (tmp_path / "a.npy",)
    assert_array_equal(scenario.convert(scenario.data["H"], ComplexArray), CUBE)


def test_files_must_agree_on_their_draws(tmp_path):
    np.save(tmp_path / "a.npy", CUBE)
    data = {name: {"file": "a.npy", "draw_axis": axis} for axis, name in enumerate("fg")}
    with pytest.raises(InputError, match="2 in f, 3 in g"):
        Scenario(data, tmp_path).count_draws()
    assert Scenario({"f": {"file": "a.npy"}}, tmp_path).count_draws() is None


def test_a_file_is_read_once_until_it_changes(tmp_path, read, monkeypatch):
    calls, read_binary = [], sources.read_binary
    monkeypatch.setattr(sources, "read_binary", lambda *it: calls.append(it) or read_binary(*it))
    for draw in range(4):
        read(draw_axis=2, draw=draw)
    assert len(calls) == 1
    np.save(tmp_path / "cube.npy", [5.0, 6.0])
    assert_array_equal(read(), [5, 6])
