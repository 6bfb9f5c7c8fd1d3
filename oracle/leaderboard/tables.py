"""The docs' tables, which set the shipped policy among its rivals."""

import math
from collections.abc import Iterable, Mapping
from itertools import compress

from ris_cf_env.model.objectives import objective_unit

from ..benchmark.leads import QUICKER, Lead
from ..benchmark.players import HEURISTIC
from ..benchmark.plots import milliseconds
from ..benchmark.tasks import TASKS, known_task
from ..optimisers.methods import FAST, METHODS
from .board import Table, percent, share_text
from .entry import AGENT, CLONE, Entry
from .learning import Tasks, of_kind
from .picture import useful_settings
from .sources import BEST_RIVAL, MARKS
from .summary import Caveats

SHIPPED = "shipped policy"
_WINS, _LOSES, _UNDECIDED = "It wins on", "It loses at equal time on", "Neither side clearly wins on"
_AGENT_PASSES = "An ordinary agent passes the baseline on"


def _points(share: float) -> str:
    return f"{100 * share:.1f}"


def _best(entries: Iterable[Entry]) -> Entry | None:
    return max(entries, key=lambda entry: entry.share.value, default=None)


def _lead_text(lead: Lead | None) -> str:
    """A policy that is slower than every rival meets the best, which needs no remark."""
    assert lead is not None
    points = percent(lead.share, "+")
    return f"{points} (policy quicker)" if lead.against == QUICKER else points


def _baseline(rows: Mapping[str, Entry]) -> Entry | None:
    return _best(entry for name, entry in rows.items() if name in METHODS and METHODS[name].customary)


def _best_agent(rows: Mapping[str, Entry]) -> Entry | None:
    return _best(entry for entry in of_kind(rows, AGENT) if entry.learns)


def _outcome(policy: Entry) -> str:
    """A win must survive giving the rivals twice the time."""
    assert policy.lead is not None
    assert policy.lead_2x is not None
    if all(lead.share.value > lead.share.margin for lead in (policy.lead, policy.lead_2x)):
        return _WINS
    return _LOSES if policy.lead.share.value < -policy.lead.share.margin else _UNDECIDED


def verdict(tasks: Tasks) -> str:
    """The headline table in words, as Markdown."""
    found: dict[str, list[str]] = {words: [] for words in (_WINS, _LOSES, _UNDECIDED, _AGENT_PASSES)}
    for task, rows in tasks.items():
        found[_outcome(rows[SHIPPED])].append(f"`{task}`")
        agent, baseline = _best_agent(rows), _baseline(rows)
        if agent and baseline and agent.share.value - agent.share.margin > baseline.share.value:
            found[_AGENT_PASSES].append(f"`{task}`")
    answer = f"**Our policy wins on {len(found[_WINS]) or 'none'} of these {len(tasks)} tasks.**"
    return " ".join([answer, *(f"{words} {', '.join(names)}." for words, names in found.items() if names)])


def headline(tasks: Tasks) -> Table:
    """Each shipped policy beside the rivals that know no more than it does, each under its own name."""
    shown = {}
    for task, rows in tasks.items():
        shown[task] = _baseline(rows), _best_agent(rows), rows[SHIPPED], rows[BEST_RIVAL]
    caveats = Caveats((entry for line in shown.values() for entry in line if entry), timed=True)
    lines = []
    for task, (baseline, agent, policy, rival) in shown.items():
        line = [caveats.marked(task, filter(None, shown[task]))]
        line += [f"{_points(entry.share.value)} {entry.name}" if entry else "" for entry in (baseline, agent)]
        line.append(f"{_points(policy.share.value)} in {milliseconds(policy.seconds)} ms")
        line.append(f"{_points(rival.share.value)} {rival.method}, {milliseconds(rival.seconds)} ms")
        lines.append([*line, _lead_text(policy.lead), _lead_text(policy.lead_2x)])
    header = ["Task", "Baseline", "Ordinary agent", "Our policy", "Best rival"]
    header += ["Lead at equal time", "At twice the time"]
    filled = [any(column) for column in zip(*lines, strict=True)]
    return Table(list(compress(header, filled)), [list(compress(line, filled)) for line in lines], (*caveats.notes,))


def closest_in_time(rows: Mapping[str, Entry], seconds: float) -> Entry:
    """The useful setting whose time is within the smallest factor of this."""
    return min(useful_settings(rows), key=lambda entry: abs(math.log(entry.seconds / seconds)))


def closest_rivals(tasks: Tasks) -> Table:
    """What shows that a lead rests on a real setting, and not only on a mixture of two distant ones."""
    lines = []
    for task, rows in tasks.items():
        policy = rows[SHIPPED]
        assert policy.lead is not None
        met = f"{_points(policy.share.value - policy.lead.share.value)} {'/'.join(policy.lead.rows)}"
        closest = closest_in_time(rows, policy.seconds)
        lines.append([task, met, closest.name, percent(closest.share), f"{closest.seconds / policy.seconds:.2f}"])
    header = ["Task", "Rival at equal time", "Setting closest in time", "Share", "Its time over the policy's"]
    return Table(header, lines)


def room(tasks: Tasks) -> Table:
    """The points of share above the shipped policy, on each core task."""
    lines = []
    for task in (task for task in tasks if TASKS[task].core):
        share = tasks[task][SHIPPED].share.value
        rival = tasks[task][BEST_RIVAL].share.value
        lines.append([task, TASKS[task].purpose, _points(rival - share), _points(1 - share)])
    return Table(["Task", "What it tests", "Room to the best rival", "Room to the marks"], lines)


def unserved(tasks: Tasks) -> Table:
    """The percentage of users with no rate, and where there is a target the measured outage."""
    names = (HEURISTIC, SHIPPED, FAST, MARKS)
    lines = []
    for task, rows in tasks.items():
        shown = [rows.get(name) for name in names]
        lines.append([task, *(_points(entry.unserved.value) if entry else "" for entry in shown)])
        if not math.isnan(rows[SHIPPED].outage.value):
            lines.append([f"{task}, in outage", *(percent(entry.outage) if entry else "" for entry in shown)])
    return Table(["Task", *names], lines)


def mean_mark(entry: Entry) -> str:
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
