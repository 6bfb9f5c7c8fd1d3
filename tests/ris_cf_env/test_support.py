"""Files, locks and hints, with stand-ins for what other systems are documented to do."""

import builtins
import errno
import fcntl
import os
import re
import tempfile
import time
import tomllib
from importlib import import_module, metadata
from pathlib import Path
from types import SimpleNamespace

import pytest

from ris_cf_env.support import extras, files
from tests.support import ROOT


def test_a_write_outwaits_a_reader_on_windows(tmp_path, monkeypatch):
    real, refusals = os.replace, [5, 32]

    def replace(source, target):
        if refusals:
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = refusals.pop()
            raise error
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    files.write_bytes(tmp_path / "a", b"new")
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0, 0))
    refusals += [32] * 3
    with pytest.raises(PermissionError, match=re.escape(str(tmp_path / "a"))):
        files.write_bytes(tmp_path / "a", b"newer")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


@pytest.mark.parametrize("supported", [True, False])
def test_a_write_reaches_the_drive_on_macos(tmp_path, monkeypatch, supported):
    calls = []

    def control(descriptor, command):
        if not supported:
            raise OSError(errno.ENOTSUP, "a network share")
        calls.append((command, os.fstat(descriptor).st_size))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append(("fsync", os.fstat(descriptor).st_size)))
    files.write_bytes(tmp_path / "a", b"new")
    assert calls == [(51 if supported else "fsync", 3)]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_stale_lock_is_named(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with files.sole_writer(tmp_path):
        held = list(tmp_path.iterdir())
    for path in held:  # as a job that was killed elsewhere leaves them
        path.write_text("4242\nanother-host\n")
    with pytest.raises(RuntimeError, match="another process") as refusal, files.sole_writer(tmp_path):
        pass
    Path(str(refusal.value).rpartition("remove ")[2]).unlink()
    with files.sole_writer(tmp_path):
        assert files.visible_names(tmp_path) == []


def test_a_protected_folder_is_refused_at_once_on_windows(tmp_path, monkeypatch):
    """There `os.access` calls it writable, so `tempfile` takes each refusal for a clash of names."""
    attempts = []

    def refuse(path, *_, **__):
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse}))
        patch.setattr(tempfile, "TMP_MAX", 100)
        patch.setattr(builtins, "open", refuse)
        with pytest.raises(OSError, match="cannot write into the folder") as refusal:
            files.check_writable(tmp_path)
        with pytest.raises(PermissionError):
            files.has_locks(tmp_path)
    assert (len(attempts), "Access is denied" in str(refusal.value)) == (2, True)


def test_partial_files_go_once_nobody_can_be_writing_them(tmp_path):
    old_file, old_folder, fresh = (tmp_path / f".{name}.0123abcd.partial" for name in "abc")
    users = tmp_path / ".notes.partial"
    old_folder.mkdir()
    for path in (old_file, old_folder / "data", fresh, users):
        path.touch()
    for path in (old_file, old_folder, users):
        os.utime(path, (0, time.time() - 25 * 3600))
    files.check_writable(tmp_path)
    assert set(tmp_path.iterdir()) == {fresh, users}
    with files.atomic(tmp_path / "open") as file:
        left = Path(file.name)
    left.touch()  # as if its writer had been killed
    with files.sole_writer(tmp_path):
        assert list(tmp_path.glob("*.partial")) == [users]


@pytest.mark.parametrize("extra", ["agents", "dask", "minari", "pettingzoo"])
def test_the_hint_for_an_extra_needs_no_clone(extra):
    def names(requirements):
        return [re.match(r"[\w\[\]-]+", each)[0] for each in requirements]

    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"][extra]
    with pytest.raises(ImportError, match="this needs absent") as hint, extras.needs_extra(extra, "this"):
        import_module("absent.part")
    assert names(re.findall(r'"(.*?)"', str(hint.value).partition("pip install")[2])) == names(wanted)


def test_the_hint_in_a_clone_that_is_not_installed(monkeypatch):
    monkeypatch.setattr(metadata, "requires", lambda _: metadata.distribution("absent"))
    assert extras.install_hint("dask") == 'pip install ".[dask]"'
