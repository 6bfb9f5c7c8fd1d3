"""What made a result: the processor, and the command line."""

import os
import platform
import re
import subprocess
import sys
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


def without_home(text: str) -> str:
    """With ~ for the user's home, which a shell or an error spells out. A result is made to be shared."""
    home = re.escape(os.path.expanduser("~"))
    return re.sub(rf"(?<![\w/\\]){home}(?![\w.-])", "~", text)
