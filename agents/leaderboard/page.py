"""The leaderboard as a page, and as tables within other pages."""

import re
from collections.abc import Mapping
from pathlib import Path

from oracle import Report
from oracle.benchmark.tasks import SUITE
from oracle.running.output import markdown_table
from ris_cf_env.support.files import read_text, write_bytes

from . import tables
from .standings import SHIFTED_TASK

PICTURE = Path("figures", "leaderboard.png")
CURVES = Path("figures", "learning.png")
README_TASKS = ("blocked", "fair", "dense", "sequential", "pilots")

_PAGE = """# The leaderboard

`make results` writes this page, from {coverage}. [benchmark.md](benchmark.md) describes the tasks and the clock, and
[performance.md](performance.md) the machine. A *share* is a mean reward, in percent of the best designs known, the
*marks*. ± is a 95% interval.

## Does the policy beat the optimiser?

A *rival* is a method of ours that knows no more than the policy, at one of its settings. `fast_1/4_start` is `fast`
with a quarter of one start. The *lead* is the policy's share, less the most that the rivals earn in the same time.
[Equal time](benchmark.md#equal-time) has the method. On `team` alone, the rivals know more than any one agent.

{headline}
![Share against time per decision, on each task]({picture})

## Every method's share

The marks' mean is in bit/s/Hz. "Untrained" is the shipped policy's network before training. "Mark's action" plays the
marks with the env's precoder, which is about the most that a policy can earn. "Hybrid" improves the policy's design
with a short run of `fast`. `no_ris` is `fast` with the surfaces removed.{ao}

{shares}
{special}## Users with no rate

The sum rate is often highest when the weakest users get nothing. This is the percentage of such users. Where a task has
an outage target, a second line gives the percentage of served users whose true channel cannot carry their rate.

{unserved}
{runs}## Away from its task

The `{shifted_task}` policy without retraining, in percent of `fast`'s mean rate on {shifted_episodes} drops:

{shifts}"""

_RUNS = """## Ordinary agents

A *stock* agent is Stable-Baselines3's, with a plain MLP and our tuned settings. *Shared* PPO uses one small MLP for all
elements. Each sees what the shipped policy sees. A *score* runs from a random action (0) to the marks (1). On
`sequential`, 0 is holding the phases still. Steps and minutes are for one seed. Four envs play each channel, so a run
sees a quarter as many channels as steps.

{table}
![Learning curves]({curves})

"""


def coverage(standings: tables.Standings) -> str:
    settings = [standing.report.settings for standing in standings.values()]
    played, whole = (sum(each[key] for each in settings) for key in ("episodes", "suite_episodes"))
    return ("every episode" if played == whole else f"{played} of the {whole} episodes") + f" of suite {SUITE}"


def write_page(path: Path, standings: tables.Standings, shifted: Mapping[str, Report]) -> None:
    channels = max(standing.ao.settings["episodes"] if standing.ao else 0 for standing in standings.values())
    special = tables.special_rows(standings)
    runs = tables.training_runs(standings)
    text = _PAGE.format(
        coverage=coverage(standings),
        headline=markdown_table(*tables.headline(standings)),
        picture=PICTURE.as_posix(),
        ao=f" `ao` plays the first {channels} channels only." if channels else "",
        shares=markdown_table(*tables.shares(standings)),
        unserved=markdown_table(*tables.unserved(standings)),
        special=f"Some tasks have further rows:\n\n{markdown_table(*special)}\n" if special.rows else "",
        runs=_RUNS.format(table=markdown_table(*runs), curves=CURVES.as_posix()) if runs.rows else "",
        shifted_task=SHIFTED_TASK,
        shifted_episodes=next(iter(shifted.values())).settings["episodes"],
        shifts=markdown_table(*tables.shifts(shifted)),
    )
    write_bytes(path, text.encode())


def text_around(path: Path, marker: str) -> list[str]:
    """The page's text before and after the table that stands between two comments."""
    start = f"<!-- {marker} -->"
    end = f"<!-- /{marker} -->"
    parts = re.split(f"(?<={start}\n).*?(?={end})", read_text(path), maxsplit=1, flags=re.S)
    if len(parts) != 2:
        raise ValueError(f"{path} needs the lines {start} and {end} around the table")
    return parts


def replace_table(path: Path, marker: str, table: tables.Table) -> None:
    write_bytes(path, f"\n{markdown_table(*table)}\n".join(text_around(path, marker)).encode())
