"""Checking a result against the env, with none of its author's code."""

import json
import math
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.actions import action_space
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import PathLike, read_text

from ..running.stored import refuse_other_settings
from .comparison import add_row, describe
from .evaluator import Evaluator
from .marks import load_marks
from .players import Player
from .recorder import Recorder
from .report import Report
from .report_data import ACTION, env_arguments
from .results import ACTIONS, read_decisions
from .row_specs import RowSpec, RowSpecs, blind_rows
from .suite import BEST_KNOWN, best_known_row, checked_marks, suite_evaluator, task_settings

_REPORT = "report.json"
_MOST_REPORT_BYTES = 200_000_000
_HEADER_BYTES = 1_000_000  # of actions.npz, at most
_TOLERANCE = 1e-9
_FIGURE_DECIMALS = 6
_REPLAYED = ("rewards", "seed_rewards", "user_rates", "true_sum_rates", "outages")


class Verdict(NamedTuple):
    faults: list[str]
    notes: list[str]  # on how it was checked

    def announce(self) -> list[str]:
        """Print the notes, and return the faults."""
        for note in self.notes:
            print(note, file=sys.stderr)
        return self.faults


def _task_evaluator(report: Report) -> Evaluator:
    """It takes only the task's name from the report, so no stored setting can name a file or a module."""
    task = report.settings["task"]
    most, steps = load_marks(task, report.settings.get("suite", 0)).values.shape
    count = whole("episodes", len(report.rewards[report.oracle]), 1, most)
    observation = env_arguments(report).get("observation", "flat")
    return suite_evaluator(task, count, steps, observation, verbose=sys.stderr.isatty(), timed=False)


def _play_stored(episodes: dict[int, int], parts: tuple[Array, ...], recorder: Recorder) -> None:
    """episodes: each one's index, by its seed."""
    give = recorder.step if len(parts) == 1 else recorder.submit
    recorder.reset()
    for decision in zip(*(part[episodes[recorder.episode.seed]] for part in parts), strict=True):
        give(*decision)


def _stored_rows(folder: Path, report: Report, evaluator: Evaluator) -> RowSpecs:
    shapes = {name: (len(rates), evaluator.count, evaluator.recipe.steps) for name, rates in report.user_rates.items()}
    (widest,) = action_space(evaluator.recipe.settings.scenario.shape, "joint", None).shape  # no design is wider
    most_bytes = 8 * widest * sum(map(math.prod, shapes.values())) + _HEADER_BYTES
    episodes = {evaluator.episode(index).seed: index for index in range(evaluator.count)}
    rows = RowSpecs()
    for name, parts in read_decisions(folder, shapes, most_bytes).items():
        players: list[Player] = [partial(_play_stored, episodes, seed) for seed in zip(*parts, strict=True)]
        rows[name] = RowSpec(f"row {name!r} of {ACTIONS}", players)
    return rows


def _replay(folder: Path, report: Report) -> Report:
    """The user's rows, the blind rows and the best-known designs. Our other methods may change with the release."""
    evaluator = _task_evaluator(report)
    task, suite = report.settings["task"], report.settings["suite"]
    own = _stored_rows(folder, report, evaluator)
    blind = {name: row for name, row in blind_rows(evaluator.recipe.settings).items() if name not in own}

    wanted = dict.fromkeys(["own_step", "outage"]) | describe(evaluator, blind, None)
    wanted |= task_settings(task, suite, evaluator.recipe) | {"oracle": BEST_KNOWN}
    stored = dict.fromkeys(wanted) | report.settings | {"oracle": report.oracle}
    of_the_task = {key: value for key, value in wanted.items() if key not in ("versions", "cpu", "command")}
    refuse_other_settings(Path(_REPORT), f"task {task}", stored, of_the_task)

    rows = own | blind | {BEST_KNOWN: best_known_row(task, suite)}
    outcomes = evaluator.play(rows)
    replayed = Report(wanted, BEST_KNOWN, {}, {}, {})
    for name, row in rows.items():
        add_row(replayed, name, row, outcomes[name])
    if BEST_KNOWN + ACTION in report.rewards:
        add_row(replayed, BEST_KNOWN + ACTION, rows[BEST_KNOWN], outcomes[BEST_KNOWN], by_action=True)
    replayed.rewards[BEST_KNOWN] = checked_marks(task, suite, evaluator, replayed.rewards[BEST_KNOWN])
    return replayed


def _differences(key: str, stored: Array | None, found: Array | None) -> Iterator[str]:
    """Each reward that differs, but only the first of any other numbers."""
    if stored is None or found is None or stored.shape != found.shape:
        if stored is not found:
            yield f"{key} are missing, or are not one for each seed, episode and step"
        return
    axes = ("episode", "step") if key == "rewards" else ("seed", "episode", "step", "user")
    places = np.argwhere(~np.isclose(stored, found, rtol=_TOLERANCE, atol=_TOLERANCE))
    shown = places if key.endswith("rewards") else places[:1]
    for place in map(tuple, shown):
        where = ", ".join(f"{axis} {index}" for axis, index in zip(axes, place, strict=False))
        yield f"{key} at {where}: the report has {stored[place]:.10g}, and the replay {found[place]:.10g}"
    if len(places) > len(shown):
        yield f"{key} differ in {len(places)} places in all"


def _wrong_figures(path: Path, report: Report) -> Iterator[str]:
    """`Report` works its figures out again, but other readers take those in the file."""

    def rounded_rows(text: str) -> Any:
        return json.loads(text, parse_float=lambda number: round(float(number), _FIGURE_DECIMALS))["rows"]

    stored = rounded_rows(read_text(path))
    for name, row in rounded_rows(json.dumps(report.to_dict())).items():
        if keys := [key for key, value in row.items() if stored[name].get(key, value) != value]:
            yield f"row {name!r}: its numbers do not give its {', '.join(keys)}"


def _check_result(folder: Path) -> Verdict:
    if (folder / _REPORT).stat().st_size > _MOST_REPORT_BYTES:
        raise ValueError(f"{folder / _REPORT}: too large: over {_MOST_REPORT_BYTES:,} bytes")
    report = Report.load(folder)
    if "task" not in report.settings or not (folder / ACTIONS).exists():
        raise ValueError(f"{folder} has no {ACTIONS} to replay: only bench stores it, and not before report format 5")
    try:
        replayed = _replay(folder, report)
    except ValueError as error:
        raise ValueError(f"{folder} cannot be replayed: {error}") from None

    faults = list[str]()
    for name in replayed.rewards:
        for key in _REPLAYED:
            numbers = getattr(report, key).get(name), getattr(replayed, key).get(name)
            faults += [f"row {name!r}: {fault}" for fault in _differences(key, *numbers)]
    others = [name for name in report.rewards if name not in replayed.rewards]
    faults += [f"row {name!r}: its actions are missing" for name in others if name not in report.methods]
    faults += _wrong_figures(folder / _REPORT, report)
    played = f"{replayed.settings['episodes']} of {replayed.settings['suite_episodes']} episodes"
    note = f"replayed {list(replayed.rewards)} on {played}. Not checked: {others}, or any timing"
    return Verdict([f"{folder}: {fault}" for fault in faults], [f"{folder}: {note}"])


def check_results(path: PathLike) -> Verdict:
    """Every result under the folder, however deep, since the leaderboard takes them all."""
    verdict = Verdict([], [])
    for report in sorted(Path(path).rglob(_REPORT)):
        faults, notes = _check_result(report.parent)
        verdict.faults.extend(faults)
        verdict.notes.extend(notes)
    if not verdict.notes:
        raise ValueError(f"{path} is no folder of a result: it holds no {_REPORT}, nor does any folder in it")
    return verdict


def verify_report(folder: PathLike) -> list[str]:
    """What is wrong with a result of `bench`, if anything: replays its stored actions through the env.

    `folder` may hold a folder for each task. A line on stderr says which rows were replayed. A result that is damaged,
    oversized or not of its task's settings raises ValueError.
    """
    return check_results(folder).announce()
