"""Safe reading and writing, shared by every format."""

import errno
import json
import math
import os
import shutil
import time
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

from .arrays import Array
from .checks import brief

PathLike = str | os.PathLike[str]
LOCK = ".lock"
_PARTIALS = f".*.{'[0-9a-f]' * 8}.partial"  # what `partial_path` gives
_ABANDONED_SECONDS = 24 * 3600
_MARKER = ".held.lock"  # stands in for LOCK where the file system has no locks
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)
_IN_USE = (5, 32)  # Windows' errors for replacing a file that a reader or a virus scanner has open
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


def _sync(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache; F_FULLFSYNC goes on, where the file system has it."""
    with suppress(ImportError, AttributeError, OSError):
        fcntl: Any = import_module("fcntl")
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        return
    os.fsync(descriptor)


def _replace(source: Path, target: Path) -> None:
    for seconds in _RETRY_SECONDS:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            time.sleep(seconds)
    os.replace(source, target)


def partial_path(path: Path) -> Path:
    """A new hidden name beside `path`. On Windows, `tempfile` can retry almost for ever in a protected folder."""
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.partial")


def remove_partials(folder: PathLike, older_than: float = _ABANDONED_SECONDS) -> None:
    """Those that killed processes left. The age, in seconds, spares what another process is still writing."""
    for path in Path(folder).glob(_PARTIALS):
        with suppress(OSError):  # another user's, or gone already
            if time.time() - path.stat().st_mtime < older_than:
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


@contextmanager
def _probe(folder: PathLike) -> Iterator[IO[bytes]]:
    path = partial_path(Path(folder, "probe"))
    try:
        with open(path, "wb") as file:
            yield file
    finally:
        with suppress(OSError):
            path.unlink()


@contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is whole and on disk."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(path)
    try:
        with open(partial, "wb") as file:
            yield file
            file.flush()
            _sync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def check_writable(folder: PathLike) -> None:
    """Fail now, not after the work, if results cannot go into `folder`. Also clears its abandoned partial files."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with _probe(folder):
            remove_partials(folder)
    except OSError as error:
        raise OSError(f"out: cannot write into the folder {folder} ({error.strerror})") from None


def visible_names(folder: PathLike) -> list[str]:
    """What a folder holds, if it exists, without our locks and partial files or what file managers leave behind."""
    litter = (".", "Thumbs.db", "desktop.ini", "lost+found")
    return sorted(path.name for path in Path(folder).glob("*") if not path.name.startswith(litter))


def has_locks(folder: PathLike) -> bool:
    """Asked here since filelock, by its version, takes a missing `flock` for an error, a rival or a free lock."""
    with suppress(ImportError), _probe(folder) as file:
        fcntl: Any = import_module("fcntl")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


@contextmanager
def sole_writer(folder: PathLike) -> Iterator[None]:
    """Hold the folder against other writers, and clear the partial files of earlier ones.

    The system drops the lock when the process ends, however it ends. Some network file systems have no locks; there
    a file shows that the folder is held, and may outlive a killed process.
    """
    from filelock import FileLock, SoftFileLock, Timeout

    check_writable(folder)
    lock = FileLock(Path(folder, LOCK)) if has_locks(folder) else SoftFileLock(Path(folder, _MARKER))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise RuntimeError(
            f"another process is writing to {folder}; if none is, on this or any other host, remove {lock.lock_file}"
        ) from None
    try:
        remove_partials(folder, older_than=-math.inf)
        yield
    finally:
        lock.release()


def write_bytes(path: PathLike, content: bytes) -> None:
    with atomic(path) as file:
        file.write(content)


def write_json(path: PathLike, content: Any, indent: int | None = 1) -> None:
    write_bytes(path, (json.dumps(content, indent=indent, allow_nan=False) + "\n").encode())


def read_text(path: PathLike) -> str:
    """Text as any editor saves it: UTF-8, -16 or -32, with or without a byte-order mark, and any line ending."""
    raw = Path(path).read_bytes()
    # Our text formats keep anything outside ASCII in comments and labels, so a legacy code page loses nothing vital.
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def check_version(path: PathLike, version: Any, newest: int) -> None:
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise ValueError(f"{path}: format_version is {brief(version)}, and this ris-cf-env reads up to {newest}")


def check_format(path: PathLike, content: Any, kind: str, newest: int) -> dict[str, Any]:
    if not isinstance(content, dict) or content.get("format") != kind:
        raise ValueError(f"{path}: not a {kind} file")
    check_version(path, content.get("format_version"), newest)
    return content


def read_json(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path}: damaged or cut off ({error})") from None
    return check_format(path, content, kind, newest)


@contextmanager
def reading(path: PathLike, buffering: int = -1) -> Iterator[IO[bytes]]:
    """A binary file; whatever a library raises on damaged content becomes one line that names it."""
    with open(path, "rb", buffering) as file:
        try:
            yield file
        except Exception as error:
            raise ValueError(f"{path}: damaged, cut off or of another format ({brief(str(error))})") from None


def read_npz(path: PathLike, most_bytes: float = math.inf) -> dict[str, Array]:
    """Every plain array of an .npz. Pickled ones are left out, never loaded."""
    arrays = {}
    with reading(path) as file, zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            raise ValueError(f"too large: over {most_bytes:,} bytes")
        for name in archive.namelist():
            try:
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
    return arrays


def write_arrays(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """An .npz with a JSON `header`."""
    with atomic(path) as file:
        np.savez(file, allow_pickle=False, header=json.dumps(header), **arrays)


def read_arrays(
    path: PathLike, kind: str, newest: int, most_bytes: float = math.inf
) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays = read_npz(path, most_bytes)
    try:
        header = json.loads(str(arrays.pop("header", "null")))
    except (ValueError, RecursionError):
        header = None
    return check_format(path, header, kind, newest), arrays
