import json

import pytest

import oracle
from oracle.benchmark.results import read_blanks
from oracle.running.origin import command_line, cpu_name

QUICK = {"episodes": 2, "equal_time": False, "workers": 1, "verbose": False}
FLAGS = "--episodes", 2, "--no-equal-time", "--workers", 1
BLANK = {"format": "ris-cf-env blank", "format_version": 1, "task": "fair", "suite": 3, "rows": {"mine": "why"}}


def test_a_report_names_its_processor_and_only_a_command_of_ours(cli):
    assert cli("bench", "small", *FLAGS, "--out", "my run")[0] == 0
    settings = oracle.Report.load("my run").settings
    assert settings["command"] == "ris-oracle bench small --episodes 2 --no-equal-time --workers 1 --out 'my run'"
    assert settings["cpu"] == cpu_name() != ""
    assert "command" not in oracle.bench("small", **QUICK).settings


def test_a_command_line_does_not_give_away_the_home_folder(monkeypatch):
    monkeypatch.setattr("os.path.expanduser", lambda _: "/home/ann")
    words = ["bench", "/home/ann/a", "--out=/home/ann", "/home/anna", "/old/home/ann"]
    assert command_line(words) == "bench ~/a --out=~ /home/anna /old/home/ann"


@pytest.mark.parametrize("change", [{"task": None}, {"suite": True}, {"rows": []}, {"rows": {"mine": 1}}])
def test_damaged_blanks_are_refused(tmp_path, change):
    (tmp_path / "blank.json").write_text(json.dumps(BLANK))
    assert read_blanks(tmp_path) == BLANK
    (tmp_path / "blank.json").write_text(json.dumps(BLANK | change))
    with pytest.raises(ValueError, match=f"damaged: .*{next(iter(change))}"):
        read_blanks(tmp_path / "blank.json")
