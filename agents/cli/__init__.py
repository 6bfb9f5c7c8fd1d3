"""The `ris-agents` command."""

from oracle.cli.program import new_app, run

from .compare import bench_command, compare_command
from .leaderboard import leaderboard_command
from .train import train_command

app = new_app("Train policies, and compare them with the oracle. Training needs the agents extra.")
app.command("train")(train_command)
app.command("compare")(compare_command)
app.command("bench")(bench_command)
app.command("leaderboard")(leaderboard_command)


def main() -> None:
    run(app, "ris-agents")
