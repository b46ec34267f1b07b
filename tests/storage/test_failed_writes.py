"""A full disk, a limit on file size and a read-only place lose nothing."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import gltkit as glt
from gltkit._atomic import atomic_path

MODEL = glt.Model(activity=300)


def cells(n):
    return glt.tessellate(np.random.default_rng(0).random((n, 3)))


def halved(a, seed):
    return {"x": a / 2}


def mount(*arguments):
    return shutil.which("mount") and not subprocess.run(["mount", *arguments]).returncode


@pytest.fixture
def disk(tmp_path):
    """A file system of 1 MB."""
    if sys.platform != "linux" or not mount("-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path):
        pytest.skip("Mounting a small file system needs Linux and its superuser.")
    yield tmp_path
    subprocess.run(["umount", tmp_path], check=True)


@contextmanager
def full_disk(folder):
    with pytest.raises(OSError, match="No space"):
        (folder.parent / "filler").write_bytes(bytes(2**21))
    yield
    (folder.parent / "filler").unlink()


@contextmanager
def limited_size(folder):
    """As by `ulimit -f`."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(params=[full_disk, limited_size])
def place(request, tmp_path, capfd):  # With capfd, captured output starts in an empty file.
    """A folder, and a context in which writing to it fails."""
    folder = (request.getfixturevalue("disk") if request.param is full_disk else tmp_path) / "a"
    folder.mkdir()
    glt.simulate(MODEL, 10, seed=1)  # Compile beforehand.
    return folder, request.param(folder)


def test_save_names_the_path_and_keeps_the_old_file(place):
    (folder, failing), old, new = place, cells(10), cells(3000)
    glt.save(old, path := folder / "cells.nc")
    with failing, pytest.raises(OSError) as caught:
        glt.save(new, path)
    assert caught.type is OSError and caught.value.filename == str(path)
    assert caught.value.errno in (errno.ENOSPC, errno.EFBIG)
    assert glt.load(path).identical(old) and list(folder.iterdir()) == [path]


def test_a_run_goes_on_without_its_checkpoint(place):
    folder, failing = place
    with failing, pytest.warns(UserWarning, match=r"checkpoint could not be written.*run\.nc"):
        run = glt.simulate(MODEL, 500, seed=1, checkpoint=folder / "run.nc", progress=False)
    assert run.identical(glt.simulate(MODEL, 500, seed=1)) and not list(folder.iterdir())


def test_an_unfinished_run_that_cannot_be_put_aside_is_not_overwritten(place):
    folder, failing = place
    old = glt.simulate(MODEL, 10, seed=1)
    old.attrs["stop_reason"] = "checkpoint"
    glt.save(old, path := folder / "run.nc")
    with failing, pytest.warns(UserWarning, match="could not be put aside"):
        assert glt.simulate(MODEL, 20, checkpoint=path, progress=False).attrs["steps"] == 20
    assert glt.load(path).identical(old)


def test_a_study_returns_what_it_cannot_keep(place):
    folder, failing = place
    glt.study(halved, {"a": [1]}, folder=folder)
    with failing, pytest.warns(UserWarning, match="could not be kept"):
        found = glt.study(halved, {"a": [1, 2]}, folder=folder, progress=False)
    assert found.x.values.ravel().tolist() == [0.5, 1]


@pytest.mark.filterwarnings("error")
def test_a_finished_study_opens_on_a_read_only_disk(disk):
    found = glt.study(halved, {"a": [1, 2]}, folder=disk)
    (disk / "study.json").unlink()  # So that there is something to write.
    assert mount("-o", "remount,ro", disk)
    assert glt.study(halved, {"a": [1, 2]}, folder=disk, seed=found.attrs["seed"]).identical(found)
    with pytest.raises(OSError, match=r"Read-only.*a\.nc"):
        glt.save(found, disk / "a.nc")


def test_opening_a_finished_study_writes_nothing(tmp_path):
    found = glt.study(halved, {"a": [1, 2]}, folder=tmp_path)
    os.utime(tmp_path, ns=(0, 0))
    assert glt.study(halved, {"a": [1, 2]}, folder=tmp_path).identical(found)
    assert tmp_path.stat().st_mtime_ns == 0


def test_a_read_only_file_is_not_replaced(tmp_path):
    glt.save(old := cells(10), path := tmp_path / "cells.nc")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only.*cells\.nc"):
        glt.save(cells(20), path)
    with pytest.warns(UserWarning, match="read-only"):
        glt.simulate(MODEL, 10, checkpoint=path)
    assert glt.load(path).identical(old)


def test_an_error_names_the_file_that_it_is_about(tmp_path):
    with pytest.raises(OSError) as caught, atomic_path(tmp_path / "a"), atomic_path(tmp_path / "b"):
        raise OSError(errno.ENOSPC, "")
    assert caught.value.filename == str(tmp_path / "b") and not list(tmp_path.iterdir())
