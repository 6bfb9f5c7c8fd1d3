"""The commands that play trained policies."""

import json
import re
from dataclasses import replace

import pytest

import agents
import oracle
from agents.leaderboard import shifts, standings
from oracle.leaderboard import pages, sources
from oracle.running.episodes import Recipe
from tests.support import ENV_IDS, SMALL, random_problem

BRIEF_FLAGS = ("--episodes", 2, "--steps", 1, "--starts", 1, "--workers", 1, "--json")
README = "before\n<!-- leaderboard -->\nold\n<!-- /leaderboard -->\nafter\n"


def run_on(folder, env_id, **arguments):
    policy = replace(agents.load_policy(env_id), training=Recipe.parse(env_id, None, arguments).stored.record())
    policy.save(folder / "policy.npz")
    return policy


@pytest.mark.slow
def test_a_run_is_played_on_the_env_of_its_training(cli, tmp_path):
    policy = run_on(tmp_path / "run", ENV_IDS[1], worst_case="exact", **SMALL)
    played = json.loads(cli("compare", "run", "--set", "power_dbm=20", *BRIEF_FLAGS, package="agents")[1])
    arguments = {"episodes": 2, "steps": 1, "starts": 1, "workers": 1, "verbose": False, **SMALL}
    expected = oracle.compare(ENV_IDS[1], {"run": policy}, worst_case="exact", power_dbm=20, **arguments)
    assert played["rows"]["run"]["rewards"] == expected.rewards["run"].tolist()

    run_on(tmp_path / "other", ENV_IDS[0])
    assert "were trained with another env_id" in cli("compare", "run", "other", package="agents")[2]
    both = json.loads(cli("compare", "run", "other", "--seeds", "--env", ENV_IDS[0], *BRIEF_FLAGS, package="agents")[1])
    assert both["settings"]["env_arguments"] == Recipe.parse(ENV_IDS[0], 1, {}).arguments
    assert len(both["rows"]["learned"]["seed_rewards"]) == 2

    run_on(tmp_path / "own", ENV_IDS[0], channels=[random_problem(0)])
    assert "trained on own channels" in cli("compare", "own", package="agents")[2]


@pytest.mark.slow
def test_the_leaderboard_gives_benchs_figures_resumes_and_is_published_as_it_is(cli, tmp_path, monkeypatch):
    """With a shipped policy in place of training runs."""
    made = replace(agents.load_policy("blocked"), training={"env_steps": 1234, "cpu_seconds": 90})
    made.save(tmp_path / "run" / "policy.npz")
    made.save(tmp_path / "run" / "untrained.npz")
    (tmp_path / "run" / "curve.csv").write_text("env_steps,reward,fast,heuristic\n0,1,4,3\n1234,2,4,3\n")
    monkeypatch.setitem(standings.RUNS, "blocked", dict.fromkeys(["direct", "stock", "stock-1"]))
    monkeypatch.delitem(standings.CLONING, "blocked")
    monkeypatch.setattr("agents.cli.leaderboard._PARTS", ("policy", "wmmse", "ao", "agents", "clones"))
    monkeypatch.setattr(standings, "trained", lambda folder, task, name: tmp_path / "run")
    monkeypatch.setattr(shifts, "SHIFTS", {"2-bit phases": {"phase_bits": 2}})
    for module in ("agents.cli.leaderboard", "oracle.leaderboard.pages"):
        monkeypatch.setattr(f"{module}.CORE_TASKS", ("blocked",))
    monkeypatch.setattr(standings.Standings, "count", lambda *_: 2)
    monkeypatch.setattr("oracle.benchmark.report._draw", lambda *_: None)
    (tmp_path / "README.md").write_text(README)
    words = ["leaderboard", "--tasks", "blocked", "--workers", 1, "--runs", "runs"]
    assert cli(*words, "--page", "docs/results.md", "--readme", "README.md", package="agents")[0] == 0

    flags = "--hybrid", "--methods=fast,no_ris", "--episodes=2", "--workers=1", "--no-equal-time"
    assert cli("bench", "blocked", *flags, package="agents")[0] == 0
    rows = oracle.Report.load("out/bench/blocked").rows
    page, readme = ((tmp_path / name).read_text(encoding="utf-8") for name in ("docs/results.md", "README.md"))
    names = {"shipped policy": "learned", "hybrid": "learned+fast", "no_ris": "no_ris", "stock PPO": "learned"}
    for heading, name in names.items():
        assert f"| {heading} | {rows[name].sees} | {100 * rows[name].share.value:.1f}±" in page
    untrained = 100 * rows["learned"].share.value
    assert re.search(rf"\| blocked \| stock PPO \| {untrained:.1f} \|.*\| 2 \| 1,234 \| 1.5 \|", page)
    assert "| 2-bit phases |" in page
    assert {path.name for path in (tmp_path / "docs" / "figures").iterdir()} == {"leaderboard.png", "learning.png"}
    policy = oracle.Report.load("out/leaderboard/blocked").rows["trained"]
    leads = [re.escape(lead.share.percent("+").replace(" ", "")) for lead in (policy.lead, policy.lead_2x)]
    assert re.search(r"\| blocked \| {}[^|]*\| {}[^|]*\|".format(*leads), page)
    at_equal_time = 100 * (policy.share.value - policy.lead.share.value)
    assert re.fullmatch(rf"before\n.*\| {at_equal_time:.1f}% \|[^|]*\|\n.*-->\nafter\n", readme, re.S)

    monkeypatch.setattr(sources, "PUBLISHED", tmp_path / "rows")
    assert cli("publish", "out/leaderboard", "--ours")[0] == 0
    pages.write_pages(oracle.Leaderboard.load(), tmp_path / "docs" / "results.md")
    assert (tmp_path / "docs" / "results.md").read_text(encoding="utf-8") == page

    monkeypatch.setattr(standings, "bench", lambda *_, **__: pytest.fail("it played again"))
    assert cli(*words, "--only", "policy,agents", package="agents")[0] == 0
    replace(agents.load_policy("phases"), training=made.training).save(tmp_path / "run" / "policy.npz")
    with pytest.raises(pytest.fail.Exception, match="it played again"):
        cli(*words, package="agents")


@pytest.mark.slow
def test_a_stock_agent_that_does_not_learn_gets_words_in_place_of_a_number(tmp_path, monkeypatch):
    brief = {"num_envs": 8, "batch_size": 32, "learning_rate": 1e-9}
    run = {"algorithm": "ppo", "network": "mlp", "steps": 32, "hyperparameters": brief}
    monkeypatch.setitem(standings.RUNS, "small", {"stock": run})
    report = standings.Standings(tmp_path, 0.02, tmp_path / "runs", workers=1).report("small", "agents")
    board = oracle.Leaderboard(sources.report_entries(report), ["small"])
    assert "| stock PPO | observation | does not learn" in board.to_markdown()
    assert [name for name in board.entries if "untrained" in name] == []
    assert board.shares["stock PPO"]["small"].value > 0


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--tasks link", "links"),
        ("--fraction 2", "fraction"),
        ("--readme x", "x"),
        ("--gains x", "--runs"),
        ("--only clones", "--runs"),
    ],
)
def test_mistakes_stop_the_leaderboard_before_it_plays(cli, tmp_path, words, named):
    (tmp_path / "x").write_text("no marks")
    code, _, err = cli("leaderboard", *words.split(), package="agents")
    assert (code, named in err, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize("part", ["--fraction 0.004", "--tasks small"])
def test_a_part_of_the_leaderboard_cannot_replace_the_headline(cli, tmp_path, monkeypatch, part):
    monkeypatch.setattr(standings, "bench", lambda *_, **__: pytest.fail("it played"))
    (tmp_path / "README.md").write_text(README)
    code, _, err = cli("leaderboard", *part.split(), "--readme", "README.md", package="agents")
    assert (code, "every core task" in err, (tmp_path / "README.md").read_text()) == (2, True, README)


@pytest.mark.parametrize(("task", "said"), [("phases", True), ("small", False)])
def test_bench_says_where_removing_the_surfaces_wins(task, said, capsys):
    oracle.bench(task, episodes=2, workers=1)
    assert ("removing the surfaces beats" in capsys.readouterr().out) == said
