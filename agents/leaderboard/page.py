"""The leaderboard as a page, a picture and a table in the README."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

from oracle import Report
from oracle.benchmark.marks import SUITE
from oracle.benchmark.picture import milliseconds, time_axis
from oracle.benchmark.report import ACTION
from oracle.benchmark.suite import BEST_KNOWN
from oracle.benchmark.tasks import TASKS
from oracle.running.output import COLOURS, POLICY_COLOUR, markdown_table, new_figure, save_figure
from ris_cf_env.support.files import read_text, write_bytes

from . import tables
from .standings import SHIFTED_TASK

PICTURE = Path("figures", "leaderboard.png")
_BETWEEN_MARKS = re.compile(r"(?<=<!-- leaderboard -->\n).*?(?=<!-- /leaderboard -->)", re.S)
_STYLES = {
    "random": (COLOURS["random_phases"], "X"),
    "heuristic": (COLOURS["heuristic"], "s"),
    "stock PPO": ("#AA4499", "v"),
    "untrained": ("#E8B58C", "o"),
    "trained": (POLICY_COLOUR, "o"),
    "hybrid": ("#117733", "P"),
    "ao": (COLOURS["ao"], "^"),
    "fast": (COLOURS["fast"], "D"),
}
_TICKS = (-100, 0, 50, 80, 90, 95, 98, 100, 102, 110)
_EVEN_WITHIN = 2.0  # points of the mark

_PAGE = """# The leaderboard

`make results` writes this page, from {played} of suite {suite}. [benchmark.md](benchmark.md) describes the tasks,
marks and yardsticks, and [learning.md](learning.md) the networks. ± is a 95% interval, paired over episodes.

![Share against time per decision, on each task]({picture})

## Share of the best-known mean rate, %

{shares}
"trained" is the shipped policy, and "untrained" its network before training. "hybrid" gives its design to `fast` as
`initial=`, with `starts=0`. "stock PPO" is Stable-Baselines3's MLP on the raw observation, after a short run.
{notes}On `sequential` the mark is the best single step, which planning passes, and so may a weaker search by chance.
The env's own precoder caps what a policy's action can earn: the best-known designs' actions get, in %,
{actions}.

## Time per decision, ms

{times}
CPU time on one core of the machine in [performance.md](performance.md), with the rows taking turns: the median, over a
task's first channels, of the least of four tries (of one, for `ao`). A policy's time includes the env's completion of
its action, and a team's is that of all its agents together.

## What training gains

{gains}
Leads are in bit/s/Hz. A score of 0 is the random row, and 1 is `fast`'s own design.

{methods}The `{shifted_task}` policy without retraining, in % of `fast`'s mean rate on {shifted_episodes} drops:

{shifts}"""


def _coverage(standings: tables.Standings) -> str:
    settings = [standing.report.settings for standing in standings.values()]
    played, whole = (sum(each[key] for each in settings) for key in ("episodes", "suite_episodes"))
    return "every episode" if played == whole else f"{played} of the {whole} episodes"


def title(standings: tables.Standings) -> str:
    return f"Share of the best-known mean rate, and time per decision: {_coverage(standings)} of suite {SUITE}"


def draw(standings: tables.Standings, path: Path) -> None:
    columns = min(3, len(standings))
    lines = math.ceil(len(standings) / columns)
    figure, handles = new_figure(max(3.7 * columns, 9), 0.9 + 2.5 * lines), {}
    for place, (task, standing) in enumerate(standings.items(), 1):
        axes, found = figure.add_subplot(lines, columns, place), tables.points(standing)
        gaps = [100 * point.share.value - 100 for point in found.values()]
        for (name, point), gap in zip(found.items(), gaps, strict=True):
            colour, marker = _STYLES[name]
            (handles[name],) = axes.plot(1e3 * point.seconds, gap, marker, color=colour, markersize=9, mec="white")
        axes.axhline(0, color=COLOURS[BEST_KNOWN], linestyle=":", linewidth=1, zorder=0)
        axes.set_yscale("symlog", linthresh=_EVEN_WITHIN, linscale=0.45)
        axes.set_yticks([tick - 100 for tick in _TICKS], map(str, _TICKS))
        axes.set(ylim=(1.5 * min(*gaps, -_EVEN_WITHIN), max(1, 1.6 * max(gaps))), title=task)
        time_axis(axes)
    names = [name for name in _STYLES if name in handles]
    figure.legend([handles[name] for name in names], names, loc="outside upper center", ncols=len(names), frameon=False)
    figure.supxlabel(f"time per decision (ms); {_coverage(standings)} of suite {SUITE}", fontsize="medium")
    figure.supylabel("share of the best-known mean rate (%), stretched near 100", fontsize="medium")
    save_figure(figure, path)


def write_page(path: Path, standings: tables.Standings, shifted: Mapping[str, Report]) -> None:
    channels = max(standing.ao.channels if standing.ao else 0 for standing in standings.values())
    notes = (
        f"`ao` plays the first {channels} channels. It cannot do `fair`; `large` and `sequential` take it too long.\n"
    )
    actions = [
        f"`{task}` {100 * standing.report.rows[BEST_KNOWN + ACTION].share.value:.1f}"
        for task, standing in standings.items()
        if TASKS[task].arguments.get("control") != "joint"
    ]
    methods = tables.methods(standings)
    text = _PAGE.format(
        played=_coverage(standings),
        suite=SUITE,
        picture=PICTURE.as_posix(),
        shares=markdown_table(*tables.by_method(standings, lambda point: point.share.percent())),
        notes=notes if channels else "",
        actions=", ".join(actions),
        times=markdown_table(*tables.by_method(standings, lambda point: milliseconds(point.seconds))),
        gains=markdown_table(*tables.gains(standings)),
        methods=markdown_table(*methods) + "\n" if methods.rows else "",
        shifted_task=SHIFTED_TASK,
        shifted_episodes=next(iter(shifted.values())).settings["episodes"],
        shifts=markdown_table(*tables.shifts(shifted)),
    )
    write_bytes(path, text.encode())


def readme_parts(path: Path) -> list[str]:
    """The text before and after the headline table."""
    parts = _BETWEEN_MARKS.split(read_text(path), maxsplit=1)
    if len(parts) != 2:
        raise ValueError(
            f"readme {path} needs the lines <!-- leaderboard --> and <!-- /leaderboard --> around the table"
        )
    return parts


def write_headline(path: Path, standings: tables.Standings) -> None:
    write_bytes(path, markdown_table(*tables.headline(standings)).join(readme_parts(path)).encode())
