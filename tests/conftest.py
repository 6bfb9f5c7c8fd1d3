import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest tests are in this folder. They go first, so that no worker ends long after the other."""
    items.sort(key=lambda item: item.path.parent != Path(__file__).parent)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """No test cuts the power, and the wait is most of the time that a small file takes."""
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run a command in this process, from an empty folder: (exit code, stdout, stderr)."""

    def call(*words, package="oracle"):
        monkeypatch.setattr(sys, "argv", [package, *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            __import__(f"{package}.cli").cli.main()
        out, err = capsys.readouterr()
        return stop.value.code, out, "".join(line for line in err.splitlines(True) if "compiling kernels" not in line)

    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    yield call
    signal.signal(signal.SIGTERM, handler)
