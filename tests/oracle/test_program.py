"""What both commands do as programs."""

import io
import sys
import warnings
from importlib.metadata import version

import pytest
import typer.rich_utils

import agents.cli
import oracle.cli
from oracle.cli import datasets
from oracle.running.output import print_table
from tests.support import SMALL_FLAGS

COMMANDS = [
    (program.__name__.partition(".")[0], command.name or command.callback.__name__)
    for program in (oracle.cli, agents.cli)
    for command in program.app.registered_commands
]


@pytest.mark.parametrize("package", ["oracle", "agents"])
def test_version(cli, package):
    assert cli("--version", package=package) == (0, f"ris-cf-env {version('ris-cf-env')}\n", "")


@pytest.mark.parametrize(("package", "command"), COMMANDS)
def test_help_cuts_nothing_off_at_80_columns(cli, monkeypatch, package, command):
    monkeypatch.setattr(typer.rich_utils, "MAX_WIDTH", 80)
    code, out, _ = cli(command, "--help", package=package)
    assert (code, max(map(len, out.splitlines()))) == (0, 80)
    assert [line for line in out.splitlines() if "…" in line] == []


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [(EOFError("Ran out of input"), 2, "Ran out"), (KeyboardInterrupt(), 130, "interrupted")],
)
def test_only_an_interruption_is_called_one(cli, monkeypatch, error, code, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(datasets, "export_minari", fail)
    got, _, err = cli("export", "data", "a-v0")
    assert (got, words in err, err.count("\n")) == (code, True, 1)


def test_a_warning_is_one_plain_line_once(cli, monkeypatch):
    def warn(*_, **__):
        warnings.warn("too\nweak", stacklevel=1)
        warnings.warn("too\nweak", stacklevel=2)

    monkeypatch.setattr(datasets, "export_minari", warn)
    assert cli("export", "data", "a-v0")[2] == "ris-oracle: warning: too weak\n"


GAMMA = "\N{GREEK SMALL LETTER GAMMA}"


def redirect_as_on_windows(monkeypatch):
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, "cp1252", "surrogateescape", write_through=True))
    return written


def test_a_command_escapes_what_its_output_cannot_encode(cli, monkeypatch):
    written = redirect_as_on_windows(monkeypatch)
    assert cli("dataset", GAMMA, "--episodes=1", "--steps=1", "--workers=1", *SMALL_FLAGS)[0] == 0
    assert written.getvalue().startswith(rb"\u03b3: 1 samples")


def test_a_table_escapes_what_its_output_cannot_encode_and_stays_aligned(monkeypatch):
    written = redirect_as_on_windows(monkeypatch)
    print_table(GAMMA, [GAMMA, "share"], [[f"PPO {GAMMA}", "9 ± 1"], ["fast", "99 ± 1"]], [GAMMA])
    assert written.getvalue().decode("cp1252").splitlines() == [
        r"\u03b3",
        r"\u03b3       share",
        r"PPO \u03b3   9 ± 1",
        r"fast        99 ± 1",
        r"\u03b3",
    ]
