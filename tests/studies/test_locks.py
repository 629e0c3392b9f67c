"""File systems without locks."""

import errno
import os

import numpy as np
import pytest
from studies.helpers import run, study, tables

from monoopt import InputError
from monoopt.scenario import RealMatrix, Scenario
from monoopt.studies import merge
from monoopt.studies.store.store import reading, writing


@pytest.mark.filterwarnings("ignore:the file system")
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_without_locks_a_sweep_runs_and_still_keeps_a_second_out(
    code, finished, tmp_path, monkeypatch
):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "lockf", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        merge(finished.folder, tmp_path)
    assert tables(tmp_path) == tables(finished.folder)
    with reading(tmp_path) as store, writing(tmp_path, store.manifest):
        assert (tmp_path / ".lock.lock").is_dir()
        with pytest.raises(InputError, match=r"without locks.*remove .*\.lock\.lock"):
            run(study(), tmp_path)
    assert run(study(), tmp_path).summary()[0].count == 20


def test_without_locks_a_matlab_file_is_read(tmp_path, monkeypatch):
    h5py, path = pytest.importorskip("h5py"), tmp_path / "F.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["F"] = np.eye(2)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    usual = h5py.File

    def lockless(*arguments, locking=None, **more):
        if locking is not False:
            raise OSError(errno.ENOLCK, "unable to lock file")
        return usual(*arguments, locking=locking, **more)

    monkeypatch.setattr(h5py, "File", lockless)
    assert Scenario({}).convert({"file": str(path)}, RealMatrix).tolist() == [[1, 0], [0, 1]]
