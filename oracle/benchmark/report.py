"""The result of a comparison, and its files."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env.support.files import PathLike, read_json, write_bytes, write_json

from ..running.latex import Selection
from ..running.output import print_table, reward_label, write_csv
from . import report_text
from .plots import Bar, draw_rates, draw_report
from .report_data import ReportData, Row, RowSetting, env_arguments
from .report_text import INTERVALS
from .results import Decisions, write_decisions

# Version 3 added what each row sees, its users' rates, its true sum rate and its lead, and widened the intervals.
# Version 4 added the outages, and the timed turns, whose spread widens a lead's interval.
# Version 5 has mean times in place of medians, no random or held row among the rivals, and the lead at twice the time.
# Its rows of our methods hold their settings.
FORMAT, FORMAT_VERSION = "ris-cf-env report", 5
_LEADS = ("lead", "lead_2x")
_ESTIMATES = ("reward", "score", "versus_oracle", "share", "true_sum_rate", "unserved", "outage")
_BY_SEED = ("seed_rewards", "user_rates", "true_sum_rates", "outages")  # arrays (seeds, episodes, steps, ...)
_ARRAYS = ("rewards", *_BY_SEED, "turn_seconds")
# A later column goes at the end, so that a reader by position keeps working.
_CSV_COLUMNS = (
    "policy reward reward_margin score score_margin versus_oracle versus_oracle_margin seconds failures format_version "
    "share share_margin seeds sees true_sum_rate true_sum_rate_margin lead lead_margin lead_against objective unit "
    "unserved unserved_margin outage outage_margin lead_2x lead_2x_margin lead_2x_against"
)


@dataclass(frozen=True, eq=False)
class Report(ReportData):
    """What `compare` and `bench` return. `rows` holds the figures, and the other fields every step's numbers.

    `rewards[name]` is (episodes, steps), and `user_rates[name]` is (seeds, episodes, steps, users).
    """

    _decisions: Decisions | None = field(default=None, repr=False)  # of `bench`; `load` leaves them in their file

    @property
    def notes(self) -> list[str]:
        """The sentences under the table."""
        return list(report_text.notes(self))

    def print(self) -> None:
        header, lines = report_text.screen_table(self)
        print_table(report_text.title(self) + INTERVALS, header, lines, self.notes)

    def to_latex(self, *, rows: Selection = None, columns: Selection = None) -> str:
        """The table as a `tabular`, which needs the package booktabs. Its title and notes are comments.

        rows, columns: a list of names, in the order wanted, or a dict from each name to its label, which is plain text.
        The columns are "sees", "reward", "share", "score", "versus_oracle", "true_sum_rate", "unserved", "outage",
        "ms", "lead" and "lead_2x". By default the table has the first three and "ms", and fits a column of IEEEtran.
        """
        return report_text.paper_table(self, rows, columns)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": self.format_version,
            "settings": self.settings,
            "oracle": self.oracle,
            "rows": {name: _plain_row(self, name, row) for name, row in self.rows.items()},
        }

    def save(self, folder: PathLike) -> None:
        """Write report.json, with every step's numbers; report.csv, .tex, .pdf and .png; and rates.pdf and .png.

        A report fresh from `bench` also writes actions.npz, for `verify_report`.
        """
        content = self.to_dict()
        if self._decisions is not None:
            write_decisions(folder, self._decisions)
        write_json(Path(folder, "report.json"), content, indent=None)
        lines = [_csv_line(self, name, content["rows"][name]) for name in report_text.row_order(self)]
        write_csv(Path(folder, "report.csv"), _CSV_COLUMNS.split(), lines)
        write_bytes(Path(folder, "report.tex"), self.to_latex().encode())
        _draw(self, Path(folder))

    @classmethod
    def load(cls, path: PathLike) -> "Report":
        """Read report.json, or the folder that holds it. A report keeps the meaning of its `format_version`."""
        path = Path(path, "report.json") if Path(path).is_dir() else path
        content = read_json(path, FORMAT, FORMAT_VERSION)
        try:
            report = cls(**_fields(content))
            _check_arrays(report, list(content["rows"]))
            report_text.title(report)  # whatever else is missing fails now
            list(report_text.notes(report))
        except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
            raise ValueError(f"{path}: damaged report: {error!r}") from None
        return report


def _plain_row(report: Report, name: str, row: Row) -> dict[str, Any]:
    plain: dict[str, Any] = {"sees": row.sees}
    for key in _ESTIMATES:
        plain[key] = getattr(row, key).plain()
    for key in _LEADS:
        lead = getattr(row, key)
        plain[key] = None if lead is None else lead._asdict() | {"share": lead.share.plain()}
    plain["seconds"] = None if math.isnan(row.seconds) else row.seconds
    plain["failures"] = row.failures
    for key in _ARRAYS:
        if name in getattr(report, key):
            plain[key] = getattr(report, key)[name].tolist()
    if name in report.records:
        plain["records"] = report.records[name]
    if name in report.descriptions:
        plain["description"] = report.descriptions[name]
    if name in report.methods:
        plain["setting"] = report.methods[name]._asdict()
    return plain


def _csv_line(report: Report, name: str, row: dict[str, Any]) -> list[Any]:
    """From the row as report.json holds it."""
    cells = {key: row[key] for key in ("seconds", "failures", "sees")}
    cells["policy"] = name
    cells["seeds"] = len(row["seed_rewards"]) if "seed_rewards" in row else 1
    cells["format_version"] = report.format_version
    cells["objective"] = env_arguments(report)["objective"]
    cells["unit"] = report.unit
    for key in _ESTIMATES:
        cells[key], cells[f"{key}_margin"] = row[key]
    for key in _LEADS:
        if row[key] is not None:
            cells[key], cells[f"{key}_margin"] = row[key]["share"]
            cells[f"{key}_against"] = row[key]["against"]
    return [cells.get(column) for column in _CSV_COLUMNS.split()]


def _draw(report: Report, folder: Path) -> None:
    rows = report.rows
    bars = {}
    for name in report_text.row_order(report):
        row = rows[name]
        method = report.methods[name].method if name in report.methods else ""
        bars[name] = Bar(report_text.row_label(report, name), row.sees, row.reward, row.share, method, row.seconds)
    arguments = env_arguments(report)
    objective = "reward" if "own_step" in report.settings else arguments["objective"]
    label = reward_label(objective, bool(arguments.get("switching_cost")), report.unit)
    title = report_text.title(report)
    oracle = "the best known" if "task" in report.settings else report.oracle
    draw_report(folder / "report", bars, oracle, report.curve, title + INTERVALS, label)
    if report.user_rates:
        draw_rates(folder / "rates", bars, report.user_rates, report.curve, title)


def _fields(content: dict[str, Any]) -> dict[str, Any]:
    """A Report's, from its file."""

    def column(key: str, convert: Callable[[Any], Any]) -> dict[str, Any]:
        return {name: convert(row[key]) for name, row in content["rows"].items() if key in row}

    return {
        "settings": content["settings"],
        "oracle": content["oracle"],
        "format_version": int(content["format_version"]),
        "seconds": column("seconds", lambda seconds: math.nan if seconds is None else float(seconds)),
        "failures": column("failures", int),
        "records": column("records", list),
        "sees": column("sees", str),
        "descriptions": column("description", str),
        "methods": column("setting", lambda setting: RowSetting(**setting)),
        **{key: column(key, lambda numbers: np.array(numbers, float)) for key in _ARRAYS},
    }


def _check_arrays(report: Report, names: list[str]) -> None:
    shapes = {array.shape for array in report.rewards.values()}
    for key in _BY_SEED:
        shapes |= {array.shape[1:3] for array in getattr(report, key).values()}
    finite = all(np.isfinite(array).all() for key in _ARRAYS for array in getattr(report, key).values())
    if len(shapes) != 1 or not finite or list(report.rewards) != names:
        raise ValueError("every row must have finite rewards and rates, all of one shape")
    turns = list(report.turn_seconds.values())
    if len({array.shape for array in turns}) > 1 or any(array.ndim != 1 or (array < 0).any() for array in turns):
        raise ValueError("every row must have as many turn_seconds, and none below zero")
