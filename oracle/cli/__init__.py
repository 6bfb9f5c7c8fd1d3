"""The `ris-oracle` command."""

from .bench import bench_command, marks_command
from .compare import compare_command
from .compile import compile_command
from .datasets import dataset_command, export_command, verify_command
from .figure import figure_command
from .inspect import inspect_command
from .leaderboard import leaderboard_command, publish_command
from .program import new_app, run
from .score import score_command
from .solve import solve_command
from .sweep import sweep_command

app = new_app("Optimise RIS-aided cell-free networks, compare policies with the optimiser, and record it.")
app.command("solve")(solve_command)
app.command("score")(score_command)
app.command("inspect")(inspect_command)
app.command("compare")(compare_command)
app.command("bench")(bench_command)
app.command("leaderboard")(leaderboard_command)
app.command("publish")(publish_command)
app.command("marks")(marks_command)
app.command("dataset")(dataset_command)
app.command("verify")(verify_command)
app.command("export")(export_command)
app.command("sweep")(sweep_command)
app.command("figure")(figure_command)
app.command("compile")(compile_command)


def main() -> None:
    run(app, "ris-oracle")
