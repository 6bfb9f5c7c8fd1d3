"""One shipped policy against `fast`, on scenarios that it was not trained for."""

from typing import Any

from oracle import compare
from oracle.benchmark.players import HEURISTIC
from oracle.benchmark.tasks import TASKS
from oracle.leaderboard.board import Table, percent
from oracle.leaderboard.tables import SHIPPED

from ..networks.policy import SHIPPED_FILES, load_policy

SHIFTED_TASK = "links"
SHIFTED_EPISODES = 100
SHIFTS: dict[str, dict[str, Any]] = {
    "4 times the elements": {"num_elements": 64},
    "6 users": {"num_users": 6},
    "8 APs and 8 users": {"num_aps": 8, "num_users": 8},
    "no error": {"direct_error": 0, "cascaded_error": 0},
    "twice the errors": {"direct_error": 0.04, "cascaded_error": 0.08},
    "2-bit phases": {"phase_bits": 2},
    "the ray-traced site": {"env_id": TASKS["mobile"].env_id},
}


def shifts_table(episodes: int, **where: Any) -> Table:
    task = TASKS[SHIFTED_TASK]
    policies = {SHIPPED: load_policy(SHIPPED_FILES[SHIFTED_TASK])}
    shared: dict[str, Any] = {"env_id": task.env_id, "policies": policies} | task.arguments | where
    shared |= {"episodes": episodes, "steps": 1, "equal_time": False, "verbose": False}
    lines = []
    for name, change in SHIFTS.items():
        rows = compare(**shared | change).rows
        lines.append([name, percent(rows[HEURISTIC].share), percent(rows[SHIPPED].share)])
    return Table(["Change", HEURISTIC, SHIPPED], lines, (f"Each line has {episodes} drops.",))
