"""`bench core`: every core task, each in a folder of its own."""

import hashlib
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import sole_writer, write_bytes

from ..running.episodes import Recipe, library_versions
from ..running.origin import without_home
from .marks import load_marks
from .players import play
from .report import Report
from .results import ACTIONS, write_blanks
from .row_specs import HYBRID, RowSpec, method_rows, own_rows
from .suite import bench, suite_evaluator
from .tasks import CORE_TASKS, SUITE, SUITES, TASKS, known_task

_STAMP = ".finished"  # a digest of a task's result, and of what made it
_TRIAL_EPISODES = 2
_OUR_MODULES = ("ris_cf_env", "oracle", "agents", "__main__")


class _Trial(NamedTuple):
    """What the methods did on a few training episodes of a task."""

    arguments: dict[str, Any]  # `bench`'s, for the methods that can play it
    blanks: dict[str, str]
    behaviour: bytes  # their actions, and the other arguments


def _for_task(given: Mapping[str, Any], task: str) -> dict[str, Any]:
    """Each method is one for all tasks, or a dict by task. On a team's task, a dict without it is the team."""
    chosen = {}
    for name, method in given.items():
        if not isinstance(method, Mapping) or (known_task(task).team and task not in method):
            chosen[name] = method
            continue
        for key in method:
            one_of(f"each key of {name}", key, TASKS)
        if task in method:
            chosen[name] = method[task]
    return chosen


def methods_for_task(given: Mapping[str, Any], task: str) -> dict[str, dict[str, Any]]:
    """Of `bench`'s arguments, the user's methods that there are for this task."""
    own = {key: _for_task(given[key], task) for key in ("policies", "optimisers", "wrappers")}
    own["wrappers"] = {name: wrap for name, wrap in own["wrappers"].items() if name in own["policies"]}
    return own


def _actions(row: RowSpec, recipe: Recipe) -> bytes:
    episodes = [recipe.episode("training", 0, index) for index in range(_TRIAL_EPISODES)]
    logs = [play(row.label, player, episode, keep_design=True) for player in row.players for episode in episodes]
    return b"".join(part.tobytes() for log in logs for step in log.decisions for part in step)


def _try_task(task: str, given: dict[str, Any]) -> _Trial:
    most, steps = load_marks(task, given["suite"]).values.shape
    recipe = suite_evaluator(task, most, steps, given["observation"]).recipe
    own = methods_for_task(given, task)
    rows = own_rows(own["policies"], own["optimisers"], own["wrappers"], (), hybrid=given["hybrid"])
    hybrids = {name: name + HYBRID for name in given["policies"] if given["hybrid"]}

    blanks = {}
    actions = b""
    for name in (*given["policies"], *hybrids.values(), *given["optimisers"], *given["methods"]):
        try:
            if name in rows:
                actions += _actions(rows[name], recipe)
            elif name in given["methods"]:
                method_rows([name], recipe, given["starts"])
            else:
                blanks[name] = "none was given for this task"
        except Exception as error:
            blanks[name] = without_home(f"{type(error).__name__}: {error}")

    # Where a row sees more than the policies do, it still plays, but is no rival.
    unfair = [name for name, row in rows.items() if row.sees == "channel" and recipe.settings.hides_present]
    arguments = dict(given)
    arguments["rivals"] = [name for name in given["rivals"] if name not in (*blanks, *unfair)]
    arguments["methods"] = [name for name in given["methods"] if name not in blanks]
    arguments["hybrid"] = [name for name, row in hybrids.items() if not blanks.keys() & {name, row}]
    if given["episodes"] is not None:
        arguments["episodes"] = min(whole("episodes", given["episodes"], 1), most)
    playing = {key: {name: each for name, each in own[key].items() if name not in blanks} for key in own}
    named = arguments | {key: list(methods) for key, methods in playing.items()}
    return _Trial(arguments | playing, blanks, repr(named).encode() + actions)


def _users_code() -> bytes:
    """A digest of the libraries' versions, and of each loaded module that is neither ours nor installed."""
    digest = hashlib.sha256(repr(library_versions()).encode())
    libraries = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    for name, module in sorted(sys.modules.items()):
        path = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        installed = any(map(path.is_relative_to, libraries))
        if not installed and name.partition(".")[0] not in _OUR_MODULES and path.is_file():
            digest.update(path.read_bytes())
    return digest.digest()


def _stamp(folder: Path, origin: bytes) -> bytes:
    files = [path.read_bytes() for path in (folder / "report.json", folder / ACTIONS) if path.exists()]
    return hashlib.sha256(b"".join([origin, *files])).hexdigest().encode()


def _finished_tasks(out: Path, origins: Mapping[str, bytes]) -> list[str]:
    """Any other result is refused, and not replaced: an interruption would leave the two mixed."""
    stamps = {task: (out / task / _STAMP).read_bytes() for task in origins if (out / task / _STAMP).exists()}
    if stale := [task for task, stamp in stamps.items() if stamp != _stamp(out / task, origins[task])]:
        raise ValueError(
            f"{out} holds other results in {', '.join(stale)}: your code, its actions, the arguments or those files "
            "have changed. Delete those folders, or give another out. A method that draws at random needs a seed"
        )
    return list(stamps)


def bench_core(out: Path, workers: int | None, scheduler: str | None, verbose: bool, **given: Any) -> dict[str, Report]:
    """`given` has all of `bench`'s other arguments but the task."""
    tasks = [task for task in CORE_TASKS if task in SUITES[whole("suite", given["suite"], 1, SUITE)]]
    trials = {task: _try_task(task, given) for task in tasks}
    for name, reason in trials[tasks[0]].blanks.items():
        if all(name in trial.blanks for trial in trials.values()):
            raise ValueError(f"{name} can play no core task. On {tasks[0]}: {reason}")
    code = _users_code()
    origins = {task: code + trial.behaviour for task, trial in trials.items()}

    with sole_writer(out):
        finished = _finished_tasks(out, origins)
        for number, (task, trial) in enumerate(trials.items(), 1):
            folder = out / task
            if verbose:
                print(f"Task {number} of {len(tasks)}: {task}" + (", finished already" if task in finished else ""))
            for name, reason in trial.blanks.items():
                print(f"{task}: {name} is a blank. {reason}", file=sys.stderr)
            write_blanks(folder, task, given["suite"], trial.blanks)
            if task not in finished:
                bench(task, **trial.arguments, out=folder, workers=workers, scheduler=scheduler, verbose=verbose)
                write_bytes(folder / _STAMP, _stamp(folder, origins[task]))
    return {task: Report.load(out / task) for task in tasks}
