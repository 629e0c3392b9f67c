"""Commands replace only what monoopt wrote, unless they are forced, and never through a link."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from scipy.io import loadmat, savemat
from studies.helpers import run, study, sweep_arguments, tables

from monoopt import InputError, Progress, Result, Status
from monoopt.scenario.records import make_record
from monoopt.studies import SweepResults, merge, paper_figure

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
TABLES = ["results.csv", "summary.csv", "curves.csv", "study.json"]
MINE = "my own work\n"


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    """A copy of the finished sweep, as `out` in the working folder."""
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(finished.folder, Path("out"))


@pytest.fixture
def result(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    monkeypatch.chdir(tmp_path)
    history = [Progress(0, 0, 1, 3), Progress(1, 0, 2, 2)]
    solved = Result(status=Status.OPTIMAL, x=None, value=2, bound=2, history=history)
    Path("paper.json").write_text(json.dumps(make_record(solved, {})))
    return "paper.json"


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_users_table_stops_a_sweep_before_it_changes_anything(name, is_edited, folder, finished):
    mine = (folder / name).read_text() * is_edited + MINE
    (folder / name).write_text(mine)
    with pytest.raises(InputError, match=f"{name}.*--force"):
        run(study(21), folder, extend=True)
    with pytest.raises(InputError, match=f"{name}.*--force"):
        merge(folder, folder)
    assert ((folder / name).read_text(), len(list(SweepResults(folder).rows()))) == (mine, 120)
    merge(folder, folder, force=True)
    assert tables(folder) == tables(finished.folder)


@pytest.mark.parametrize("name", TABLES[:3])
def test_a_table_with_one_changed_cell_is_the_users(name, folder):
    header, rows = (folder / name).read_bytes().split(b"\n", 1)
    mine = header + b"\n9" + rows
    for _ in range(2):  # Nor does it become ours by having been replaced once.
        (folder / name).write_bytes(mine)
        with pytest.raises(InputError, match=f"{name}.*--force"):
            merge(folder, folder)
        assert (folder / name).read_bytes() == mine
        merge(folder, folder, force=True)
        merge(folder, folder)


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_table_is_still_ours_after_a_stop_while_it_is_replaced(is_replaced, folder, monkeypatch):
    replace = Path.replace

    def stop(draft, file):
        if is_replaced or file.name != "results.csv":
            replace(draft, file)
        if file.name == "results.csv":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stop)
        with pytest.raises(KeyboardInterrupt):
            run(study(21), folder, extend=True)
    merge(folder, folder)
    assert len((folder / "results.csv").read_text().splitlines()) == 127


@posix
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("target", ["notes.txt", "absent.txt"])
def test_no_table_is_written_through_a_link(name, target, folder):
    Path("notes.txt").write_text(MINE)
    (folder / name).unlink()
    (folder / name).symlink_to(f"../{target}")
    with pytest.raises(InputError, match="is a link"):
        merge(folder, folder)
    merge(folder, folder, force=True)
    assert not (folder / name).is_symlink()
    assert (Path("notes.txt").read_text(), Path("absent.txt").exists()) == (MINE, False)


@posix
@pytest.mark.parametrize("name", ["sweep.sqlite", ".lock"])
def test_no_store_is_made_through_a_link(name, finished, tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / name).symlink_to("../elsewhere")
    with pytest.raises(InputError, match="is a link"):
        merge(finished.folder, tmp_path / "new", force=True)
    assert not (tmp_path / "elsewhere").exists()


def test_a_users_matlab_file_is_kept_unless_forced(folder, command):
    savemat(folder / "results.mat", {"results": 1, "design": 2, "summary": 3, "study": "mine"})
    words = sweep_arguments(study(), folder, "--workers=1")
    assert command(*words)[0] == 0
    assert command(*words, "--mat")[0] == 2
    with pytest.raises(InputError, match="force=True"):
        SweepResults(folder).save_mat(folder / "results.mat")
    assert loadmat(folder / "results.mat")["study"].item() == "mine"
    assert command(*words, "--mat", "--force")[0] == 0
    SweepResults(folder).save_mat(folder / "results.mat")
    assert json.loads(loadmat(folder / "results.mat")["study"].item())["seed"] == 7


@pytest.mark.parametrize(
    ("name", "flags"), [("paper.pdf", []), ("g.csv", ["--out=a.png", "--out=g.csv"])]
)
def test_a_plot_keeps_a_users_file_unless_forced(name, flags, result, command):
    Path(name).write_text(MINE)
    code, _, errors = command("plot", result, *flags)
    assert (code, "--force" in errors, Path(name).read_text()) == (2, True, MINE)
    assert sorted(map(str, Path().iterdir())) == sorted([name, result])
    assert command("plot", result, *flags, "--force")[0] == 0
    assert Path(name).read_bytes() != MINE.encode()


@pytest.mark.parametrize("name", ["a.pdf", "a.png", "a.svg", "a.eps"])
def test_our_picture_is_replaced_until_someone_changes_it(name, result):
    for width in (1, 2):
        with paper_figure(name, width=width, height=1) as figure:
            pass
        figure.savefig(name, dpi=50)
    retouched = Path(name).read_bytes() + b"% a note"
    Path(name).write_bytes(retouched)
    with pytest.raises(InputError, match="is kept"), paper_figure(name):
        pass
    assert Path(name).read_bytes() == retouched


def test_a_sealed_png_is_sound(result):
    from PIL import Image

    with paper_figure("a.png", width=1, height=1):
        pass
    with Image.open("a.png") as picture:
        picture.verify()
        assert picture.info["Software"].startswith("monoopt")


@pytest.mark.parametrize("name", ["out/mine.png", "out/mine.pdf", "mine.png"])
def test_a_users_picture_is_kept_whatever_its_style_and_place(name, result, folder):
    from matplotlib.figure import Figure

    shutil.copy(folder / "curves.csv", "mine.csv")
    Figure(figsize=(3.5, 1)).savefig(name, dpi=300, metadata={"CreationDate": None})
    with pytest.raises(InputError, match="is kept"), paper_figure(name):
        pass


@posix
def test_a_plot_writes_through_no_link(result, command):
    Path("notes.txt").write_text(MINE)
    Path("paper.pdf").symlink_to("notes.txt")
    Path("paper.csv").symlink_to("absent.txt")
    assert "is a link" in command("plot", result)[2]
    assert "paper.figure.csv" in command("plot", result, "--force")[1]
    assert (Path("notes.txt").read_text(), Path("absent.txt").exists()) == (MINE, False)


@pytest.mark.parametrize("name", ["feasible-set.png", "feasible-set.csv"])
def test_the_papers_figures_keep_a_users_file(name, result, command):
    Path(name).write_text(MINE)
    assert command("figures", "--only=feasible-set", "--out=.")[0] == 2
    assert sorted(map(str, Path().iterdir())) == [name, result]
    assert Path(name).read_text() == MINE
