"""`ris-oracle leaderboard` and `publish`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ris_cf_env.support.checks import number

from ..benchmark.tasks import CORE_TASKS, known_task
from ..leaderboard import pages, sources
from ..leaderboard.board import CELLS, Leaderboard
from ..leaderboard.entry import ENTRANT
from .common import listed

_RESULTS = "Results of `bench`, or folders that hold them."
Page = Annotated[Path | None, Option(help="Write the docs' tables here. The plots go beside it.")]
Readme = Annotated[Path | None, Option(help="Rewrite the headline table here. It needs every core task.")]


def leaderboard_command(
    folders: Annotated[list[Path] | None, Argument(help=_RESULTS)] = None,
    tasks: Annotated[str, Option(help="Separated by commas. Default: the core tasks, and any of yours.")] = "",
    cells: Annotated[str, Option(help=f"What the table shows: {', '.join(CELLS)}.")] = "share",
    out: Annotated[Path, Option(help="Folder for leaderboard.md, .tex, .csv, .pdf and .png.")] = Path("out/board"),
    page: Page = None,
    readme: Readme = None,
) -> None:
    """Set your results beside the published rows, in one table and one figure. It plays nothing."""
    for task in listed(tasks):
        known_task(task)
    board = Leaderboard.load(*folders or [])
    board.tasks = listed(tasks) or board.tasks
    board.print(cells=cells)
    if readme is not None:
        pages.write_readme(board, readme)
    if page is not None:
        pages.write_pages(board, page)
        pages.draw_plots(board, CORE_TASKS, page.parent / "figures")
    board.save(out, cells=cells)
    print(f"Tables and figure: {out}")


def publish_command(
    folders: Annotated[list[Path], Argument(help=_RESULTS)],
    name: Annotated[str | None, Option(help="Of your row, in the tables. Default: as in the result.")] = None,
    steps: Annotated[int | None, Option(min=0, help="Env steps that one seed was trained for.")] = None,
    minutes: Annotated[float | None, Option(help="CPU minutes that one seed was trained for.")] = None,
    ours: Annotated[bool, Option("--ours", help="Also the rows of our methods, such as the rivals.")] = False,
    overwrite: Annotated[bool, Option("--replace", help="Allow a name that is published already.")] = False,
) -> None:
    """Make published rows of a result: a small file in this package for each method and task, with no actions."""
    training = {} if steps is None else {"steps": steps}
    cost = training if minutes is None else training | {"minutes": number("minutes", minutes, 0)}
    entries = []
    for _, entry in sources.read_results(folders):
        if entry.kind == ENTRANT:
            entry = replace(entry, name=name or entry.name, training=entry.training | cost)
        entries.append(entry)
    for path in sources.publish(entries, ours, overwrite):
        print(path)
