"""`Leaderboard`: one table across the tasks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import PathLike, write_bytes

from ..benchmark.intervals import Estimate
from ..benchmark.leads import Lead
from ..benchmark.plots import milliseconds
from ..benchmark.tasks import CORE_TASKS, SUITE, TASKS
from ..running.latex import Selection, page_table, select
from ..running.output import markdown_table, markdown_text, print_table, save_pdf_and_png, write_csv
from .entry import CLONE, ENTRANT, ESTIMATES, KINDS, LEADS, METHOD, SETTING, Entry
from .picture import share_against_time
from .sources import BEST_KNOWN_ROW, BEST_RIVAL, joined, read_published, read_results
from .summary import RUNS_DIFFER, Caveats, mean_share

MEAN = "mean"
DOES_NOT_LEARN = "does not learn"
_PLAIN_COLUMNS = ("name", "task", "suite", "kind", "sees", "episodes", "suite_episodes", "cpu", "release", "blank")


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    notes: tuple[str, ...] = ()

    def markdown(self) -> str:
        notes = f"\n{markdown_text(' '.join(self.notes))}\n" if self.notes else ""
        return markdown_table(self.header, self.rows) + notes


def percent(estimate: Estimate, sign: str = "") -> str:
    return estimate.percent(sign).replace(" ", "")


def _if_learns(cell: Callable[[Entry], str]) -> Callable[[Entry], str]:
    return lambda entry: cell(entry) if entry.learns else DOES_NOT_LEARN


share_text = _if_learns(lambda entry: percent(entry.share))


def _lead(lead: Lead | None) -> str:
    return "" if lead is None else lead.text().replace(" ± ", "±")


_LEAD = "Points of share over the rivals that were timed beside the row, if they get {} time, with 95% intervals."
# What a table's cells can show: its words, and an entry's cell.
CELLS: dict[str, tuple[str, Callable[[Entry], str]]] = {
    "share": ("Mean reward in percent of the best known, with 95% intervals.", share_text),
    "true_rate": (
        "Sum rate on the true channel in bit/s/Hz, with 95% intervals.",
        _if_learns(lambda entry: entry.true_sum_rate.text().replace(" ", "")),
    ),
    "true_share": (
        "Sum rate on the true channel, in percent of what the best-known designs get there, with 95% intervals.",
        _if_learns(lambda entry: percent(entry.true_share)),
    ),
    "ms": (f"Milliseconds per decision. {RUNS_DIFFER}", lambda entry: milliseconds(entry.seconds)),
    "lead": (_LEAD.format("the same"), lambda entry: _lead(entry.lead)),
    "lead_2x": (_LEAD.format("twice its"), lambda entry: _lead(entry.lead_2x)),
}


def _rank(row: dict[str, Entry]) -> tuple[int, float]:
    shares = [entry.share.value for entry in row.values() if not entry.blank]
    return min(KINDS.index(entry.kind) for entry in row.values()), sum(shares) / max(len(shares), 1)


class Leaderboard:
    """Results on the standard tasks, beside the published rows. `Leaderboard.load` makes one."""

    def __init__(self, entries: Iterable[Entry], tasks: Iterable[str] = CORE_TASKS) -> None:
        rows = defaultdict[str, dict[str, Entry]](dict)
        for entry in entries:
            rows[entry.name][entry.task] = entry
            best = rows[BEST_RIVAL].get(entry.task) if entry.is_rival else entry
            if best is None or entry.share.value > best.share.value:
                rows[BEST_RIVAL][entry.task] = replace(entry, name=BEST_RIVAL, kind=METHOD, is_rival=False)
        self.entries = dict(sorted(rows.items(), key=lambda item: (_rank(item[1]), item[0])))  # by name, then by task
        self.tasks = list(dict.fromkeys(tasks))  # those that a table shows by default

    @classmethod
    def load(cls, *folders: PathLike) -> "Leaderboard":
        """Every result of `bench` in or under these folders, after the published rows.

        A row whose name is taken is called "NAME (FOLDER)". A result's rows of our methods yield to the published ones.
        """
        published = read_published()
        added = joined(published, read_results(folders))
        own = [entry for entry in added if entry.kind == ENTRANT]
        played = {entry.task for entry in own}
        board = cls([*published, *added], [*CORE_TASKS, *(task for task in TASKS if task in played)])
        for entry in own:
            board.entries[entry.name] = board.entries.pop(entry.name)
        return board

    def on(self, task: str) -> dict[str, Entry]:
        """The rows that played this task, by name."""
        return {name: row[task] for name, row in self.entries.items() if task in row and not row[task].blank}

    @property
    def shares(self) -> dict[str, dict[str, Estimate]]:
        """By name, and then by task. A method that played every core task also has their "mean"."""
        shares = {}
        for name, row in self.entries.items():
            shares[name] = {task: entry.share for task, entry in row.items() if not entry.blank}
            if shares[name].keys() >= set(CORE_TASKS):
                shares[name][MEAN] = mean_share([row[task] for task in CORE_TASKS])
        return shares

    def table(self, rows: Selection = None, columns: Selection = None, cells: str = "share") -> Table:
        """The header, the lines and the notes. The arguments are those of `to_latex`."""
        words, cell = CELLS[one_of("cells", cells, CELLS)]
        means = [MEAN] if cells == "share" else []
        known = {task: task for task in (*TASKS, *means)}
        usual = [*self.tasks, *means] if set(self.tasks) >= set(CORE_TASKS) else self.tasks
        headings = select("columns", usual if columns is None else columns, known)
        shown: dict[str, dict[str, list[Entry]]] = {}  # by name and column, the entries behind a cell
        shares = self.shares
        for name in (labels := select("rows", rows, {name: name for name in self.entries})):
            row = self.entries[name]
            behind = {task: [row[task]] for task in headings if task in row and (row[task].blank or cell(row[task]))}
            if MEAN in headings and MEAN in shares[name]:
                behind[MEAN] = [row[task] for task in CORE_TASKS]
            is_usual = name != BEST_KNOWN_ROW and any(entry.kind not in (SETTING, CLONE) for entry in row.values())
            if rows is not None or (behind and is_usual):
                shown[name] = behind
        caveats = Caveats((each for row in shown.values() for behind in row.values() for each in behind), not means)

        def text(name: str, column: str) -> str:
            behind = shown[name].get(column, [])
            if not behind or behind[0].blank:
                return caveats.marked("", behind)
            return caveats.marked(percent(shares[name][MEAN]) if column == MEAN else cell(behind[0]), behind)

        lines = []
        for name in shown:
            sees = {each.sees for behind in shown[name].values() for each in behind} - {""}
            seen = "varies" if len(sees) > 1 else "".join(sees)
            lines.append([labels[name], seen, *(text(name, column) for column in headings)])
        notes = [
            f"Suite {SUITE}. {words}",
            "Where a task hides the channel, a method that sees it is an upper reference.",
        ]
        if MEAN in headings:
            notes.append(f"The mean is over the {len(CORE_TASKS)} core tasks.")
        return Table(["Method", "Sees", *headings.values()], lines, (*notes, *caveats.notes))

    def print(self, *, cells: str = "share") -> None:
        header, lines, (title, *notes) = self.table(cells=cells)
        print_table(title, header, lines, notes)

    def to_markdown(self, *, rows: Selection = None, columns: Selection = None, cells: str = "share") -> str:
        """The table and its notes. The arguments are those of `to_latex`."""
        return self.table(rows, columns, cells).markdown()

    def to_latex(self, *, rows: Selection = None, columns: Selection = None, cells: str = "share") -> str:
        """A `tabular` with its notes under it, for a `table*` of IEEEtran. It needs the package booktabs.

        rows, columns: a list of names, in the order wanted, or a dict from each name to its label, which is plain text.
            The columns are tasks, and "mean". By default the clones and the rivals' other settings are left out.
        cells: "share", "true_rate", "true_share", "ms", "lead" or "lead_2x".
        """
        return page_table(*self.table(rows, columns, cells))

    def to_csv(self, path: PathLike) -> None:
        """A line for every row and task, and for each "mean". Shares and leads are fractions."""
        lines: list[dict[str, Any]] = []
        for name, shares in self.shares.items():
            row = self.entries[name]
            lines += map(_csv_line, row.values())
            if MEAN in shares:
                caveats = Caveats((row[task] for task in CORE_TASKS), timed=False)
                share, margin = shares[MEAN].plain()
                notes = " ".join(caveats.letters)
                lines.append({"name": name, "task": MEAN, "share": share, "share_margin": margin, "notes": notes})
        header = list(dict.fromkeys(key for line in lines for key in line))
        write_csv(path, header, [[line.get(key) for key in header] for line in lines])

    def plot(self, stem: PathLike) -> None:
        """Write STEM.pdf and STEM.png: share against time on each task, for a `figure*` of IEEEtran."""
        figure = share_against_time({task: self.on(task) for task in self.tasks if self.on(task)})
        save_pdf_and_png(figure, stem, f"Suite {SUITE}, with 95% intervals")

    def save(self, folder: PathLike, *, cells: str = "share") -> None:
        """Write leaderboard.md, .tex, .csv, .pdf and .png."""
        write_bytes(Path(folder, "leaderboard.md"), self.to_markdown(cells=cells).encode())
        write_bytes(Path(folder, "leaderboard.tex"), self.to_latex(cells=cells).encode())
        self.to_csv(Path(folder, "leaderboard.csv"))
        self.plot(Path(folder, "leaderboard"))


def _csv_line(entry: Entry) -> dict[str, Any]:
    line = {key: getattr(entry, key) for key in _PLAIN_COLUMNS}
    line |= {"seeds": len(entry.rewards), "seconds": None if math.isnan(entry.seconds) else entry.seconds}
    for key in ("share", *ESTIMATES):
        line[key], line[f"{key}_margin"] = getattr(entry, key).plain()
    for key in LEADS:
        lead = getattr(entry, key)
        line[key], line[f"{key}_margin"] = lead.share.plain() if lead else (None, None)
        line[f"{key}_against"] = lead and lead.against
    line |= {f"training_{key}": entry.training.get(key) for key in ("steps", "minutes", "untrained", "learns")}
    return line | {"notes": " ".join(Caveats([entry], timed=True).letters)}
