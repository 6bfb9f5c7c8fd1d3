"""The leaderboard's tables, as plain cells."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from oracle import Report
from oracle.benchmark.intervals import Estimate
from oracle.benchmark.leads import EQUAL_TIME
from oracle.benchmark.players import HEURISTIC, HOLD, RANDOM_ACTION, RANDOM_PHASES
from oracle.benchmark.plots import milliseconds
from oracle.benchmark.report_data import ACTION, Row
from oracle.benchmark.row_specs import HYBRID
from oracle.benchmark.suite import BEST_KNOWN
from oracle.optimisers.methods import METHODS, NO_RIS

from ..training.plans import LABELS
from .standings import TRAINED, UNTRAINED, Standing

Standings = Mapping[str, Standing]
SHIPPED = "shipped policy"
_CEILING = "mark's action"
# By heading, the row's name. Most tasks have the first group.
_COMMON = {
    "random": "",
    HEURISTIC: HEURISTIC,
    UNTRAINED: UNTRAINED,
    SHIPPED: TRAINED,
    _CEILING: BEST_KNOWN + ACTION,
    "hybrid": TRAINED + HYBRID,
    NO_RIS: NO_RIS,
    "ao": "ao",
    "fast": "fast",
}
_SPECIAL = (RANDOM_PHASES, HOLD, "discounted_4_starts", *(name for name in METHODS if name not in _COMMON))
_OUR_RUNS = {"direct": "our network, direct ascent", "ppo": "our network, PPO"}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def _percent(estimate: Estimate, sign: str = "") -> str:
    return estimate.percent(sign).replace(" ", "")


def rows_by_heading(standing: Standing) -> dict[str, Row]:
    """The methods that played, but for the training runs and the optimiser's other settings."""
    rows = standing.report.rows
    if standing.ao is not None:
        rows["ao"] = standing.ao.rows["ao"]
    random = RANDOM_ACTION if RANDOM_ACTION in rows else RANDOM_PHASES
    names = _COMMON | {"random": random} | {name: name for name in _SPECIAL if name != random}
    return {heading: rows[name] for heading, name in names.items() if name in rows}


def _share_and_time(row: Row) -> str:
    return f"{100 * row.share.value:.1f}% in {milliseconds(row.seconds)} ms"


def closest_in_time(report: Report, name: str) -> str:
    """The row of the curve whose time is within the smallest factor of this row's."""
    return min(report.curve, key=lambda row: abs(math.log(report.seconds[row] / report.seconds[name])))


def headline(standings: Standings) -> Table:
    """Each shipped policy beside the rivals that know no more than it does, each under its own name."""
    lines = []
    for task, standing in standings.items():
        report = standing.report
        rows = report.rows
        lead = rows[TRAINED].lead
        assert lead is not None
        points = _percent(lead.share, "+")
        if lead.against != EQUAL_TIME:
            points += f" (policy {lead.against})"
        rivals = (closest_in_time(report, TRAINED), str(report.rival))
        cells = [f"{name}: {_share_and_time(rows[name])}" for name in rivals]
        lines.append([task, _share_and_time(rows[TRAINED]), *cells, points])
    return Table(["Task", "Shipped policy", "Rival closest in time", "Strongest rival", "Lead"], lines)


def unserved(standings: Standings) -> Table:
    """The percentage of users with no rate, and where there is a target the measured outage."""
    names = {HEURISTIC: HEURISTIC, SHIPPED: TRAINED, "fast": "fast", "marks": BEST_KNOWN}
    lines = []
    for task, standing in standings.items():
        rows = standing.report.rows
        shown = [rows.get(name) for name in names.values()]
        lines.append([task, *("" if row is None else f"{100 * row.unserved.value:.1f}" for row in shown)])
        if standing.report.outages:
            lines.append([f"{task}, in outage", *("" if row is None else _percent(row.outage) for row in shown)])
    return Table(["Task", *names], lines)


def shares(standings: Standings) -> Table:
    found = {task: rows_by_heading(standing) for task, standing in standings.items()}
    headings = [heading for heading in _COMMON if any(heading in each for each in found.values())]
    lines = []
    for task, rows in found.items():
        report = standings[task].report
        mark = f"{report.rewards[BEST_KNOWN].mean():.2f}"
        if report.unit != "bit/s/Hz":
            mark += f" {report.unit}"
        lines.append([task, mark, *(_percent(rows[each].share) if each in rows else "" for each in headings)])
    seen = [" or ".join(dict.fromkeys(rows[each].sees for rows in found.values() if each in rows)) for each in headings]
    return Table(["Task", "Mark", *headings], [["sees", "channel", *seen], *lines])


def special_rows(standings: Standings) -> Table:
    """Those that only a few tasks have."""
    lines = [
        [task, name, row.sees, _percent(row.share), milliseconds(row.seconds)]
        for task, standing in standings.items()
        for name, row in rows_by_heading(standing).items()
        if name in _SPECIAL
    ]
    return Table(["Task", "Method", "Sees", "Share", "ms"], lines)


def training_runs(standings: Standings) -> Table:
    labels = LABELS | _OUR_RUNS
    lines = []
    for task, (report, _, policies) in standings.items():
        rows = report.rows
        for name, seeds in policies.items():
            if name not in labels:
                continue
            label = labels[name] if len(seeds) == 1 else f"{labels[name]}, {len(seeds)} seeds"
            score = rows[name].score.text(2).replace(" ", "")
            steps = seeds[0].training["env_steps"]
            minutes = sum(policy.training["cpu_seconds"] for policy in seeds) / 60 / len(seeds)
            lines.append([task, label, _percent(rows[name].share), score, f"{steps:,}", f"{minutes:.1f}"])
    return Table(["Task", "Agent", "Share", "Score", "Steps", "CPU minutes"], lines)


def shifts(reports: Mapping[str, Report]) -> Table:
    names = {HEURISTIC: HEURISTIC, SHIPPED: TRAINED}
    lines = [[label, *(_percent(each.rows[name].share) for each in reports.values())] for label, name in names.items()]
    return Table(["", *reports], lines)
