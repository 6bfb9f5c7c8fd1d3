"""The docs' tables, which set the shipped policy among its rivals."""

import math
from collections.abc import Iterable, Mapping
from itertools import compress

import numpy as np

from ris_cf_env.model.objectives import objective_unit

from ..benchmark.leads import QUICKER, Lead
from ..benchmark.players import HEURISTIC
from ..benchmark.plots import milliseconds
from ..benchmark.tasks import known_task
from ..optimisers.methods import FAST
from .board import Table, percent, share_text
from .entry import AGENT, CLONE, ENTRANT, Entry, is_published
from .learning import Tasks, of_kind
from .picture import useful_settings
from .sources import BEST_KNOWN_ROW, BEST_RIVAL
from .summary import Caveats

SHIPPED = "shipped policy"
_WINS, _LOSES, _UNDECIDED = "A policy wins on", "The optimiser is ahead at equal time on", "Neither is clearly ahead on"


def _points(share: float) -> str:
    return f"{100 * share:.1f}"


def _best(entries: Iterable[Entry]) -> Entry | None:
    """By the foot of its interval, so that a row with few episodes does not win by luck."""
    return max(entries, key=lambda entry: entry.share.value - np.nan_to_num(entry.share.margin), default=None)


def _lead_text(lead: Lead | None) -> str:
    """A policy that is slower than every rival meets the best, which needs no remark."""
    assert lead is not None
    points = percent(lead.share, "+")
    return f"{points} (policy quicker)" if lead.against == QUICKER else points


def _timed_policies(rows: Mapping[str, Entry]) -> list[Entry]:
    """Those that were timed beside the rivals. An optimiser is given the channel, and a policy is not."""
    return [entry for entry in of_kind(rows, ENTRANT) if entry.lead and entry.lead_2x and entry.sees != "channel"]


def _best_policy(rows: Mapping[str, Entry]) -> Entry:
    return _best(_timed_policies(rows)) or rows[SHIPPED]


def _at_equal_time(policy: Entry) -> str:
    """The most that the rivals earn in the policy's time."""
    assert policy.lead is not None
    return f"{_points(policy.share.value - policy.lead.share.value)}%"


def _outcome(policy: Entry) -> str:
    """A win must survive giving the rivals twice the time."""
    assert policy.lead is not None
    assert policy.lead_2x is not None
    if all(lead.share.value > lead.share.margin for lead in (policy.lead, policy.lead_2x)):
        return _WINS
    return _LOSES if policy.lead.share.value < -policy.lead.share.margin else _UNDECIDED


def verdict(tasks: Tasks) -> str:
    """The headline table in words, as Markdown. On each task, the policy with the best outcome counts."""
    found: dict[str, list[str]] = {words: [] for words in (_WINS, _LOSES, _UNDECIDED)}
    for task, rows in tasks.items():
        outcomes = set(map(_outcome, _timed_policies(rows)))
        found[next((words for words in (_WINS, _UNDECIDED) if words in outcomes), _LOSES)].append(f"`{task}`")
    answer = f"**No policy wins on any of these {len(tasks)} tasks. That is the open challenge.**"
    if len(found[_LOSES]) == len(tasks):
        return f"{answer} {_LOSES} each."
    if found[_WINS]:
        answer = f"**Learning wins on {len(found[_WINS])} of these {len(tasks)} tasks.**"
    return " ".join([answer, *(f"{words} {', '.join(names)}." for words, names in found.items() if names)])


def headline(tasks: Tasks) -> Table:
    """On each task, the best row of each kind."""
    shown = {}
    for task, rows in tasks.items():
        published = _best(filter(is_published, rows.values()))
        agent = _best(entry for entry in of_kind(rows, AGENT) if entry.learns)
        shown[task] = published, agent, _best_policy(rows), rows[BEST_RIVAL]
    caveats = Caveats((entry for line in shown.values() for entry in line if entry), timed=True)

    def named(entry: Entry | None) -> str:
        if entry is None:
            return ""
        return caveats.marked(f"{entry.name}: {_points(entry.share.value)}%", [entry])

    def timed(entry: Entry, name: str) -> str:
        return caveats.marked(f"{name}{_points(entry.share.value)}% in {milliseconds(entry.seconds)} ms", [entry])

    lines = []
    for task, (published, agent, policy, rival) in shown.items():
        name = "" if policy.name == SHIPPED else f"{policy.name}: "
        lines.append(
            [task, named(published), named(agent), timed(policy, name), _at_equal_time(policy), timed(rival, "")]
        )
    header = ["Task", "Best method from papers", "Best agent that learns from rewards", "Best policy"]
    header += ["Optimiser in the same time", "Optimiser at its best"]
    filled = [any(column) for column in zip(*lines, strict=True)]
    return Table(list(compress(header, filled)), [list(compress(line, filled)) for line in lines], (*caveats.notes,))


def closest_in_time(rows: Mapping[str, Entry], seconds: float) -> Entry:
    """The useful setting whose time is within the smallest factor of this."""
    return min(useful_settings(rows), key=lambda entry: abs(math.log(entry.seconds / seconds)))


def leads(tasks: Tasks) -> Table:
    """The nearest setting shows that a lead rests on a real one, and not only on a mixture of two distant ones."""
    lines = []
    for task, rows in tasks.items():
        policy = _best_policy(rows)
        closest = closest_in_time(rows, policy.seconds)
        line = [task, _lead_text(policy.lead), _lead_text(policy.lead_2x), closest.name]
        lines.append([*line, percent(closest.share), f"{closest.seconds / policy.seconds:.2f}"])
    header = ["Task", "Lead", "Lead at twice the time", "Rival nearest in time", "Its share"]
    return Table([*header, "Its time over the policy's"], lines)


def unserved(tasks: Tasks) -> Table:
    """The percentage of users with no rate, and where there is a target the measured outage."""
    names = (HEURISTIC, SHIPPED, FAST, BEST_KNOWN_ROW)
    lines = []
    for task, rows in tasks.items():
        shown = [rows.get(name) for name in names]
        lines.append([task, *(_points(entry.unserved.value) if entry else "" for entry in shown)])
        if not math.isnan(rows[SHIPPED].outage.value):
            lines.append([f"{task}, in outage", *(percent(entry.outage) if entry else "" for entry in shown)])
    return Table(["Task", *names], lines)


def mean_best_known(entry: Entry) -> str:
    unit = objective_unit(known_task(entry.task).arguments.get("objective", "sum_rate"))
    return f"{entry.marks.mean():.2f} {unit}".removesuffix(" bit/s/Hz")


def training_runs(tasks: Tasks) -> Table:
    lines = []
    for task, rows in tasks.items():
        for run in (entry for entry in rows.values() if "untrained" in entry.training):
            shares = [_points(run.training["untrained"]), share_text(run)]
            cost = [f"{run.training['steps']:,}", f"{run.training['minutes']:.1f}"]
            lines.append([task, run.name, *shares, str(len(run.rewards)), *cost])
    return Table(["Task", "Method", "Untrained", "Trained", "Seeds", "Steps", "CPU minutes"], lines)


def cloning(tasks: Tasks) -> Table:
    """Each task's largest dataset."""
    clones = {task: found for task, rows in tasks.items() if (found := of_kind(rows, CLONE))}
    networks = sorted({clone.training["network"] for found in clones.values() for clone in found})
    lines = []
    for task, found in clones.items():
        samples = max(clone.training["samples"] for clone in found)
        largest = [clone for clone in found if clone.training["samples"] == samples]
        cells = {clone.training["network"]: percent(clone.share) for clone in largest}
        teacher = largest[0].training["teacher"]
        lines.append([task, teacher, f"{samples:,}", *(cells.get(each, "") for each in networks)])
    return Table(["Task", "Teacher", "Samples", *networks], lines)
