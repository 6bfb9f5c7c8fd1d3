"""One method's result on one task, without its actions. A published row is the file of one."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import brief, number, numbers, one_of, whole
from ris_cf_env.support.files import read_json, write_json

from ..benchmark.intervals import UNKNOWN, Estimate, ratio_of
from ..benchmark.leads import EQUAL_TIME, QUICKER, SLOWER, Lead
from ..benchmark.marks import load_marks
from ..benchmark.tasks import SUITE, SUITES, known_task
from ..optimisers.methods import METHODS

FORMAT, FORMAT_VERSION = "ris-cf-env leaderboard row", 1
# In the order of a table.
BLIND = "blind"  # random or held phases
METHOD = "method"  # one of ours, at its default setting
SETTING = "setting"  # at another
AGENT = "agent"  # it learns from rewards alone, and has no model of the radio
CLONE = "clone"
PUBLISHED_NETWORK = "published network"  # another paper's, as we wrote and trained it
ENTRANT = "entrant"  # anyone's policy or optimiser
KINDS = (BLIND, METHOD, SETTING, AGENT, CLONE, PUBLISHED_NETWORK, ENTRANT)
ROW_ESTIMATES = ("true_sum_rate", "unserved", "outage")  # as in a report's row
ESTIMATES = (*ROW_ESTIMATES, "true_share")
LEADS = ("lead", "lead_2x")
_PLAIN: dict[str, type] = dict.fromkeys(("name", "task", "kind", "sees", "method", "blank"), str)
_PLAIN |= {"cpu": str, "command": str, "release": str, "suite": int, "report_version": int}
_PLAIN |= {"is_rival": bool, "training": dict}


@cache
def _mean_marks(task: str, suite: int) -> Array:
    """Each episode's mean of `Marks.rewards`, whose switching charge would need a kernel compiled."""
    marks = load_marks(task, suite)
    cost = known_task(task, suite).arguments.get("switching_cost", 0)
    turns = np.diff(marks.phases.astype(float), axis=1, prepend=0)
    return (marks.values - cost * (1 - np.cos(turns)).mean(axis=-1) / 2).mean(axis=1)


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    task: str
    suite: int
    kind: str = ENTRANT
    sees: str = ""
    method: str = ""  # ours, of which this is a setting
    is_rival: bool = False
    blank: str = ""  # why the method cannot play this task
    cpu: str = ""
    command: str = ""
    release: str = ""
    report_version: int = 0
    seconds: float = math.nan  # of a decision
    # Over the rivals that were timed beside it. A lead's `rows` are their methods.
    lead: Lead | None = None
    lead_2x: Lead | None = None
    true_sum_rate: Estimate = UNKNOWN
    true_share: Estimate = UNKNOWN  # `true_sum_rate` over that of the best-known designs, on the same episodes
    unserved: Estimate = UNKNOWN
    outage: Estimate = UNKNOWN
    # Of one seed: "steps" and CPU "minutes". A clone adds its "network", "teacher" and "samples".
    # Our other runs add their "curve" and their "untrained" share, and a stock agent whether it "learns".
    training: dict[str, Any] = field(default_factory=dict)
    rewards: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (seeds, episodes): each episode's mean

    @property
    def episodes(self) -> int:
        return self.rewards.shape[1]

    @property
    def suite_episodes(self) -> int:
        return len(_mean_marks(self.task, self.suite))

    @property
    def marks(self) -> Array:
        """(episodes,) what the best-known designs earn."""
        return _mean_marks(self.task, self.suite)[: self.episodes]

    @cached_property
    def share(self) -> Estimate:
        return UNKNOWN if self.blank else ratio_of(self.rewards, self.marks)

    @property
    def learns(self) -> bool:
        return self.training.get("learns", True)

    def save(self, path: Path) -> None:
        content: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION}
        content |= {key: getattr(self, key) for key in _PLAIN}
        content["seconds"] = None if math.isnan(self.seconds) else self.seconds
        for key in LEADS:
            lead = getattr(self, key)
            content[key] = lead and lead._asdict() | {"share": lead.share.plain()}
        content |= {key: getattr(self, key).plain() for key in ESTIMATES}
        write_json(path, content | {"rewards": self.rewards.tolist()}, indent=None)

    @classmethod
    def load(cls, path: Path) -> "Entry":
        content = read_json(path, FORMAT, FORMAT_VERSION)
        try:
            entry = cls(**_fields(content))
            one_of("kind", entry.kind, KINDS)
            one_of("task", entry.task, SUITES[whole("suite", entry.suite, 1, SUITE)])
            if not entry.blank and (entry.rewards.ndim != 2 or not 0 < entry.episodes <= entry.suite_episodes):
                raise ValueError(f"rewards must be a list for each seed, of at most {entry.suite_episodes} episodes")
        except KeyError as error:
            raise ValueError(f"{path}: damaged: {error} is missing") from None
        except ValueError as error:
            raise ValueError(f"{path}: damaged: {error}") from None
        return entry


def is_published(entry: Entry) -> bool:
    """Whether the method comes from a paper."""
    return entry.kind == PUBLISHED_NETWORK or (entry.name in METHODS and METHODS[entry.name].published)


def _typed(content: dict[str, Any], key: str, kind: type) -> Any:
    if type(content[key]) is not kind:
        raise ValueError(f"{key} must be of type {kind.__name__}, got {brief(content[key])}")
    return content[key]


def _estimate(content: dict[str, Any], key: str) -> Estimate:
    if len(pair := _typed(content, key, list)) != len(UNKNOWN):
        raise ValueError(f"{key} must be a value and its margin, got {brief(pair)}")
    return Estimate(*(math.nan if each is None else number(key, each, -math.inf) for each in pair))


def _lead(content: dict[str, Any]) -> Lead:
    against = one_of("against", content["against"], (EQUAL_TIME, QUICKER, SLOWER))
    return Lead(_estimate(content, "share"), against, tuple(map(str, _typed(content, "rows", list))))


def _fields(content: dict[str, Any]) -> dict[str, Any]:
    """An Entry's, from its file."""
    content = {"true_share": [None, None]} | content
    fields = {key: _typed(content, key, kind) for key, kind in _PLAIN.items()}
    fields |= {key: _estimate(content, key) for key in ESTIMATES}
    fields |= {key: _lead(_typed(content, key, dict)) for key in LEADS if content[key] is not None}
    if content["seconds"] is not None:
        fields["seconds"] = number("seconds", content["seconds"], 0)
    if not fields["blank"]:
        fields["rewards"] = numbers("rewards", content["rewards"])
    return fields
