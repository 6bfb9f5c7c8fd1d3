"""The commands that play trained policies."""

import json
import re
from dataclasses import replace

import pytest

import agents
import oracle
from agents.leaderboard import standings
from oracle.benchmark import lineup
from oracle.running.episodes import Recipe
from tests.support import ENV_IDS, SMALL, random_problem

BRIEF = ("--episodes", 2, "--steps", 1, "--starts", 1, "--workers", 1, "--json")


def run_on(folder, env_id, **arguments):
    policy = replace(agents.load_policy(env_id), training=Recipe.parse(env_id, None, arguments).describe())
    policy.save(folder / "policy.npz")
    return policy


def test_a_run_is_played_on_the_env_of_its_training(cli, tmp_path):
    policy = run_on(tmp_path / "run", ENV_IDS[1], worst_case="exact", **SMALL)
    played = json.loads(cli("compare", "run", "--set", "power_dbm=20", *BRIEF, package="agents")[1])
    arguments = {"episodes": 2, "steps": 1, "starts": 1, "workers": 1, "verbose": False, **SMALL}
    expected = oracle.compare(ENV_IDS[1], {"run": policy}, worst_case="exact", power_dbm=20, **arguments)
    assert played["rows"]["run"]["rewards"] == expected.rewards["run"].tolist()

    run_on(tmp_path / "other", ENV_IDS[0])
    assert "were trained with another env_id" in cli("compare", "run", "other", package="agents")[2]
    both = json.loads(cli("compare", "run", "other", "--seeds", "--env", ENV_IDS[0], *BRIEF, package="agents")[1])
    assert both["settings"]["env_arguments"] == Recipe.parse(ENV_IDS[0], 1, {}).arguments
    assert len(both["rows"]["learned"]["seed_rewards"]) == 2

    run_on(tmp_path / "own", ENV_IDS[0], channels=[random_problem(0)])
    assert "trained on own channels" in cli("compare", "own", package="agents")[2]


def test_the_leaderboard_gives_benchs_figures_and_resumes(cli, tmp_path, monkeypatch):
    """With shipped policies in place of training runs."""
    monkeypatch.setitem(standings.RUNS, "blocked", dict.fromkeys(["stock", "direct", "direct-1"]))
    monkeypatch.setattr(standings, "trained", lambda folder, task, name: ENV_IDS[name == "direct"])
    monkeypatch.setattr(standings, "SHIFTS", {"2-bit phases": {"phase_bits": 2}})
    (tmp_path / "README.md").write_text("before\n<!-- leaderboard -->\nold\n<!-- /leaderboard -->\nafter\n")
    words = ["leaderboard", "--tasks", "blocked", "--fraction", 0.001, "--workers", 1]
    assert cli(*words, "--runs", "runs", "--page", "docs/results.md", "--readme", "README.md", package="agents")[0] == 0

    out = cli(
        "bench", "blocked", "--hybrid", "--methods=fast", "--episodes=2", "--workers=1", "--json", package="agents"
    )[1]
    rows, page = oracle.Report.load("out/bench/blocked").rows, (tmp_path / "docs" / "results.md").read_text()
    assert list(json.loads(out)["rows"]) == list(rows)
    header, _, line = (text.strip("| ").split(" | ") for text in re.findall(r"^\|.*", page, re.M)[:3])
    names = {"random": "random_phases", "trained": "learned", "hybrid": "learned+fast", "fast": "fast"}
    shares = dict(zip(header, line, strict=True))
    assert {heading: shares[heading] for heading in names} == {h: rows[n].share.percent() for h, n in names.items()}
    assert "| blocked | direct | " in page
    assert (tmp_path / "docs" / "figures" / "leaderboard.png").exists()
    headline = rf"before\n<!-- leaderboard -->\n\| Task.*{100 * rows['learned'].share.value:.1f}% in .*-->\nafter\n"
    assert re.fullmatch(headline, (tmp_path / "README.md").read_text(), re.S)

    played, real = [], lineup.play
    monkeypatch.setattr(lineup, "play", lambda *arguments: played.append(arguments[-1]) or real(*arguments))
    assert cli(*words, package="agents")[0] == 0
    assert set(played) == {0}  # the episode that is timed


@pytest.mark.parametrize(
    ("words", "named"), [("--tasks link", "links"), ("--fraction 2", "fraction"), ("--readme x", "x")]
)
def test_mistakes_stop_the_leaderboard_before_it_plays(cli, tmp_path, words, named):
    (tmp_path / "x").write_text("no marks")
    code, _, err = cli("leaderboard", *words.split(), package="agents")
    assert (code, named in err, (tmp_path / "out").exists()) == (2, True, False)
