"""The leaderboard's tables, as plain cells."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from oracle import Report
from oracle.benchmark.intervals import Estimate
from oracle.benchmark.leads import QUICKER, Lead
from oracle.benchmark.players import HEURISTIC, HOLD, RANDOM_ACTION, RANDOM_PHASES
from oracle.benchmark.plots import milliseconds
from oracle.benchmark.report_data import ACTION, Row
from oracle.benchmark.row_specs import HYBRID
from oracle.benchmark.suite import BEST_KNOWN
from oracle.optimisers.methods import METHODS, NO_RIS

from ..training.plans import LABELS, ORDINARY_AGENTS
from .standings import TRAINED, UNTRAINED, Standing

Standings = Mapping[str, Standing]
SHIPPED = "our policy"
_BASELINES = [name for name, method in METHODS.items() if method.customary]
# The name of each row that is not a method's, and its heading.
_HEADINGS = {
    RANDOM_ACTION: RANDOM_ACTION,
    RANDOM_PHASES: RANDOM_PHASES,
    HOLD: HOLD,
    UNTRAINED: "our network, untrained",
    TRAINED: SHIPPED,
    TRAINED + HYBRID: "hybrid",
    BEST_KNOWN + ACTION: "the marks' actions",
}
_OUR_RUNS = {"direct": "our network, direct ascent", "ppo": "our network, PPO"}
_PURPOSES = {
    "blocked": "Choosing phases where the surfaces matter",
    "fair": "Raising the lowest user's rate",
    "dense": "Choosing phases and links for 16 APs and 16 users, quickly",
    "sequential": "Planning ahead, when turning a phase costs reward",
    "pilots": "Acting on four noisy measurements of a hidden channel",
    "mobile": "Predicting the channel of walking users on a ray-traced site",
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def _percent(estimate: Estimate, sign: str = "") -> str:
    return estimate.percent(sign).replace(" ", "")


def _points(share: float) -> str:
    return f"{100 * share:.1f}"


def _share_and_time(row: Row) -> str:
    return f"{_points(row.share.value)} in {milliseconds(row.seconds)} ms"


def _method_of(row_name: str) -> str:
    return re.sub(r"_[\d/]+_starts?$", "", row_name)


def _best_of(rows: Mapping[str, Row], names: Iterable[str]) -> str | None:
    """Among those of these rows that played."""
    return max((name for name in names if name in rows), key=lambda name: rows[name].share.value, default=None)


def rows_by_heading(standing: Standing) -> dict[str, Row]:
    """The methods that played, each at its default setting. The training runs are left out."""
    rows = standing.report.rows
    if standing.ao is not None:
        rows["ao"] = standing.ao.rows["ao"]
    found = {heading: rows[name] for name, heading in _HEADINGS.items() if name in rows}
    for name, method in METHODS.items():
        for row_name in (name, f"{name}_{method.default_starts}_starts"):
            if row_name in rows:
                found.setdefault(name, rows[row_name])
    return found


def useful_settings(report: Report) -> list[str]:
    """The rows of the curve that no quicker one beats."""
    means = np.array([report.rewards[name].mean() for name in report.curve])
    return list(compress(report.curve, means >= np.maximum.accumulate(means)))


def closest_in_time(report: Report, name: str) -> str:
    """The useful setting whose time is within the smallest factor of this row's."""
    return min(useful_settings(report), key=lambda row: abs(math.log(report.seconds[row] / report.seconds[name])))


def _lead_text(lead: Lead | None) -> str:
    """A policy that is slower than every rival meets the best, which needs no remark."""
    assert lead is not None
    points = _percent(lead.share, "+")
    return f"{points} (policy quicker)" if lead.against == QUICKER else points


def _headline_cells(report: Report) -> list[str]:
    rows = report.rows
    policy = rows[TRAINED]

    def named_share(name: str | None) -> str:
        return "" if name is None else f"{_points(rows[name].share.value)} {LABELS.get(name, name)}"

    strongest = str(_best_of(rows, report.curve))
    return [
        named_share(_best_of(rows, _BASELINES)),
        named_share(_best_of(rows, ORDINARY_AGENTS)),
        _share_and_time(policy),
        f"{_points(rows[strongest].share.value)} {_method_of(strongest)}, {milliseconds(rows[strongest].seconds)} ms",
        _lead_text(policy.lead),
        _lead_text(policy.lead_2x),
    ]


def headline(standings: Standings) -> Table:
    """Each shipped policy beside the rivals that know no more than it does, each under its own name."""
    header = [
        "Task",
        "Baseline",
        "Ordinary agent",
        "Our policy",
        "Best rival",
        "Lead at equal time",
        "At twice the time",
    ]
    lines = [[task, *_headline_cells(standing.report)] for task, standing in standings.items()]
    filled = [any(column) for column in zip(*lines, strict=True)]
    return Table(list(compress(header, filled)), [list(compress(line, filled)) for line in lines])


def _rival_met(policy: Row) -> str:
    assert policy.lead is not None
    mixed = "/".join(dict.fromkeys(map(_method_of, policy.lead.rows)))
    return f"{_points(policy.share.value - policy.lead.share.value)} {mixed}"


def closest_rivals(standings: Standings) -> Table:
    """What shows that a lead rests on a real setting, and not only on a mixture of two distant ones."""
    lines = []
    for task, standing in standings.items():
        report = standing.report
        rows = report.rows
        name = closest_in_time(report, TRAINED)
        ratio = report.seconds[name] / report.seconds[TRAINED]
        lines.append([task, _rival_met(rows[TRAINED]), name, _percent(rows[name].share), f"{ratio:.2f}"])
    return Table(
        ["Task", "Rival at equal time", "Setting closest in time", "Share", "Its time over the policy's"], lines
    )


def room(standings: Standings) -> Table:
    """The points of share above the shipped policy, on each core task."""
    lines = []
    for task, standing in standings.items():
        if task not in _PURPOSES:
            continue
        rows = standing.report.rows
        share = rows[TRAINED].share.value
        rival = rows[str(_best_of(rows, standing.report.curve))].share.value
        lines.append([task, _PURPOSES[task], _points(rival - share), _points(1 - share)])
    return Table(["Task", "What it tests", "Room to the best rival", "Room to the marks"], lines)


def unserved(standings: Standings) -> Table:
    """The percentage of users with no rate, and where there is a target the measured outage."""
    names = {HEURISTIC: HEURISTIC, SHIPPED: TRAINED, "fast": "fast", "marks": BEST_KNOWN}
    lines = []
    for task, standing in standings.items():
        rows = standing.report.rows
        shown = [rows.get(name) for name in names.values()]
        lines.append([task, *("" if row is None else _points(row.unserved.value) for row in shown)])
        if standing.report.outages:
            lines.append([f"{task}, in outage", *("" if row is None else _percent(row.outage) for row in shown)])
    return Table(["Task", *names], lines)


def _mean_mark(report: Report) -> str:
    mark = f"{report.rewards[BEST_KNOWN].mean():.2f}"
    return mark if report.unit == "bit/s/Hz" else f"{mark} {report.unit}"


def shares(standings: Standings) -> Table:
    """A column for each task, and a row for each method."""
    columns = [rows_by_heading(standing) for standing in standings.values()]
    lines = [["mean mark", "", *(_mean_mark(standing.report) for standing in standings.values())]]
    for heading in dict.fromkeys([*_HEADINGS.values(), *METHODS]):
        played = [column.get(heading) for column in columns]
        sees = dict.fromkeys(row.sees for row in played if row is not None)
        if sees:
            lines.append([heading, " or ".join(sees), *("" if row is None else _percent(row.share) for row in played)])
    return Table(["Method", "Sees", *standings], lines)


def floors(standings: Standings) -> Table:
    """What a task gives with no effort, and with no surfaces."""
    lines = []
    for task, standing in standings.items():
        report = standing.report
        shares = [_percent(report.rows[name].share) for name in (report.floor, NO_RIS)]
        lines.append([task, _mean_mark(report), *shares])
    return Table(["Task", "Mean mark", "Random", NO_RIS], lines)


def training_runs(standings: Standings) -> Table:
    labels = LABELS | _OUR_RUNS
    lines = []
    for task, standing in standings.items():
        rows = standing.report.rows
        for name, seeds in standing.policies.items():
            if name not in labels:
                continue
            steps = seeds[0].training["env_steps"]
            minutes = sum(policy.training["cpu_seconds"] for policy in seeds) / 60 / len(seeds)
            share = _percent(rows[name].share)
            lines.append([task, labels[name], share, str(len(seeds)), f"{steps:,}", f"{minutes:.1f}"])
    return Table(["Task", "Agent", "Share", "Seeds", "Steps", "CPU minutes"], lines)


def shifts(reports: Mapping[str, Report]) -> Table:
    names = {HEURISTIC: HEURISTIC, SHIPPED: TRAINED}
    lines = []
    for change, report in reports.items():
        rows = report.rows
        lines.append([change, *(_percent(rows[name].share) for name in names.values())])
    return Table(["Change", *names], lines)
