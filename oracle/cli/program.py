"""What `ris-oracle` and `ris-agents` share as programs: how they start, and how they fail."""

import os
import signal
import sys

import typer


def new_app(description: str) -> typer.Typer:
    return typer.Typer(
        help=description, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )


def run(app: typer.Typer, name: str) -> None:
    """Run a command. A user's mistake is one line and exit code 2, with no traceback unless RIS_DEBUG is set."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop cleans up as Ctrl-C does
    try:
        code = app(sys.argv[1:] or ["--help"], prog_name=name, standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except Exception as error:
        usage = getattr(error, "format_message", None)
        if os.environ.get("RIS_DEBUG") or not (
            usage or isinstance(error, ValueError | OSError | RuntimeError | ImportError | MemoryError)
        ):
            raise
        print(f"{name}: error: {' '.join((usage() if usage else str(error) or repr(error)).split())}", file=sys.stderr)
        code = 2
    if code == 130:
        print(f"{name}: interrupted; finished shards, chunks and checkpoints are kept", file=sys.stderr)
    sys.exit(code or 0)
