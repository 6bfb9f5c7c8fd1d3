"""`bench`: a standard task's fixed episodes, scored against the best designs known."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env import evaluate
from ris_cf_env.model.objectives import objective_unit
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import PathLike, check_writable

from ..optimisers.solution import checked_starts
from ..running.episodes import Recipe
from .comparison import finish, play_rows, taken_names
from .evaluator import Evaluator, Outcome
from .marks import Marks, load_marks, marked_task, real_parts
from .players import random_row
from .policies import Wrap, warn_of_other_training
from .recorder import Recorder
from .report import Report
from .report_data import ACTION
from .report_text import notable_gains
from .row_specs import RowSpec, listed, method_rows, own_rows
from .tasks import SUITE, SUITES, known_task

BEST_KNOWN = "best_known"
RECORDS_FOLDER = Path("out", "records")
_EPISODE_SEED = 1  # of every suite, so that a task keeps its episodes
_CHECKED_EPISODES = 8  # of a file of designs that is to be added to
_ROUNDING = 1e-6  # of a reward
_CONVERGENCE = 2e-5  # of the best known: a smaller gain is the same optimum. Suite 1's tasks count any gain


def suite_evaluator(task: str, episodes: int, steps: int, observation: str = "flat", **options: Any) -> Evaluator:
    env_id, arguments, _ = known_task(task)
    recipe = Recipe.parse(env_id, steps, arguments | {"observation": observation})
    return Evaluator(recipe, "suite", _EPISODE_SEED, episodes, **options)


def _replay(task: str, suite: int, recorder: Recorder) -> None:
    marks = load_marks(task, suite)
    episode = int(marks.seeds.searchsorted(recorder.episode.seed))
    recorder.reset()
    for step in range(recorder.episode.steps):
        recorder.submit(*marks.design(episode, step))


def best_known_row(task: str, suite: int) -> RowSpec:
    return RowSpec("the stored design", [partial(_replay, task, suite)])


def task_settings(task: str, suite: int, recipe: Recipe) -> dict[str, Any]:
    """What `bench` adds to a report's settings."""
    described = {"task": task, "suite": int(suite), "suite_episodes": len(load_marks(task, suite).seeds)}
    described["view"] = "local" if known_task(task).team else None
    if suite == 1:  # its scores run from the random row, even with a switching cost
        described["floor"] = random_row(recipe.settings.control)
    return described


def checked_marks(task: str, suite: int, evaluator: Evaluator, replayed: Array) -> Array:
    """The best-known rewards (episodes, steps), once the stored designs have earned them here."""
    rewards = load_marks(task, suite).rewards(evaluator.recipe.settings.scenario.switching_cost)[: evaluator.count]
    if not np.allclose(replayed, rewards, rtol=0, atol=10 * _ROUNDING):
        raise RuntimeError(
            f"the stored designs of task {task} do not earn their stored values, so this installation draws other "
            f"channels than suite {suite}'s; NumPy {np.__version__} may have changed its random streams"
        )
    return rewards


def stored_marks(path: Path, evaluator: Evaluator) -> dict[int, Any]:
    """What a file to be added to holds, by seed. It is refused unless its designs earn their values in this task."""
    if not path.exists():
        return {}
    marks = Marks.load(path)
    for index in range(min(len(marks.seeds), _CHECKED_EPISODES)):
        env = evaluator.episode(0)._replace(seed=int(marks.seeds[index])).start()[0]
        core: Any = env.unwrapped
        try:
            value = evaluate(core.problem, *marks.design(index), objective=core.objective).value
        except ValueError:
            value = math.nan
        if marks.values.shape[1] != evaluator.recipe.steps or not abs(value - marks.values[index, 0]) < 10 * _ROUNDING:
            raise ValueError(f"{path} holds the designs of another task, or other settings: move it, or change out")
    return marks.by_seed()


def _save_records(path: Path, evaluator: Evaluator, found: Mapping[int, Any]) -> None:
    """Keep the best design of each episode, among these logs and what the file already holds."""
    kept = stored_marks(path, evaluator)
    for index, log in found.items():
        seed = evaluator.episode(index).seed
        if seed not in kept or log.rewards[0] > kept[seed][2][0]:
            kept[seed] = log.design.phases[None], real_parts(log.design.precoder)[None], log.rewards, 0
    Marks.from_seeds(kept).save(path)


def _find_records(
    task: str, suite: int, evaluator: Evaluator, outcomes: Mapping[str, Outcome], folder: Path
) -> dict[str, list[int]]:
    """The episodes in which each row beats the best known. A sequence of steps has none to beat.

    Every such design is saved, but only a gain that matters is announced.
    """
    if evaluator.recipe.steps > 1:
        return {}
    known = load_marks(task, suite).values[: evaluator.count, 0]
    bar = known + _ROUNDING
    if task not in SUITES[1]:
        bar += _CONVERGENCE * known
    records: dict[str, list[int]] = {}
    found: dict[int, Any] = {}  # the best log of each such episode
    for name, outcome in outcomes.items():
        if outcome.logs[0][0].design is None:  # it is for a network with no surfaces
            continue
        for index in np.flatnonzero(outcome.table("rewards")[..., 0].max(axis=0) > bar).tolist():
            records.setdefault(name, []).append(index)
            logs = [seed[index] for seed in outcome.logs]
            found[index] = max(found.get(index, logs[0]), *logs, key=lambda log: log.rewards[0])
    if found:
        path = folder / f"records-{marked_task(task)}.npz"
        _save_records(path, evaluator, found)
        gains = notable_gains(np.array([log.rewards[0] - known[index] for index, log in found.items()]), known)
        if len(gains):
            gain = f"{gains.max():.2g} {objective_unit(evaluator.recipe.settings.objective)}"
            print(
                f"{task}: {len(gains)} of the best-known designs beaten, by up to {gain}; see {path}", file=sys.stderr
            )
    return records


def bench(
    task: str,
    policies: Mapping[str, Any] | None = None,
    *,
    optimisers: Mapping[str, Callable[..., Any]] | None = None,
    wrappers: Mapping[str, Wrap] | None = None,
    methods: Sequence[str] = (),
    hybrid: bool | Sequence[str] = False,
    starts: float | None = None,
    equal_time: bool = True,
    rivals: Sequence[str] = (),
    observation: str = "flat",
    episodes: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    suite: int = SUITE,
) -> Report:
    """`compare` on a standard task's test episodes, with the shipped best-known designs as the oracle.

    In the task "team", each policy is a team with the local view.
    methods: further rows, such as "fast" or the baseline "no_ris".
    equal_time: False leaves out the optimiser's rows that give yours their `lead`, and saves their time.
    episodes: play only the first so many. A figure to quote needs them all.
    out: a folder for the report and your rows' actions. A design that beats the best known is saved there, or
        without it in out/records.
    suite: whose tasks and best-known designs to use. The default is the newest.
    """
    whole_count, steps = load_marks(task, suite).values.shape
    count = whole_count if episodes is None else whole("episodes", episodes, 1, whole_count)
    starts = checked_starts(starts)
    where = {"workers": workers, "scheduler": scheduler, "verbose": verbose}
    evaluator = suite_evaluator(task, count, steps, observation, keep_design=True, **where)
    asked = method_rows(listed(methods), evaluator.recipe, starts)
    asked[BEST_KNOWN] = best_known_row(task, suite)
    described = task_settings(task, suite, evaluator.recipe)
    taken = taken_names(evaluator.recipe, asked, BEST_KNOWN)
    own = own_rows(policies, optimisers, wrappers, taken, described["view"], hybrid)
    warn_of_other_training(policies, evaluator.recipe.settings)
    if out is not None:
        check_writable(out)

    report, outcomes = play_rows(evaluator, BEST_KNOWN, own, asked, starts, equal_time, rivals, **described)
    report.rewards[BEST_KNOWN] = checked_marks(task, suite, evaluator, report.rewards[BEST_KNOWN])
    for name in report.seconds.keys() & {BEST_KNOWN, BEST_KNOWN + ACTION}:
        report.seconds[name] = math.nan  # a stored design has no time
        del report.turn_seconds[name]
    report.records.update(_find_records(task, suite, evaluator, outcomes, Path(RECORDS_FOLDER if out is None else out)))
    report = replace(report, _decisions={name: outcomes[name].decisions() for name in own})
    return finish(report, out, verbose)
