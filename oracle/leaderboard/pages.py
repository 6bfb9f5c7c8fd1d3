"""The leaderboard within pages: each table stands between two comments, and the prose around it is left alone."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ris_cf_env.support.files import read_text, write_bytes

from ..benchmark.tasks import CORE_TASKS, SURFACES_DO_HARM, TASKS
from ..optimisers.methods import NO_RIS
from ..running.output import save_figure
from . import tables
from .board import MEAN, Leaderboard, Table
from .entry import BLIND, ENTRANT
from .learning import Tasks, imitation_curves, learning_curves
from .picture import share_against_time
from .summary import Caveats
from .tables import SHIPPED

FIRST_PAGE_TASKS = (*CORE_TASKS, "small")
OTHER_PAGE = "other-tasks.md"
README_MARKER = "leaderboard"


def _between(marker: str) -> re.Pattern[str]:
    return re.compile(f"(?<=<!-- {marker} -->\n).*?(?=<!-- /{marker} -->)", re.S)


def check_marker(path: Path, marker: str) -> None:
    if not _between(marker).search(read_text(path)):
        raise ValueError(f"{path} needs the lines <!-- {marker} --> and <!-- /{marker} --> around the table")


def fill(path: Path, blocks: Mapping[str, str]) -> None:
    """Put each block between its comments. One that has none goes at the end, under its name."""
    text = read_text(path) if path.exists() else ""
    if "<!-- /" not in text:  # a new page, or one that an earlier release wrote whole
        text = "# The leaderboard\n"
    for marker, block in blocks.items():
        if not _between(marker).search(text):
            text += f"\n## {marker.capitalize()}\n\n<!-- {marker} -->\n<!-- /{marker} -->\n"
        before, after = _between(marker).split(text, maxsplit=1)
        text = f"{before}\n{block}\n{after}"
    write_bytes(path, text.encode())


def played(board: Leaderboard, tasks: Iterable[str]) -> Tasks:
    """Those of these tasks on which the shipped policy has a row."""
    return {task: board.on(task) for task in tasks if SHIPPED in board.on(task)}


def harm_note(tasks: Iterable[str]) -> list[str]:
    harmed = [task for task in tasks if task in SURFACES_DO_HARM]
    return [f"Removing the surfaces beats the best design on {', '.join(harmed)}."] if harmed else []


def _shares(board: Leaderboard, tasks: Tasks, rows: list[str] | None = None) -> Table:
    means = [MEAN] if tasks.keys() >= set(CORE_TASKS) else []
    header, lines, notes = board.table(rows, [*tasks, *means])
    marks = ["mean mark", "", *(tables.mean_mark(each[SHIPPED]) for each in tasks.values()), *("" for _ in means)]
    return Table(header, [marks, *lines], (*notes, *harm_note(tasks)))


def _headline(tasks: Tasks) -> str:
    return f"{tables.verdict(tasks)}\n\n{tables.headline(tasks).markdown()}"


def _first_page(board: Leaderboard, tasks: Tasks) -> dict[str, str]:
    page = {
        "room": tables.room(tasks),
        "closest": tables.closest_rivals(tasks),
        "shares": _shares(board, tasks),
        "unserved": tables.unserved(tasks),
        "agents": tables.training_runs(tasks),
        "clones": tables.cloning(tasks),
    }
    # The tables with no letters of their own need a warning, unless all is in order.
    entries = [entry for rows in tasks.values() for entry in rows.values() if entry.kind != ENTRANT]
    caveats = Caveats((entry for entry in entries if entry.name != "ao"), timed=False).letters
    warning = (f"Some of these rows differ. {' '.join(caveats)}",) if caveats else ()
    noted = {name: table._replace(notes=table.notes or warning) for name, table in page.items() if table.rows}
    return {"headline": _headline(tasks)} | {name: table.markdown() for name, table in noted.items()}


def _other_page(board: Leaderboard, tasks: Tasks) -> dict[str, str]:
    entries = [entry for rows in tasks.values() for entry in rows.values()]
    names = dict.fromkeys(entry.name for entry in entries if entry.kind in (BLIND, ENTRANT) or entry.name == NO_RIS)
    return {"headline": _headline(tasks), "shares": _shares(board, tasks, list(names)).markdown()}


def write_pages(board: Leaderboard, path: Path) -> None:
    """The core tasks go to `path`, and the others beside it. With no core task, all go to `path`."""
    first = played(board, FIRST_PAGE_TASKS) or played(board, TASKS)
    if not first:
        raise ValueError("the pages need the shipped policy's rows, and none is published")
    fill(path, _first_page(board, first))
    if others := played(board, (task for task in TASKS if task not in first)):
        fill(path.with_name(OTHER_PAGE), _other_page(board, others))


def write_readme(board: Leaderboard, path: Path) -> None:
    check_marker(path, README_MARKER)
    if len(tasks := played(board, CORE_TASKS)) < len(CORE_TASKS):
        raise ValueError("--readme needs the shipped policy's row on every core task")
    fill(path, {README_MARKER: _headline(tasks)})


def draw_plots(board: Leaderboard, tasks: Iterable[str], folder: Path) -> None:
    """leaderboard.png of these tasks, or else of all; and learning.png and imitation.png if there are such rows."""
    every = played(board, FIRST_PAGE_TASKS)
    figures = {
        "leaderboard": share_against_time(played(board, tasks) or played(board, TASKS)),
        "learning": learning_curves(every),
        "imitation": imitation_curves(every),
    }
    for name, figure in figures.items():
        if figure is not None:
            save_figure(figure, folder / f"{name}.png")
