"""The leaderboard's tables, as plain cells."""

from collections.abc import Mapping
from typing import NamedTuple

from oracle import Report
from oracle.benchmark.intervals import Estimate
from oracle.benchmark.players import HEURISTIC, HOLD, RANDOM_ACTION, RANDOM_PHASES
from oracle.benchmark.plots import milliseconds
from oracle.benchmark.report_data import ACTION, Row
from oracle.benchmark.row_specs import HYBRID
from oracle.benchmark.suite import BEST_KNOWN

from ..training.plans import LABELS
from .standings import TRAINED, UNTRAINED, Standing

Standings = Mapping[str, Standing]
SHIPPED, _CEILING = "shipped policy", "mark's action"
# By heading, the row's name. Most tasks have the first group.
_COMMON = {
    "random": "",
    HEURISTIC: HEURISTIC,
    UNTRAINED: UNTRAINED,
    SHIPPED: TRAINED,
    _CEILING: BEST_KNOWN + ACTION,
    "hybrid": TRAINED + HYBRID,
    "no_ris": "no_ris",
    "ao": "ao",
    "fast": "fast",
}
_SPECIAL = (RANDOM_PHASES, HOLD, "discounted_4_starts", "lookahead", "lmmse", "bayes", "ideal_surface")
_OUR_RUNS = {"direct": "our network, direct ascent", "ppo": "our network, PPO"}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def _percent(estimate: Estimate, sign: str = "") -> str:
    return estimate.percent(sign).replace(" ", "")


def rows_by_heading(standing: Standing) -> dict[str, Row]:
    """The methods that played, but for the training runs and the optimiser's other settings."""
    rows = standing.report.rows | ({"ao": standing.ao.rows["ao"]} if standing.ao else {})
    random = RANDOM_ACTION if RANDOM_ACTION in rows else RANDOM_PHASES
    names = _COMMON | {"random": random} | {name: name for name in _SPECIAL if name != random}
    return {heading: rows[name] for heading, name in names.items() if name in rows}


def headline(standings: Standings) -> Table:
    """Each shipped policy beside the strongest rival that knows no more than it does."""
    lines = []
    for task, (report, *_) in standings.items():
        rows = report.rows
        lead = rows[TRAINED].lead
        assert lead is not None
        timed = (rows[name] for name in (TRAINED, lead.rows[0], str(report.rival)))
        own, closest, rival = (f"{100 * row.share.value:.1f}% in {milliseconds(row.seconds)} ms" for row in timed)
        note = {"equal time": "", "quicker": "†", "slower": " (policy slower)"}[lead.against]
        lines.append([task, own, str(report.rival), closest, rival, _percent(lead.share, "+") + note])
    header = ["Task", "Shipped policy", "Rival", "Rival, closest in time", "Rival by default", "Lead"]
    return Table(header, lines)


def shares(standings: Standings) -> Table:
    found = {task: rows_by_heading(standing) for task, standing in standings.items()}
    headings = [heading for heading in _COMMON if any(heading in each for each in found.values())]
    lines = []
    for task, rows in found.items():
        report = standings[task].report
        mark = f"{report.rewards[BEST_KNOWN].mean():.2f}" + f" {report.unit}" * (report.unit != "bit/s/Hz")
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
    lines, labels = [], LABELS | _OUR_RUNS
    for task, (report, _, policies) in standings.items():
        rows = report.rows
        for name in (name for name in policies if name in labels):
            made, seeds = [policy.training for policy in policies[name]], len(policies[name])
            minutes = sum(each["cpu_seconds"] for each in made) / 60 / seeds
            label, score = labels[name] + f", {seeds} seeds" * (seeds > 1), rows[name].score.text(2).replace(" ", "")
            lines.append(
                [task, label, _percent(rows[name].share), score, f"{made[0]['env_steps']:,}", f"{minutes:.1f}"]
            )
    return Table(["Task", "Agent", "Share", "Score", "Steps", "CPU minutes"], lines)


def shifts(reports: Mapping[str, Report]) -> Table:
    names = {HEURISTIC: HEURISTIC, SHIPPED: TRAINED}
    lines = [[label, *(_percent(each.rows[name].share) for each in reports.values())] for label, name in names.items()]
    return Table(["", *reports], lines)
