"""The leaderboard's tables, as plain cells."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from oracle import Report
from oracle.benchmark.intervals import Estimate
from oracle.benchmark.lineup import HYBRID
from oracle.benchmark.picture import milliseconds
from oracle.benchmark.players import HEURISTIC
from oracle.benchmark.suite import BEST_KNOWN

from .standings import STOCK, TRAINED, UNTRAINED, Standing

Standings = Mapping[str, Standing]
# heading: the names that its row may have
COLUMNS = {
    "random": ("random_phases", "random_action"),
    "heuristic": (HEURISTIC,),
    "stock PPO": (STOCK,),
    "untrained": (UNTRAINED,),
    "trained": (TRAINED,),
    "hybrid": (TRAINED + HYBRID,),
    "ao": (),
    "fast": ("fast",),
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


class Point(NamedTuple):
    share: Estimate
    seconds: float


def points(standing: Standing) -> dict[str, Point]:
    """By heading, the methods that played."""
    rows = standing.report.rows
    found = {heading: rows[name] for heading, names in COLUMNS.items() for name in names if name in rows}
    every = found | ({"ao": standing.ao} if standing.ao else {})
    return {heading: Point(every[heading].share, every[heading].seconds) for heading in COLUMNS if heading in every}


def by_method(standings: Standings, cell: Callable[[Point], str]) -> Table:
    found = {task: points(standing) for task, standing in standings.items()}
    headings = [heading for heading in COLUMNS if any(heading in each for each in found.values())]
    rows = [
        [task, *(cell(each[heading]) if heading in each else "" for heading in headings)]
        for task, each in found.items()
    ]
    return Table(["Task", *headings], rows)


def headline(standings: Standings) -> Table:
    rows = []
    for task, standing in standings.items():
        found, best = points(standing), standing.report.rows[BEST_KNOWN].reward.value
        shares = [f"{100 * found[name].share.value:.1f}%" for name in ("random", "heuristic")]
        shares += [
            f"{100 * found[name].share.value:.1f}% in {milliseconds(found[name].seconds)} ms"
            for name in ("trained", "hybrid", "fast")
        ]
        rows.append([task, f"{best:.2f}", *shares])
    return Table(["Task", "Best known, bit/s/Hz", "Random", "Heuristic", "Shipped policy", "Hybrid", "fast"], rows)


def gains(standings: Standings) -> Table:
    """What the shipped policy's training bought."""
    rows = []
    for task, (report, _, policies) in standings.items():
        over_fast = Report(report.settings, "fast", report.rewards, report.seconds, report.failures).rows
        made = policies[TRAINED][0].training
        rows.append(
            [
                task,
                *(report.difference(TRAINED, other).text(2, "+") for other in (HEURISTIC, UNTRAINED)),
                *(over_fast[name].score.text(3) for name in (HEURISTIC, TRAINED)),
                f"{report.seconds['fast'] / report.seconds[TRAINED]:.1f}",
                f"{made['training_steps']:,}" if "training_steps" in made else "",
            ]
        )
    header = ["Lead on heuristic", "Lead on untrained", "Heuristic's score", "Policy's score", "Times faster than fast"]
    return Table(["Task", *header, "Training channels"], rows)


def methods(standings: Standings) -> Table:
    """The rows with several training seeds."""
    rows = []
    for task, (report, _, policies) in standings.items():
        best = report.rewards[BEST_KNOWN].mean()
        for name, table in report.seed_rewards.items():
            each = ", ".join(f"{100 * seed.mean() / best:.1f}" for seed in table)
            rows.append(
                [
                    task,
                    name,
                    report.rows[name].share.percent(),
                    each,
                    f"{policies[name][0].training['training_steps']:,}",
                ]
            )
    return Table(["Task", "Method", "Share over seeds and episodes, %", "Each seed", "Training channels"], rows)


def shifts(reports: Mapping[str, Report]) -> Table:
    rows = [
        [name, *(report.rows[name].share.percent() for report in reports.values())] for name in (HEURISTIC, TRAINED)
    ]
    return Table(["", *reports], rows)
