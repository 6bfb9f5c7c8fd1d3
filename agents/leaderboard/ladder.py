"""What each change gains, from stock PPO to our own training: the table that says why an agent does not learn."""

from pathlib import Path
from typing import Any

from oracle import bench
from oracle.benchmark.players import HEURISTIC
from oracle.leaderboard.board import Table

from ..networks.policy import load_policy
from ..training.plans import LADDER, LADDER_TASK
from ..training.recipes import trained


def ladder_table(runs: Path, **arguments: Any) -> Table:
    """From the ladder's runs in `runs`, which are trained if they are missing. `arguments` go to `bench`."""
    policies = {name: load_policy(trained(runs, LADDER_TASK, name)) for name in LADDER}
    report = bench(LADDER_TASK, policies, equal_time=False, verbose=False, **arguments)
    rows = []
    for name, (change, _) in LADDER.items():
        made = policies[name].training
        minutes = made["cpu_seconds"] / 60
        rows.append([change, report.rows[name].score.text(2), f"{made['env_steps']:,}", f"{minutes:.1f}"])
    rows.append(["For comparison: the heuristic", report.rows[HEURISTIC].score.text(2), "", ""])
    return Table(["Change", "Score", "Steps", "CPU minutes"], rows)
