"""Arrays within structs, cells and groups, in the files of MATLAB, Octave and HDF5."""

import struct
import zlib

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from monoopt import InputError
from monoopt.scenario import ComplexArray, PowerReadings, Scenario
from monoopt.scenario.arrays import matlab

F = np.array([[1 + 2j, 3, 4], [5, 6j, 7]])
VARIABLES = {
    "run": {"hop": {"F": F}, "name": "x"},
    "H": [F, 2 * F],
    "runs": ({"F": F}, {"F": 3 * F}),
    "ragged": [F, F.T],
    "cube": np.arange(12.0).reshape(2, 3, 2),
}


@pytest.fixture
def read(tmp_path):
    def read(file="a.mat", kind=ComplexArray, **keys):
        return Scenario({}, tmp_path).convert({"file": file, **keys}, kind, "key")

    return read


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py", reason="needs the hdf5 extra")


def save_7(path, variables):
    """A list is saved as a cell array, and a tuple as an array of structs."""

    def stored(value):
        if isinstance(value, list):
            return np.fromiter(value, object)
        if isinstance(value, tuple):
            return np.array([(entry["F"],) for entry in value], [("F", object)])
        return value

    scipy.io.savemat(
        path, {name: stored(it) for name, it in variables.items()}, do_compression=True
    )


def save_73(path, variables):
    h5py = pytest.importorskip("h5py", reason="needs the hdf5 extra")

    def references(values):
        pool = file.require_group("#refs#")
        items = [write(pool.create_group(str(len(pool))), "entry", value) for value in values]
        return np.array([[item.ref] for item in items], h5py.ref_dtype)

    def write(group, name, value):
        if isinstance(value, dict):
            kind, fields = "struct", group.create_group(name)
            for field, entry in value.items():
                write(fields, field, entry)
        elif isinstance(value, tuple):
            kind, group[f"{name}/F"] = "struct", references(entry["F"] for entry in value)
        elif isinstance(value, list):
            kind, group[name] = "cell", references(value)
        elif isinstance(value, str):
            kind, group[name] = "char", np.array([[ord(value)]], np.uint16)
        else:
            parts = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
            kind, group[name] = "double", parts
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_octave(path, variables):
    """As Octave 7's plain `save` writes."""

    def text(name, value):
        head = f"# name: {name}\n# type: "
        if isinstance(value, dict):
            fields = "".join(text(*field) for field in value.items())
            return f"{head}scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{fields}\n\n"
        if isinstance(value, tuple):
            field = text("F", [entry["F"] for entry in value])
            return f"{head}struct\n# ndims: 2\n 1 {len(value)}\n# length: 1\n{field}\n\n"
        if isinstance(value, list):
            cells = "".join(text("<cell-element>", entry) for entry in value)
            return f"{head}cell\n# rows: 1\n# columns: {len(value)}\n{cells}\n\n"
        if isinstance(value, str):
            return f"{head}sq_string\n# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
        if value.ndim > 2:
            entries = "".join(f" {entry:g}\n" for entry in value.ravel("F"))
            return f"{head}matrix\n# ndims: 3\n {' '.join(map(str, value.shape))}\n{entries}\n\n"
        rows = "\n".join("".join(f" ({z.real:g},{z.imag:g})" for z in row) for row in value)
        shape = "# rows: {}\n# columns: {}".format(*value.shape)
        return f"{head}complex matrix\n{shape}\n{rows}\n\n\n"

    path.write_text("# Created by Octave\n" + "".join(text(*it) for it in variables.items()))


@pytest.mark.parametrize("save", [save_7, save_73, save_octave])
def test_keys_reach_into_structs_and_cells(tmp_path, read, save):
    save(tmp_path / "a.mat", VARIABLES)
    for key, expected in {
        "run.hop.F": F,
        "run": F,
        "H{2}": 2 * F,
        "H{1, 2}": 2 * F,
        "H": [F, 2 * F],
        "runs(2).F": 3 * F,
        "runs.F": [F, 3 * F],
        "runs(:).F": [F, 3 * F],
        "ragged{2}": F.T,
        "cube": VARIABLES["cube"],
    }.items():
        assert_array_equal(read(key=key), expected, err_msg=key)
    assert_array_equal(read(key="H", draw_axis=0), F)
    for key, words in {
        None: "set key to one of .*run",
        "run.hop.G": r"'run\.hop\.G' is unknown.*choose from run\.hop\.F",
        "run.name": r"run\.name is text",
        "H{0}": "count from 1",
        "H{3}": r"shape \(1, 2\)",
        "ragged": r'differ in shape.*"ragged\{1\}"',
        "cube(1)": "with select",
    }.items():
        with pytest.raises(InputError, match=words):
            read(key=key)


def test_a_matrix_of_cells_keeps_its_axes(tmp_path, read):
    scipy.io.savemat(tmp_path / "a.mat", {"C": F.astype(object)})
    assert_array_equal(read(), F)
    assert read(key="C{2}") == read(key="C{2,1}") == 5


def element(code, data):
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def matrix(code, *elements):
    return element(14, element(6, struct.pack("<II", code, 0)) + b"".join(elements))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(("kind", "words"), [(b"string", "text"), (b"table", "2struct")])
def test_an_object_beside_the_array_does_no_harm(tmp_path, read, packed, kind, words):
    unnamed = matrix(9, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(2, b"\1"))
    note = matrix(17, element(1, b"note"), element(1, b"MCOS"), element(1, kind), unnamed)
    if packed:
        note = struct.pack("<II", 15, len(zlib.compress(note))) + zlib.compress(note)
    scipy.io.savemat(tmp_path / "a.mat", {"F": F})
    plain = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(plain[:128] + note + plain[128:] + unnamed)
    assert_array_equal(read(key="F"), F)
    with pytest.raises(InputError, match=f"note is .*{words}"):
        read(key="note")


def test_an_object_within_a_struct_does_no_harm(tmp_path, read):
    size = element(5, struct.pack("<ii", 1, 1))
    number = matrix(6, size, element(1, b""), element(9, struct.pack("<d", 0.5)))
    note = matrix(17, element(1, b""), element(1, b"MCOS"), element(1, b"string"), number)
    names = element(5, struct.pack("<i", 8)), element(1, b"note\0\0\0\0g".ljust(16, b"\0"))
    scipy.io.savemat(tmp_path / "a.mat", {})
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(matrix(2, size, element(1, b"run"), *names, note, number))
    assert read(key="run.g") == 0.5
    with pytest.raises(InputError, match=r"run\.note is an object"):
        read(key="run.note")


def test_a_struct_is_measured_before_it_is_unpacked(tmp_path, read, monkeypatch):
    save_7(tmp_path / "a.mat", {"run": {"F": np.zeros(10**6)}, "F": F})
    monkeypatch.setattr(matlab, "UNPACKED_BYTES", 10**6)
    assert_array_equal(read(key="F"), F)
    with pytest.raises(InputError, match="run unpacks to 8 MB, and the limit"):
        read(key="run.F")


REAL = "# name: {}\n# type: matrix\n# rows: 1\n# columns: 2\n {}\n\n\n"


@pytest.mark.parametrize("name", ["a.txt", "a.mat", "a"])
def test_two_variables_of_octave_are_not_joined(tmp_path, read, name):
    (tmp_path / name).write_text(REAL.format("F", "0.5 2") + REAL.format("g", "3 4"))
    assert_array_equal(read(name, key="g"), [3, 4])
    with pytest.raises(InputError, match="set key to one of F, g"):
        read(name)


@pytest.mark.parametrize(
    "content",
    [
        "# name: r\n# type: double_range\n# base, limit, increment\n1 5 1\n",
        "# name: D\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n1\n",
        REAL.format("F", "0.5"),
        "Octave-1-L\0\1\0\0\0F" + "\0" * 200,
    ],
)
def test_what_else_octave_saves_is_refused_with_the_mend(tmp_path, read, content):
    (tmp_path / "a.mat").write_text(content)
    with pytest.raises(InputError, match="save -v7"):
        read()


def test_plain_hdf5_keeps_its_axes(tmp_path, read, h5py):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/2.4GHz/F"], file["run/note"] = F, "text"
        file["parts"] = np.rec.fromarrays([F.real, F.imag], names="re,im")
        file["log"] = np.rec.fromarrays([[1.0, 2], [3.0, 4]], names="pin,pout")
        file["far"] = h5py.ExternalLink("b.h5", "F")
        file.create_dataset("huge", (10**6, 10**6), float, chunks=(1, 1))
        file.create_group("loop")["again"] = h5py.SoftLink("/loop")
    for key in ("run/2.4GHz/F", "/run/2.4GHz/F", "run", "parts"):
        assert_array_equal(read("a.h5", key=key), F, strict=True)
    assert_array_equal(read("a.h5", key="log/pout"), [3, 4])
    for key, words in {
        "run/F": "choose from run/2.4GHz, run/note",
        "run/note": "is text",
        "far": "in another file",
        "huge": "the limit",
        "loop": "the limit",
    }.items():
        with pytest.raises(InputError, match=words):
            read("a.h5", key=key)


def test_where_names_another_vector(tmp_path, read):
    save_7(tmp_path / "a.mat", {"log": {"MHz": [868.0, 915, 915] * np.ones(3), "p": F[0].real}})
    readings = read(kind=PowerReadings, key="log.p", where={"log.MHz": 915}, unit="W")
    assert_array_equal(readings.values, [3, 4])
    assert readings.places == ["entry 2", "entry 3"]
    with pytest.raises(InputError, match="choose from 868, 915"):
        read(key="log.p", where={"log.MHz": 900})


def test_packed_hdf5_is_unpacked(tmp_path, read, h5py):
    records = np.rec.fromarrays([[1, 2], [3, 4]], names="re,im")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for key, (stored, attributes) in {
            "both": (np.int16([10, 30000]), {"scale_factor": np.float32([0.1]), "add_offset": -2}),
            "shifted": (np.int8([100, 1]), {"add_offset": 100}),
            "unsigned": (np.int8([-1, 1]), {"ScaleFactor": 2, "_Unsigned": "true"}),
            "parts": (records, {"scale_factor": 0.5}),
            "gap": (np.int16([4, -999]), {"scale_factor": 0.5, "_FillValue": -999}),
            "text": ([1, 2], {"scale_factor": "half"}),
            "two": ([1, 2], {"scale_factor": [1, 2]}),
            "doubtful": (records, {"add_offset": 1}),
        }.items():
            file.create_dataset(key, data=stored).attrs.update(attributes)
    for key, expected in {
        "both": [-1, 2998],
        "shifted": [200, 101],
        "unsigned": [510, 2],
        "parts": [0.5 + 1.5j, 1 + 2j],
    }.items():
        assert_array_equal(read("a.h5", key=key), expected)
    assert read("a.h5", key="gap", select=[0]) == 2
    with pytest.raises(InputError, match="got nan"):
        read("a.h5", key="gap")
    for key in ("text", "two", "doubtful"):
        with pytest.raises(InputError, match="save the unpacked numbers"):
            read("a.h5", key=key)


def test_a_soft_link_must_stay_in_its_file(tmp_path, read, h5py):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["F"] = F
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["own"], file["run"] = F, h5py.ExternalLink("run.h5", "/")
        file["near"], file["far"] = h5py.SoftLink("/own"), h5py.SoftLink("/run/F")
    assert_array_equal(read("a.h5", key="near"), F)
    with pytest.raises(InputError, match="far is kept in another file"):
        read("a.h5", key="far")


def test_a_lazy_index_of_octave_is_one_variable(tmp_path, read):
    def matrix(name, row):
        return f"# name: {name}\n# type: matrix\n# rows: 1\n# columns: 2\n {row}\n\n\n"

    def lazy(name):
        return f"# name: {name}\n# type: lazy_index\n" + matrix("index_value", "2 1")

    cells = "# name: C\n# type: cell\n# rows: 1\n# columns: 3\n" + lazy("<cell-element>")
    cells += matrix("<cell-element>", "5 6") + matrix("<cell-element>", "7 8")
    (tmp_path / "a.txt").write_text(lazy("up") + lazy("down") + cells)
    assert_array_equal(read("a.txt", key="C{3}"), [7, 8])
    assert_array_equal(read("a.txt", key="down"), [2, 1])
