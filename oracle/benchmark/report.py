"""The result of a comparison."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import PathLike, read_json, write_json

from ..running.output import COLOURS, POLICY_COLOUR, RATE_LABEL, new_figure, printable, save_figure, write_csv
from .intervals import Estimate, mean_of, ratio_of

FORMAT, FORMAT_VERSION = "ris-cf-env report", 1
RANDOM = "random_phases"


class Row(NamedTuple):
    """One policy. Each estimate is (value, margin): its 95% interval is value +- margin."""

    reward: Estimate  # mean per step, bit/s/Hz
    score: Estimate  # 0 is random phases and 1 the oracle
    versus_oracle: Estimate  # paired difference in reward
    seconds: float  # median per decision
    failures: int  # decisions in which a solver failed


@dataclass(frozen=True, eq=False)
class Report:
    settings: dict[str, Any]
    oracle: str  # the row that scores 1
    rewards: dict[str, Array]  # (episodes, steps) of each row
    seconds: dict[str, float]
    failures: dict[str, int]

    def _episodes(self, name: str) -> Array:
        return self.rewards[one_of("row", name, self.rewards)].mean(axis=1)

    def difference(self, first: str, second: str) -> Estimate:
        """The paired difference in mean reward between two rows."""
        return mean_of(self._episodes(first) - self._episodes(second))

    @property
    def rows(self) -> dict[str, Row]:
        floor = self._episodes(RANDOM)
        return {
            name: Row(
                mean_of(self._episodes(name)),
                ratio_of(self._episodes(name) - floor, self._episodes(self.oracle) - floor),
                self.difference(name, self.oracle),
                self.seconds[name],
                self.failures[name],
            )
            for name in self.rewards
        }

    @property
    def _title(self) -> str:
        episodes, steps = self.rewards[RANDOM].shape
        return f"{self.settings['env_id']}: {episodes * steps} channels in {episodes} episodes, 95% intervals"

    def print(self) -> None:
        table = Table(
            "policy", title=Text(self._title), caption=f"score: 0 is random phases, 1 is {self.oracle}", box=None
        )
        for heading in ("bit/s/Hz", "score", f"less {self.oracle}", "ms/decision"):
            table.add_column(heading, justify="right", no_wrap=True)
        for name, row in self.rows.items():
            label = printable(name) + (f" (solver failed {row.failures} times)" if row.failures else "")
            table.add_row(
                Text(label),
                row.reward.text(),
                row.score.text(3),
                row.versus_oracle.text(2, "+"),
                f"{1e3 * row.seconds:.2f}",
            )
        Console().print(table)

    def to_dict(self) -> dict[str, Any]:
        rows = {
            name: {key: value.plain() if isinstance(value, Estimate) else value for key, value in row._asdict().items()}
            | {"rewards": self.rewards[name].tolist()}
            for name, row in self.rows.items()
        }
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "settings": self.settings,
            "oracle": self.oracle,
            "rows": rows,
        }

    def save(self, folder: PathLike) -> None:
        """Write report.json, which holds every reward, report.csv and report.png."""
        content, estimates = self.to_dict(), Row._fields[:3]
        write_json(Path(folder, "report.json"), content, indent=None)
        write_csv(
            Path(folder, "report.csv"),
            [
                "policy",
                *(key + part for key in estimates for part in ("", "_margin")),
                "seconds",
                "failures",
                "format_version",
            ],
            (
                [
                    name,
                    *(number for key in estimates for number in row[key]),
                    row["seconds"],
                    row["failures"],
                    FORMAT_VERSION,
                ]
                for name, row in content["rows"].items()
            ),
        )
        self._plot(Path(folder, "report.png"))

    @classmethod
    def load(cls, path: PathLike) -> "Report":
        """Read report.json, or the folder that holds it."""
        path = Path(path, "report.json") if Path(path).is_dir() else path
        content = read_json(path, FORMAT, FORMAT_VERSION)
        try:
            rewards, seconds, failures = (
                {name: row[key] for name, row in content["rows"].items()} for key in ("rewards", "seconds", "failures")
            )
            return cls(
                content["settings"],
                content["oracle"],
                {n: np.array(r, float) for n, r in rewards.items()},
                seconds,
                failures,
            )
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise ValueError(f"{path}: damaged report: {error!r}") from None

    def _plot(self, path: Path) -> None:
        rows = self.rows
        figure = new_figure(11, 1.4 + 0.4 * len(rows))
        rate, score, time = figure.subplots(1, 3, sharey=True)
        places, colours = np.arange(len(rows)), [COLOURS.get(name, POLICY_COLOUR) for name in rows]
        for axes, estimates in (
            (rate, [row.reward for row in rows.values()]),
            (score, [row.score for row in rows.values()]),
        ):
            values, margins = np.nan_to_num(estimates).T
            axes.barh(places, values, xerr=margins, color=colours, capsize=3)
        time.scatter([1e3 * row.seconds for row in rows.values()], places, color=colours, s=60, zorder=2)
        rate.set_yticks(places, [printable(name)[:40] for name in rows], parse_math=False)
        rate.invert_yaxis()
        charged = self.settings["env_arguments"].get("switching_cost")
        rate.set_xlabel("rate less switching charge (bit/s/Hz)" if charged else RATE_LABEL)
        score.set_xlabel(f"share of the gap from random phases to {self.oracle}")
        score.axvline(1, color="black", linewidth=0.8, linestyle=":")
        time.set(xscale="log", xlabel="time per decision (ms)")
        time.grid(alpha=0.3)
        figure.suptitle(self._title, parse_math=False)
        save_figure(figure, path)
