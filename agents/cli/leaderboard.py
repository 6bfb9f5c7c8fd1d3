"""`ris-agents leaderboard`."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from oracle import Leaderboard
from oracle.benchmark.tasks import CORE_TASKS, SUITE, TASKS, known_task
from oracle.cli import common as c
from oracle.cli.groups import with_groups
from oracle.cli.leaderboard import Page, Readme
from oracle.leaderboard import pages
from oracle.leaderboard.sources import distinct, report_entries
from oracle.leaderboard.tables import headline
from oracle.running.executors import progress_bar
from oracle.running.output import print_table
from ris_cf_env.support.checks import number, one_of, whole
from ris_cf_env.support.files import check_writable

from ..leaderboard.ladder import ladder_table  # noqa: TID251
from ..leaderboard.shifts import SHIFTED_EPISODES, shifts_table  # noqa: TID251
from ..leaderboard.standings import DECISIONS, Standings  # noqa: TID251

_PARTS = ("policy", *DECISIONS, "ao", "agents", "clones")
_NO_ROWS = "tables"
_ONLY_HELP = f"Play only these parts of each task: {', '.join(_PARTS)}. Or only the `{_NO_ROWS}` of --gains and --page."
_NOTES = ("A time is for one decision. The optimiser knows no more than the policy, and searches less to save time.",)


def _choose_parts(only: list[str], runs: Path | None, ao: int) -> list[str]:
    lacks = {} if runs else dict.fromkeys(("agents", "clones"), "--runs")
    lacks |= {} if ao else {"ao": "--ao"}
    for part in only:
        if one_of("part", part, (*_PARTS, _NO_ROWS)) in lacks:
            raise ValueError(f"--only {part} needs {lacks[part]}")
    usual = [part for part in _PARTS if part not in lacks and (runs or part not in DECISIONS)]  # the rest are slow
    return [part for part in only or usual if part != _NO_ROWS]


@with_groups(where=c.worker_options)
def leaderboard_command(
    tasks: Annotated[str | None, Option(help="Separated by commas. Default: all.")] = None,
    only: Annotated[str, Option(help=_ONLY_HELP)] = "",
    fraction: Annotated[float, Option(help="Of each task's episodes, for a quick look.")] = 1.0,
    runs: Annotated[Path | None, Option(help="Add PPO, clones and more from here; trains what it lacks.")] = None,
    seeds: Annotated[int, Option(help="Of each ordinary agent's training, at most.")] = 3,
    ao: Annotated[int, Option(help="Add the paper's optimiser, on this many channels of each task.")] = 0,
    page: Page = None,
    readme: Readme = None,
    gains: Annotated[
        Path | None, Option(help="Rewrite the table of what each training change gains in this file. Needs --runs.")
    ] = None,
    out: Annotated[Path, Option(help="Folder for the plots and each task's reports.")] = Path("out/leaderboard"),
    where: Any = None,
) -> None:
    """Play the shipped policies, the baselines and the optimisers on every standard task. The same command resumes."""
    names = c.listed(tasks or "") or list(TASKS)
    for name in names:
        known_task(name)
    if gains and not runs:
        raise ValueError("--gains needs --runs, the folder for its training runs")
    fraction = number("fraction", fraction, 1e-6, 1)
    standings = Standings(out, fraction, runs, whole("ao", ao, 0), whole("seeds", seeds, 1), **where)
    parts = _choose_parts(c.listed(only), runs, ao)
    if readme is not None and (only or fraction < 1 or not set(CORE_TASKS) <= set(names)):
        raise ValueError("--readme needs every episode of every core task: leave out --only, --fraction and --tasks")
    for path, marker in ((readme, pages.README_MARKER), (gains, "steps")):
        if path is not None:
            pages.check_marker(path, marker)
    plots = out if page is None else page.parent / "figures"
    for folder in (out, plots):
        check_writable(folder)

    with progress_bar(True) as bar:
        reports = [standings.report(*job) for job in bar.track(list(product(names, parts)), description="playing")]
    board = Leaderboard(distinct(entry for report in reports if report for entry in report_entries(report)), names)
    if runs is not None and gains is not None:
        pages.fill(gains, {"steps": ladder_table(runs, **where).markdown()})
    if page is not None and not only:
        pages.write_pages(board, page)
    if page is not None:
        pages.fill(page, {"shifts": shifts_table(standings.count(SHIFTED_EPISODES), **where).markdown()})
    if readme is not None:
        pages.write_readme(board, readme)
    if not only:
        pages.draw_plots(board, names if page is None else CORE_TASKS, plots)
        header, lines, caveats = headline(pages.played(board, names))
        notes = [*caveats, *_NOTES, *pages.harm_note(names), f"Plot: {plots / 'leaderboard.png'}"]
        print_table(f"Percent of the best-known mean reward, in suite {SUITE}", header, lines, notes)
    elif board.entries:
        board.print()
