"""What happens around the compilation of a kernel: a notice, a lock, and a second process that works ahead.

A kernel's argument types are known only once it is called. So a second core can help only by making a small call that
needs the same kernels. `expect` names such calls. Processes hand kernels over through the cache, and a lock on each
kernel keeps two from compiling the same one.
"""

import gc
import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .files import has_locks
from .machine import usable_cores

_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
_LONGEST_WAIT = 600  # seconds, in case the process that holds a lock is suspended


@dataclass
class _State:
    """This process's compilations. numba's own lock lets only one thread compile at a time."""

    expected: dict[Callable[[], Any], bool] = field(default_factory=dict)  # whether each call has been handed on
    child: Any = None  # the second process
    announces: bool | None = None  # whether it tells the user and starts a second one; None before the first kernel
    notice_lock: ExitStack = field(default_factory=ExitStack)
    kernels: int = 0
    seconds: float = 0.0
    busy: bool = False


_state = _State()


def expect(*calls: Callable[[], Any]) -> None:
    """Say that the kernels of these module-level functions will soon be needed. With a full cache, nothing happens."""
    for call in calls:
        _state.expected.setdefault(call, False)


def _serve() -> None:
    """Make the calls that arrive on standard input. End when none is left, or when the parent ends, which closes it."""
    calls: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()

    def receive() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    _state.announces = False
    threading.Thread(target=receive, daemon=True).start()
    try:
        calls.get()()
        while True:
            calls.get(timeout=1)()
    finally:
        os._exit(0)


def _hand_on_expected_calls() -> None:
    """If the second process fails, its kernels are compiled here when they are needed."""
    calls = [call for call, handed_on in list(_state.expected.items()) if not handed_on]
    if not calls or usable_cores() < 2 or not sys.executable or getattr(sys, "frozen", False):
        return
    _state.expected |= dict.fromkeys(calls, True)
    with suppress(OSError):
        if _state.child is None or _state.child.poll() is not None:
            command, quiet = [sys.executable, "-c", _CHILD, *map(str, sys.path)], subprocess.DEVNULL
            _state.child = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        _state.child.stdin.write(b"".join(map(pickle.dumps, calls)))


def _lock(path: Path, seconds: float, held: ExitStack) -> bool:
    """False if another process keeps the lock for so long. A file system without locks only costs repeated work."""
    from filelock import FileLock, Timeout

    try:
        if has_locks(path.parent):
            held.enter_context(FileLock(path, timeout=seconds, thread_local=False))
    except OSError as error:
        return not isinstance(error, Timeout)
    return True


def _announce(folder: Path | None) -> None:
    """A worker is silent if its parent or another worker has spoken."""
    first = folder is None or _lock(folder / "notice.lock", 0, _state.notice_lock)
    _state.announces = first or multiprocessing.parent_process() is None
    if _state.announces:
        after = "later runs reuse them" if folder else "set NUMBA_CACHE_DIR to a writable folder to keep them"
        print(f"ris-cf-env: compiling kernels on first use; {after}.", file=sys.stderr, flush=True)


@contextmanager
def _progress(label: str) -> Iterator[None]:
    """On a terminal, a line with the kernel's number and name and the time so far. It is erased afterwards."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    began = time.monotonic() - _state.seconds
    _state.kernels += 1

    def line() -> Text:
        _state.seconds = time.monotonic() - began
        return Text(f"  kernel {_state.kernels}: {label} ({_state.seconds:.0f} s in all)")

    with Live(console=Console(stderr=True), transient=True, redirect_stdout=False, get_renderable=line):
        yield


def _owns_terminal() -> bool:
    """Not in a worker, and not under a progress bar, which replaces `sys.stderr`."""
    stream: Any = sys.stderr
    return bool(stream and stream.isatty() and stream is sys.__stderr__ and not multiprocessing.parent_process())


@contextmanager
def compiling(label: str, file: str, folder: Path | None) -> Iterator[None]:
    """Around the compilation of the kernel `label` into `file`. Entering waits for any other process that is at it."""
    with ExitStack() as held:
        if _state.announces is None:
            _announce(folder)
        if not _state.busy:  # else it is a kernel that another one calls
            _state.busy = True
            held.callback(setattr, _state, "busy", False)
            if _owns_terminal():
                held.enter_context(_progress(label))
        if gc.isenabled():  # garbage collection would take a tenth of the time
            gc.disable()
            held.callback(gc.enable)
        if folder:
            if _state.announces:
                _hand_on_expected_calls()
            _lock(folder / f"{file}.lock", _LONGEST_WAIT, held)
        yield
