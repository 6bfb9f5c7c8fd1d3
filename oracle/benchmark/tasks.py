"""The nine standard tasks."""

from typing import Any, NamedTuple

from ris_cf_env.support.checks import one_of

DEFAULT, BLOCKED = "RISCellFree-v0", "RISCellFreeBlocked-v0"


class Task(NamedTuple):
    """`gym.make(env_id, **arguments)`, or for a team `parallel_env(env_id, view="local", **arguments)`."""

    env_id: str
    arguments: dict[str, Any]
    team: bool = False


_LINKS: dict[str, Any] = {"control": "links"}
_TIGHT = _LINKS | {"backhaul_mbps": 100}
TASKS = {
    "phases": Task(DEFAULT, {}),
    "blocked": Task(BLOCKED, {}),
    "links": Task(DEFAULT, _LINKS),
    "tight": Task(DEFAULT, _TIGHT),
    "large": Task(DEFAULT, _TIGHT | {"num_aps": 16, "num_users": 16, "num_ris": 8, "num_elements": 32}),
    "joint": Task(DEFAULT, {"control": "joint"}),
    "fair": Task(BLOCKED, {"objective": "min_rate"}),
    "team": Task(DEFAULT, _LINKS, team=True),
    "sequential": Task(BLOCKED, {"fading_correlation": 0.99, "switching_cost": 30}),
}


def known_task(name: str) -> Task:
    return TASKS[one_of("task", name, TASKS)]
