"""The standard tasks: one record for each."""

import math
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import ENV_PRESETS
from ris_cf_env.envs.on_site import SITE_VALUES
from ris_cf_env.envs.settings import PRESETS, env_values
from ris_cf_env.model.plain import plain
from ris_cf_env.support.checks import one_of, whole

DEFAULT = "RISCellFree-v0"
BLOCKED = "RISCellFreeBlocked-v0"


class LongSearch(NamedTuple):
    """Each of the `rounds` searches afresh, then from the best design's phases with noise, then from that design."""

    episodes: int
    rounds: int = 2
    starts: int = 16  # of the fresh search
    perturbations: int = 10
    onward: int = 0  # starts
    steps: int = 1  # independent drops give the tightest interval for the work
    stored_as: type = np.float32


class _TaskEnv(NamedTuple):
    env_id: str
    arguments: dict[str, Any]
    team: bool = False


class Task(_TaskEnv):
    """`gym.make(env_id, **arguments)`, or for a team `parallel_env(env_id, view="local", **arguments)`."""

    # These stand beside the tuple, which programs unpack into three.
    suite: int = 1  # the first that has it
    core: bool = False
    search: LongSearch  # that found its best-known designs, unless it shares another's
    marks_of: str = ""  # that other task. A design's score does not depend on the control or the knowledge
    surfaces_do_harm: bool = False  # `no_ris` earns more than the best known. A test holds this to the published rows

    def about(self, **facts: Any) -> "Task":
        vars(self).update(facts)
        return self


_LINKS: dict[str, Any] = {"control": "links"}
_TIGHT = _LINKS | {"backhaul_mbps": 100}
_SMALL: dict[str, Any] = {
    "num_aps": 2,
    "num_antennas": 2,
    "ap_positions_m": ((40, 0), (-40, 0)),
    "num_ris": 1,
    "num_elements": 8,
    "ris_positions_m": ((0, 15),),
    "num_users": 2,
    "cell_radius_m": 20,
    "direct_blockage_db": 35,
}
_LARGE = _TIGHT | {"num_aps": 16, "num_users": 16, "num_ris": 8, "num_elements": 32}
_PERFECT_CSI: dict[str, Any] = {"direct_error": 0, "cascaded_error": 0}
_FIXED_SURFACES: dict[str, Any] = {"ris_positions_m": ((35, 35), (-35, 35), (-35, -35), (35, -35))}
# In the order in which the core tasks are reported.
_TABLE = {
    "phases": Task(DEFAULT, {}).about(search=LongSearch(400), surfaces_do_harm=True),
    "blocked": Task(BLOCKED, {}).about(core=True, search=LongSearch(500, rounds=3)),
    "links": Task(DEFAULT, _LINKS).about(marks_of="phases", surfaces_do_harm=True),
    "tight": Task(DEFAULT, _TIGHT).about(search=LongSearch(1000), surfaces_do_harm=True),
    "large": Task(DEFAULT, _LARGE).about(
        search=LongSearch(48, rounds=6, perturbations=0, onward=16), surfaces_do_harm=True
    ),
    "joint": Task(DEFAULT, {"control": "joint"}).about(marks_of="phases", surfaces_do_harm=True),
    "fair": Task(BLOCKED, {"objective": "min_rate"}).about(core=True, search=LongSearch(800, rounds=3)),
    "team": Task(DEFAULT, _LINKS, team=True).about(marks_of="phases", surfaces_do_harm=True),
    "dense": Task(DEFAULT, _LARGE | {"direct_blockage_db": 20, "outage": 0.05}).about(
        suite=3, core=True, search=LongSearch(48, rounds=5, perturbations=0, onward=16)
    ),
    "sequential": Task(BLOCKED, {"fading_correlation": 0.99, "switching_cost": 30}).about(
        core=True, search=LongSearch(320, rounds=1, starts=24, steps=16, stored_as=np.float16)
    ),
    "small": Task(DEFAULT, _SMALL).about(suite=2, search=LongSearch(400)),
    "positions": Task(BLOCKED, _FIXED_SURFACES | {"knowledge": "positions"}).about(
        suite=2, search=LongSearch(400, rounds=3)
    ),
    "pilots": Task(BLOCKED, _FIXED_SURFACES | {"knowledge": "pilots"}).about(suite=2, core=True, marks_of="positions"),
    "feedback": Task(BLOCKED, _FIXED_SURFACES | {"knowledge": "feedback", "fading_correlation": 0.99}).about(
        suite=2, search=LongSearch(128, rounds=1, starts=8, perturbations=4, steps=16, stored_as=np.float16)
    ),
    "lossy": Task(BLOCKED, {"min_amplitude": 0.2}).about(suite=2, search=LongSearch(400)),
    "efficiency": Task(DEFAULT, {"control": "joint", "objective": "energy_efficiency"}).about(
        suite=2, search=LongSearch(300, rounds=1, starts=12, perturbations=4), surfaces_do_harm=True
    ),
    "mobile": Task("RISCellFreeSite-v0", {"control": "joint", "delay": 1}).about(
        suite=3, core=True, search=LongSearch(72, rounds=2, starts=16, perturbations=4, steps=16, stored_as=np.float16)
    ),
    "classic": Task(BLOCKED, {"control": "joint", "backhaul_mbps": math.inf} | _PERFECT_CSI).about(
        suite=4, core=True, search=LongSearch(400)
    ),
}
SUITE = 4  # the newest
_BY_SUITE = sorted(_TABLE, key=lambda name: _TABLE[name].suite)
SUITES = {suite: [name for name in _BY_SUITE if _TABLE[name].suite <= suite] for suite in range(1, SUITE + 1)}
TASKS = {name: deepcopy(_TABLE[name]) for name in _BY_SUITE}  # copies, so that a change does not reach the suites
"""The standard tasks by name. Each has an `env_id`, the `arguments` for `gym.make`, and whether it is a `team`."""
CORE_TASKS = tuple(name for name, task in _TABLE.items() if task.core)
"""The names of the tasks to report in a paper."""
SURFACES_DO_HARM = tuple(name for name, task in _TABLE.items() if task.surfaces_do_harm)


def known_task(name: str, suite: int = SUITE) -> Task:
    """The task as its suite froze it. One that a user has added to `TASKS` is in no suite, and is only an env."""
    if not isinstance(name, str) or name not in _TABLE:
        return Task(*TASKS[one_of("task", name, TASKS)])
    if name not in SUITES[whole("suite", suite, 1, SUITE)]:
        raise ValueError(f"task {name} is not in suite {suite}, which has {', '.join(SUITES[suite])}")
    return deepcopy(_TABLE[name])


def has_errors(task: str) -> bool:
    """Whether its true channels differ from their estimates."""
    return not _PERFECT_CSI.items() <= known_task(task).arguments.items()


class EnvChoice(NamedTuple):
    env_id: str
    arguments: dict[str, Any]
    view: str | None


def _set_by_id(env_id: str) -> dict[str, Any]:
    """Nothing is known of an id that a user has registered."""
    if env_id not in ENV_PRESETS:
        return {}
    return PRESETS.get(ENV_PRESETS[env_id], SITE_VALUES)


def choose_env(task: str | None, env_id: str, arguments: dict[str, Any], view: str | None = None) -> EnvChoice:
    """The env of a call that takes `task` in place of `env_id`.

    Arguments may be added to those that the task and its env id set, but those cannot change.
    """
    if task is None:
        return EnvChoice(env_id, arguments, view)
    own = known_task(task)
    if str(env_id).removeprefix("ris_cf_env:") not in (DEFAULT, own.env_id):
        raise ValueError(f"env_id is {env_id}, and the task {task} is on {own.env_id}: give one or the other")
    given = env_values(arguments.get("scenario")) | arguments
    if "preset" in given:
        raise ValueError(f"preset cannot go with the task {task}, which has its own")
    for name, value in (_set_by_id(own.env_id) | own.arguments).items():
        if name in given and plain(given[name]) != plain(value):
            raise ValueError(f"{name} is {given[name]!r}, and the task {task} has {value!r}: give an env id instead")
    if own.team and view is None:
        view = "local"
    return EnvChoice(own.env_id, arguments | own.arguments, view)
