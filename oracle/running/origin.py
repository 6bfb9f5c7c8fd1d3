"""What made a result: the processor, and the command line."""

import os
import platform
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path

COMMAND: ContextVar[str | None] = ContextVar("command", default=None)  # set while a command of ours runs


def cpu_name() -> str:
    """Only on Windows does `platform` know the model."""
    with suppress(OSError, IndexError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            return subprocess.check_output(["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
        return re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())[0]
    return platform.processor() or platform.machine()


def command_line(words: Sequence[str]) -> str:
    """The shell has put the user's home in place of each ~, and a report is shared, so this undoes that."""
    home = re.escape(os.path.expanduser("~"))
    return re.sub(rf"(?<=[ =']){home}(?![^ '/\\])", "~", shlex.join(words))
