"""The leaderboard within pages: each table stands between two comments, and the prose around it is left alone."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ris_cf_env.support.files import read_text, write_bytes

from ..benchmark.tasks import CORE_TASKS, SURFACES_DO_HARM, TASKS, has_errors
from ..running.output import save_figure
from . import tables
from .board import MEAN, Leaderboard, Table
from .entry import ENTRANT, Entry, is_published
from .learning import Tasks, imitation_curves, learning_curves
from .picture import share_against_time
from .sources import BEST_KNOWN_ROW, BEST_RIVAL
from .summary import Caveats
from .tables import SHIPPED

FIRST_PAGE_TASKS = (*CORE_TASKS, "small")
README_MARKER = "leaderboard"
_HUNDRED = "100% in bit/s/Hz"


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


def _shares(board: Leaderboard, tasks: Tasks) -> Table:
    means = [MEAN] if tasks.keys() >= set(CORE_TASKS) else []
    header, lines, notes = board.table(None, [*tasks, *means])
    hundred = [tables.mean_best_known(each[SHIPPED]) for each in tasks.values()]
    return Table(header, [[_HUNDRED, "", *hundred, *("" for _ in means)], *lines], (*notes, *harm_note(tasks)))


def _true_shares(board: Leaderboard, tasks: Tasks) -> Table:
    """Of the published methods, the rivals and the timed policies, on the tasks with CSI errors."""
    names = [task for task in tasks if has_errors(task)]
    shown = [name for name, row in board.entries.items() if any(_is_compared(row.get(task)) for task in names)]
    header, lines, notes = board.table(shown, names, "true_share")
    hundred = [f"{tasks[task][BEST_KNOWN_ROW].true_sum_rate.value:.2f}" for task in names]
    return Table(header, [[_HUNDRED, "", *hundred], *lines] if names else [], notes)


def _is_compared(entry: Entry | None) -> bool:
    if entry is None:
        return False
    return (entry.kind == ENTRANT and entry.lead is not None) or entry.name == BEST_RIVAL or is_published(entry)


def _headline(tasks: Tasks) -> str:
    return f"{tables.verdict(tasks)}\n\n{tables.headline(tasks).markdown()}"


def _main_tables(board: Leaderboard, tasks: Tasks) -> dict[str, str]:
    page = {
        "leads": tables.leads(tasks),
        "shares": _shares(board, tasks),
        "true": _true_shares(board, tasks),
        "unserved": tables.unserved(tasks),
        "agents": tables.training_runs(played(board, FIRST_PAGE_TASKS)),
        "clones": tables.cloning(played(board, FIRST_PAGE_TASKS)),
    }
    # The tables with no letters of their own need a warning, unless all is in order.
    entries = [entry for rows in tasks.values() for entry in rows.values() if entry.kind != ENTRANT]
    caveats = Caveats((entry for entry in entries if not is_published(entry)), timed=False).letters
    warning = (f"Some of these rows differ. {' '.join(caveats)}",) if caveats else ()
    noted = {name: table._replace(notes=table.notes or warning) for name, table in page.items() if table.rows}
    return {"headline": _headline(tasks)} | {name: table.markdown() for name, table in noted.items()}


def write_pages(board: Leaderboard, path: Path) -> None:
    """The core tasks get every table, and the others a summary. With no core task, the others get every table."""
    first = played(board, CORE_TASKS) or played(board, TASKS)
    if not first:
        raise ValueError("the pages need the shipped policy's rows, and none is published")
    blocks = _main_tables(board, first)
    if others := played(board, (task for task in TASKS if task not in first)):
        blocks["others"] = "\n".join([_headline(others), *(f"{note}\n" for note in harm_note(others))])
    fill(path, blocks)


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
