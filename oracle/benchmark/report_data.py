"""The numbers of a comparison, and the figures that follow from them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of

from .intervals import UNKNOWN, Estimate, mean_of, ratio_of
from .leads import MORE_TIME, Lead, Timed, lead_at_equal_time
from .players import random_row

ACTION = "_action"  # ends the name of the row of the oracle's action
NO_RATE = 1e-3  # bit/s/Hz: a user below this is unserved
_ONCE_ALIKE = 1.3  # before format 5, a setting within this factor of the quickest was as quick


class RowSetting(NamedTuple):
    """Which of our methods a row is."""

    method: str
    starts: float | None  # None if the method's default is not a number of starts
    optimiser: str | None = None  # that a baseline names


class _Columns(NamedTuple):
    reward: Estimate  # mean per step, in the objective's unit
    score: Estimate  # 0 is the report's floor and 1 the oracle
    versus_oracle: Estimate  # paired difference in reward
    seconds: float  # mean per decision, or the median before format 5; NaN for stored designs
    failures: int  # decisions in which a solver failed


class Row(_Columns):
    """One method. Each estimate is (value, margin): its 95% interval is value +- margin."""

    # These stand beside the tuple, which programs unpack into five.
    share: Estimate  # mean reward over the oracle's
    sees: str  # "observation", "own view", "all views" or "channel"; "unknown" before format 3
    true_sum_rate: Estimate  # on the true channel, in bit/s/Hz
    lead: Lead | None  # of a user's row over the rivals, at equal time
    lead_2x: Lead | None  # that lead if the rivals get twice its time; None before format 5
    unserved: Estimate  # the fraction of users who get no rate
    outage: Estimate  # the fraction of served users whose true channel cannot carry their rate; NaN with no target

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"Row({fields})"

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | vars(self)

    def _replace(self, **changes: Any) -> "Row":
        beside = {name: changes.pop(name, value) for name, value in vars(self).items()}
        replaced = super()._replace(**changes)
        vars(replaced).update(beside)
        return replaced


@dataclass(frozen=True, eq=False)
class ReportData:
    settings: dict[str, Any]
    oracle: str  # the row that scores 1
    rewards: dict[str, Array]  # (episodes, steps) of each row: the mean over its seeds
    seconds: dict[str, float]
    failures: dict[str, int]
    seed_rewards: dict[str, Array] = field(default_factory=dict)  # (seeds, episodes, steps) of the rows with several
    records: dict[str, list[int]] = field(default_factory=dict)  # of `bench`: episodes where a row beat the best known
    format_version: int = 2  # that of a report with none of the fields below
    sees: dict[str, str] = field(default_factory=dict)
    user_rates: dict[str, Array] = field(default_factory=dict)  # (seeds, episodes, steps, K) worst-case bit/s/Hz
    true_sum_rates: dict[str, Array] = field(default_factory=dict)  # (seeds, episodes, steps) bit/s/Hz
    descriptions: dict[str, str] = field(default_factory=dict)  # of the rows whose names do not say enough
    turn_seconds: dict[str, Array] = field(default_factory=dict)  # (turns,) `seconds` in each timed turn
    outages: dict[str, Array] = field(default_factory=dict)  # (seeds, episodes, steps) users in outage, given a target
    methods: dict[str, RowSetting] = field(default_factory=dict)  # of the rows that are our methods, from format 5

    def _episodes(self, name: str) -> Array:
        """Mean rewards, (episodes,) or (seeds, episodes)."""
        rewards = self.rewards[one_of("row", name, self.rewards)]
        return self.seed_rewards.get(name, rewards).mean(axis=-1)

    @property
    def _widen(self) -> bool:
        """Earlier formats keep their narrower intervals."""
        return self.format_version >= 3

    def difference(self, first: str, second: str) -> Estimate:
        """The difference in mean reward between two rows, paired over episodes."""
        if first == second:
            return mean_of(0 * self._episodes(first))
        return mean_of(self._episodes(first), -self._episodes(second), widen=self._widen)

    @property
    def floor(self) -> str:
        """The row that scores 0: the random one, or with a switching cost the one that holds the phases."""
        return self.settings.get("floor", random_row(env_arguments(self)["control"]))

    @property
    def unit(self) -> str:
        """Of the rewards."""
        return self.settings.get("unit", "bit/s/Hz")

    @property
    def rival(self) -> str | None:
        """Our strongest method that knows no more than a policy, if the rows have a `lead`."""
        return self.settings.get("equal_time", {}).get("rival") or None

    @property
    def curve(self) -> list[str]:
        """The rows against which a `lead` is measured, from the quickest."""
        return sorted(self.settings.get("equal_time", {}).get("curve", []), key=self.seconds.__getitem__)

    def _timed(self, name: str) -> Timed:
        seconds = self.seconds[name]
        turns = self.turn_seconds.get(name)
        if turns is not None and self.format_version < 5:  # these are medians, which need not centre on `seconds`
            middle = np.median(turns)
            turns = seconds * turns / middle if middle > 0 else np.full(len(turns), seconds)
        return Timed(self._episodes(name), seconds, turns)

    def _rivals(self, names: list[str]) -> dict[str, Timed]:
        """These rows, less those that earn no more than a blind one, which would flatter a useless policy."""
        blind = self.settings["equal_time"].get("blind", [])
        useless = max((self.rewards[name].mean() for name in blind), default=-np.inf)
        useful = [name for name in names if self.rewards[name].mean() > useless]
        return {name: self._timed(name) for name in useful or names}

    def _lead(self, name: str, time_factor: float = 1.0) -> Lead | None:
        """A user's rival never raises a lead, as a weak one would if it were the quickest."""
        if not self.curve or name not in self.settings["equal_time"]["rows"]:
            return None
        others = [each for each in self.curve if each != name]
        ours = [each for each in others if each not in self.settings["equal_time"].get("entered", [])]
        own = self._timed(name).given(time_factor)
        oracle = self._episodes(self.oracle)
        alike = _ONCE_ALIKE if self.format_version < 5 else 1.0
        leads = [lead_at_equal_time(own, self._rivals(names), oracle, alike) for names in (others, ours) if names]
        return min(leads, key=lambda lead: lead.share.value, default=None)

    def _unserved(self, name: str) -> Estimate:
        if name not in self.user_rates:
            return UNKNOWN
        return mean_of((self.user_rates[name] < NO_RATE).mean(axis=(2, 3)))

    def _outage(self, name: str) -> Estimate:
        if name not in self.outages:
            return UNKNOWN
        served = (self.user_rates[name] >= NO_RATE).sum(axis=3)
        return ratio_of(self.outages[name].mean(axis=2), served.mean(axis=(0, 2)))

    def _row(self, name: str) -> Row:
        own = self._episodes(name)
        floor = self._episodes(self.floor)
        oracle = self._episodes(self.oracle)
        row = Row(
            reward=mean_of(own, widen=self._widen),
            score=ratio_of(own - floor, oracle - floor, self._widen),
            versus_oracle=self.difference(name, self.oracle),
            seconds=self.seconds[name],
            failures=self.failures[name],
        )
        row.share = ratio_of(own, oracle, self._widen)
        row.sees = self.sees.get(name, "unknown")
        row.true_sum_rate = mean_of(self.true_sum_rates[name].mean(axis=-1)) if name in self.true_sum_rates else UNKNOWN
        row.lead = self._lead(name)
        row.lead_2x = self._lead(name, MORE_TIME) if self.format_version >= 5 else None
        row.unserved = self._unserved(name)
        row.outage = self._outage(name)
        return row

    @property
    def rows(self) -> dict[str, Row]:
        return {name: self._row(name) for name in self.rewards}


def env_arguments(report: ReportData) -> dict[str, Any]:
    """The stored ones, with the control and the objective's name filled in."""
    arguments = {"control": "phases", "objective": "sum_rate"} | report.settings["env_arguments"]
    if isinstance(arguments["objective"], dict):
        arguments["objective"] = arguments["objective"]["function"]
    return arguments
