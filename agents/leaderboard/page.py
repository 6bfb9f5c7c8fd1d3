"""The leaderboard as two pages, and as tables within other pages."""

import re
from collections.abc import Mapping
from pathlib import Path

from oracle import Report
from oracle.benchmark.tasks import SUITE, SURFACES_DO_HARM
from oracle.running.output import markdown_table
from ris_cf_env.support.files import read_text, write_bytes

from . import tables
from .imitation import cloning_table
from .standings import FIRST_PAGE_TASKS, SHIFTED_TASK

PICTURE = Path("figures", "leaderboard.png")
CURVES = Path("figures", "learning.png")
IMITATION = Path("figures", "imitation.png")
OTHER_PAGE = "other-tasks.md"

_FIRST_PAGE = """# The leaderboard

`make results` writes this page, from {coverage}. A *share* is a mean reward, in percent of the best designs known, the
*marks*. ± is a 95% interval. [Comparing methods](benchmark.md) describes the tasks and the clock, and
[performance](performance.md) the machine.

## The core tasks

Report these in a paper, in preference to [the other tasks]({other_page}). Start on `small`.

A *rival* is an optimiser of ours that knows no more than the policy. The *room* is the share that is left above our
policy, in points. On `pilots` and `mobile`, the marks see a channel that no policy can see, so they are out of reach.

{room}
## Does the policy beat the optimiser?

Each cell is a share. The *baseline* is the best of the simple rule `heuristic` and the field's usual method. The *lead*
is the policy's share, less the most that the rivals earn [in the same time](benchmark.md#equal-time).
Compiling a program can halve its time. So we claim a win only if the lead stays above its margin when the rivals get
twice the policy's time.

{headline}
![Share against time per decision, on each core task]({picture})

A rival's time depends on its setting. `fast_1/4_start` is `fast` with a quarter of one start.
Settings that a quicker one beats are left out. `a/b` mixes two methods at random, to fill the policy's time.

{closest}
## Every method's share

The mean mark is in bit/s/Hz. The *hybrid* improves the policy's design with a short run of `fast`. *The marks' actions*
get the env's precoder, so they earn about the most that a policy can. See [the methods](oracle.md).{ao}

{shares}
## Users with no rate

The sum rate is often highest when the weakest users get nothing. This is the percentage of users under 0.001 bit/s/Hz.
Others may get little more. Where a task has an outage target, a second line gives the percentage of served users
whose true channel cannot carry their rate.

{unserved}
{runs}{clones}## Away from its task

The `{shifted_task}` policy without retraining, in percent of `fast`'s mean rate on {shifted_episodes} drops:

{shifts}"""

_RUNS = """## Ordinary agents

A *stock* agent is Stable-Baselines3's, with a plain MLP and our tuned settings. *Shared* PPO uses one small MLP for all
elements. Each sees what our policy sees. Steps and minutes are for one seed. Four envs play each channel, so a run
sees a quarter as many channels as steps. `dense` has too many inputs for a
plain MLP, and shared PPO needs phase or link control and the channel in view.

{table}
![Learning curves]({curves})

"""

_CLONES = """## Imitation

Each network is [cloned](how-to/imitation.md) from a *teacher's* actions, with one seed. The cells are shares.
On `pilots` only the MLP applies, since the others read the channel. On `dense`, our network is `unrolled`, and a
sample takes 2 MB. `mobile` has no row: its action holds a precoder, which `clone` does not imitate.

{table}
In the plot, a marker is a share on the test episodes. A thin curve is PPO's validation reward, in percent of `fast`'s.

![Share against the number of labelled samples]({plot})

"""

_OTHER_PAGE = """# The other tasks

These tasks keep working, but they add little to [the core tasks]({first_page}). That page explains the tables.
`make results` writes this one, from {coverage}. Each task's report in `out/leaderboard` has more methods.

{headline}
On `team`, the rivals know more than any one agent. `no_ris` is the optimiser with no surfaces. {harm}

{floors}"""


def coverage(standings: tables.Standings) -> str:
    settings = [standing.report.settings for standing in standings.values()]
    played = sum(each["episodes"] for each in settings)
    whole = sum(each["suite_episodes"] for each in settings)
    if played == whole:
        return f"every episode of suite {SUITE}"
    return f"{played} of the {whole} episodes of suite {SUITE}"


def only(standings: tables.Standings, tasks: tuple[str, ...]) -> tables.Standings:
    """Those of these tasks, in their order."""
    return {task: standings[task] for task in tasks if task in standings}


def harm_note(standings: tables.Standings) -> str:
    """It is empty if the surfaces help on all these tasks."""
    harmed = [task for task in standings if task in SURFACES_DO_HARM]
    if not harmed:
        return ""
    return f"Removing the surfaces beats the best design on {', '.join(harmed)}."


def _first_page(standings: tables.Standings, shifted: Mapping[str, Report]) -> str:
    channels = max(standing.ao.settings["episodes"] if standing.ao else 0 for standing in standings.values())
    runs = tables.training_runs(standings)
    clones = cloning_table(standings)
    return _FIRST_PAGE.format(
        coverage=coverage(standings),
        other_page=OTHER_PAGE,
        room=markdown_table(*tables.room(standings)),
        headline=markdown_table(*tables.headline(standings)),
        picture=PICTURE.as_posix(),
        closest=markdown_table(*tables.closest_rivals(standings)),
        ao=f" `ao` plays the first {channels} channels only." if channels else "",
        shares=markdown_table(*tables.shares(standings)),
        unserved=markdown_table(*tables.unserved(standings)),
        runs=_RUNS.format(table=markdown_table(*runs), curves=CURVES.as_posix()) if runs.rows else "",
        clones=_CLONES.format(table=markdown_table(*clones), plot=IMITATION.as_posix()) if clones.rows else "",
        shifted_task=SHIFTED_TASK,
        shifted_episodes=next(iter(shifted.values())).settings["episodes"],
        shifts=markdown_table(*tables.shifts(shifted)),
    )


def _other_page(standings: tables.Standings, first_page: str) -> str:
    return _OTHER_PAGE.format(
        first_page=first_page,
        coverage=coverage(standings),
        harm=harm_note(standings),
        headline=markdown_table(*tables.headline(standings)),
        floors=markdown_table(*tables.floors(standings)),
    )


def write_pages(path: Path, standings: tables.Standings, shifted: Mapping[str, Report]) -> None:
    """The core tasks go to `path`, and the others beside it. With no core task, all go to `path`."""
    first = only(standings, FIRST_PAGE_TASKS) or standings
    write_bytes(path, _first_page(first, shifted).encode())
    others = {task: standing for task, standing in standings.items() if task not in first}
    if others:
        write_bytes(path.with_name(OTHER_PAGE), _other_page(others, path.name).encode())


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
