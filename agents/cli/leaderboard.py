"""`ris-agents leaderboard`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from oracle.benchmark.tasks import CORE_TASKS, TASKS, known_task
from oracle.cli import common as c
from oracle.cli.groups import with_groups
from oracle.running.output import print_table
from ris_cf_env.support.checks import number, whole
from ris_cf_env.support.files import check_writable

from ..leaderboard import page as pages
from ..leaderboard.curves import draw_curves
from ..leaderboard.imitation import draw_imitation
from ..leaderboard.ladder import ladder_table
from ..leaderboard.picture import draw_leaderboard
from ..leaderboard.standings import FIRST_PAGE_TASKS, Leaderboard
from ..leaderboard.tables import headline


@with_groups(where=c.worker_options)
def leaderboard_command(
    tasks: Annotated[str | None, Option(help="Separated by commas. Default: all.")] = None,
    fraction: Annotated[float, Option(help="Of each task's episodes, for a quick look.")] = 1.0,
    runs: Annotated[Path | None, Option(help="Add PPO, clones and more from here; trains what it lacks.")] = None,
    ao: Annotated[int, Option(help="Add the paper's optimiser, on this many channels of each task.")] = 0,
    page: Annotated[Path | None, Option(help="Write the tables here. Other tasks' and plots go beside it.")] = None,
    readme: Annotated[Path | None, Option(help="Rewrite the headline table here, from a whole run.")] = None,
    gains: Annotated[
        Path | None, Option(help="Rewrite the table of what each training change gains in this file. Needs --runs.")
    ] = None,
    out: Annotated[Path, Option(help="Folder for the plots and each task's report.")] = Path("out/leaderboard"),
    where: Any = None,
) -> None:
    """Play the shipped policies, the baselines and the optimisers on every standard task. The same command resumes."""
    names = c.listed(tasks or "") or list(TASKS)
    for name in names:
        known_task(name)
    if gains and not runs:
        raise ValueError("--gains needs --runs, the folder for its training runs")
    board = Leaderboard(out, number("fraction", fraction, 1e-6, 1), runs, whole("ao", ao, 0), **where)
    if readme is not None and (fraction < 1 or not set(CORE_TASKS) <= set(names)):
        raise ValueError("--readme needs every episode of every core task: leave out --fraction and --tasks")
    plots = out if page is None else page.parent / pages.PICTURE.parent
    for path, marker in ((readme, "leaderboard"), (gains, "steps")):
        if path is not None:
            pages.text_around(path, marker)
    for folder in (out, plots):
        check_writable(folder)
    standings = board.standings(names)
    coverage = pages.coverage(standings)
    picture = plots / pages.PICTURE.name
    core = pages.only(standings, CORE_TASKS) or standings
    drawn = standings if page is None else core
    draw_leaderboard(drawn, pages.coverage(drawn), picture)
    if runs is not None:
        draw_curves(runs, list(pages.only(standings, FIRST_PAGE_TASKS) or standings), plots / pages.CURVES.name)
        draw_imitation(standings, runs, plots / pages.IMITATION.name)
    if runs is not None and gains is not None:
        pages.replace_table(gains, "steps", ladder_table(runs, **where))
    if page is not None:
        pages.write_pages(page, standings, board.shifted())
    if readme is not None:
        pages.replace_table(readme, "leaderboard", headline(core))
    notes = [
        "A rival is an optimiser of ours that knows no more than the policy.",
        "The lead is the policy's share, less the most that the rivals earn in the same time, or in twice that time.",
    ]
    if harm := pages.harm_note(standings):
        notes.append(harm)
    notes.append(f"Plot: {picture}")
    print_table(f"Percent of the best-known mean reward: {coverage}", *headline(standings), notes)
