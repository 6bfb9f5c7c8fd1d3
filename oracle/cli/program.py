"""What `ris-oracle` and `ris-agents` share as programs: how they start, and how they fail."""

import io
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ..running.origin import COMMAND, without_home
from ..running.pools import keeping_workers

_INTERRUPTED = 130  # the shell's exit code for Ctrl-C


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # typer would take it for Ctrl-D at a prompt
            raise OSError(f"a file or a pipe ended too early: {error!r}") from error


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ris-cf-env {version('ris-cf-env')}")
        raise typer.Exit


def _main_options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def new_app(description: str) -> typer.Typer:
    return typer.Typer(
        cls=_Commands,
        context_settings={"help_option_names": ["-h", "--help"]},
        callback=_main_options,
        help=description,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )


def _say(name: str, kind: str, text: str) -> None:
    print(f"{name}: {kind}: {' '.join(text.split())}", file=sys.stderr)


@contextmanager
def _plain_warnings(name: str) -> Iterator[None]:
    """Each warning as one line, once, with no place in our source."""
    said = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say(name, "warning", str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def run(app: typer.Typer, name: str) -> None:
    """Run a command. A user's mistake is one line and exit code 2, with no traceback unless RIS_DEBUG is set."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop cleans up as Ctrl-C does
    if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows it is cp1252, which lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    running = COMMAND.set(without_home(shlex.join([name, *sys.argv[1:]])))
    try:
        with _plain_warnings(name), keeping_workers():
            code = app(sys.argv[1:] or ["--help"], prog_name=name, standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        code = _INTERRUPTED
    except Exception as error:
        usage = getattr(error, "format_message", None)
        expected = usage or isinstance(error, ValueError | OSError | RuntimeError | ImportError | MemoryError)
        if os.environ.get("RIS_DEBUG") or not expected:
            raise
        _say(name, "error", usage() if usage else str(error) or repr(error))
        code = 2
    finally:
        COMMAND.reset(running)
    if code == _INTERRUPTED:
        print(f"{name}: interrupted; finished shards, chunks and checkpoints are kept", file=sys.stderr)
    sys.exit(code or 0)
