"""The stored form of an env's settings: what datasets, reports, sweeps and runs write, hash and compare."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ris_cf_env import Scenario
from ris_cf_env.envs.knowledge import PILOT_DEFAULTS
from ris_cf_env.envs.on_site import REPLACED_FIELDS, SITE_PRESET
from ris_cf_env.envs.settings import BACKHAUL_FIELDS, Settings
from ris_cf_env.model.objectives import EnergyEfficiency, plain_objective
from ris_cf_env.model.plain import LATER_FIELD_DEFAULTS, plain, plain_scenario, without_defaults

# The options that came after the first release, and what a record means by leaving one out.
LATER_OPTION_DEFAULTS = {
    "observation": "flat",
    "objective": "sum_rate",
    "knowledge": "channel",
    **PILOT_DEFAULTS,
    "delay": 0,
}
# What a policy sees, what its action is, and what that is for. These hold on any scenario.
_INTERFACE = ("knowledge", *PILOT_DEFAULTS, "delay", "control", "objective")
# What a Problem does not hold. Energy efficiency needs the bandwidth, so the backhaul's fields stay together.
_FIELDS_NOT_IN_PROBLEMS = ("switching_cost", "num_ris", *BACKHAUL_FIELDS)
_NOT_IN_PROBLEMS = ("preset", "control", "worst_case", *LATER_OPTION_DEFAULTS, *_FIELDS_NOT_IN_PROBLEMS)
_UNSET = "unset"


def _fields_beside_channels(settings: Settings) -> dict[str, Any]:
    """Given channels are whole, so only the fields that were set, or that a Problem cannot hold, have an effect."""
    scenario = settings.scenario
    names = ["switching_cost", *settings.values]
    if scenario.num_ris != 1:
        names.append("num_ris")
    if isinstance(settings.objective, EnergyEfficiency) and scenario.bandwidth_mhz != Scenario.bandwidth_mhz:
        names.extend(BACKHAUL_FIELDS)
    values = {name: getattr(scenario, name) for name in names}
    if values.keys() == vars(scenario).keys():
        return plain_scenario(scenario)
    return plain(values)


def stored_arguments(settings: Settings) -> dict[str, Any]:
    """The arguments that make the env again, but for its channels. JSON holds all except a user's objective.

    A site is named by its digest. Hashes depend on the order of the keys.
    """
    options = {name: getattr(settings, name) for name in LATER_OPTION_DEFAULTS}
    options["objective"] = plain_objective(settings.objective)
    options["knowledge"] = settings.knowledge.name
    fields: dict[str, Any]
    if settings.site is not None:
        fields = {"preset": SITE_PRESET, "site": settings.site.digest}
        fields |= {"speed_kmh": settings.speed_kmh, "block_ms": settings.block_ms}
        # Every field that has an effect, since a site's defaults are not those of a Scenario.
        fields |= plain({name: value for name, value in vars(settings.scenario).items() if name not in REPLACED_FIELDS})
    elif settings.given:
        fields = _fields_beside_channels(settings)
    else:
        fields = plain_scenario(settings.scenario)
    first_options = {"preset": "paper", "control": settings.control, "worst_case": settings.worst_case}
    return first_options | without_defaults(options, LATER_OPTION_DEFAULTS) | fields


@dataclass(frozen=True)
class StoredSettings:
    """Code cannot be stored, so a function is known by its name. Given channels are known by their digest."""

    env_id: str
    env_arguments: dict[str, Any]
    steps: int
    channels: dict[str, Any] | None = None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "StoredSettings":
        return cls(record["env_id"], record["env_arguments"], record["steps"], record.get("channels"))

    def record(self) -> dict[str, Any]:
        """What a file holds."""
        record = {"env_id": self.env_id, "env_arguments": dict(self.env_arguments), "steps": self.steps}
        if self.channels is not None:
            record["channels"] = self.channels
        return record

    def filled(self) -> dict[str, Any]:
        """Every setting by name, with the defaults that the record leaves out."""
        defaults = dict(LATER_OPTION_DEFAULTS)
        if self.channels is None:  # given channels bring their own values of the fields
            defaults |= plain(LATER_FIELD_DEFAULTS)
        return {"env_id": self.env_id, "steps": self.steps, "channels": self.channels} | defaults | self.env_arguments

    def differences(self, other: "StoredSettings") -> dict[str, tuple[Any, Any]]:
        """By name, the value here and the value in `other`, wherever they differ."""
        mine = self.filled()
        theirs = other.filled()
        if (self.channels is None) != (other.channels is None):  # every field would differ too
            return {"channels": (self.channels, other.channels)}
        if ("site" in mine) != ("site" in theirs):  # likewise
            return {"site": (mine.get("site", _UNSET), theirs.get("site", _UNSET))}
        pairs = {name: (mine.get(name, _UNSET), theirs.get(name, _UNSET)) for name in mine | theirs}
        return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}

    def beside_problems(self) -> dict[str, Any]:
        """The arguments to give with stored Problems, to which the others have been applied already."""
        return {name: value for name, value in self.env_arguments.items() if name in _NOT_IN_PROBLEMS}


def interface_arguments(env_arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a policy needs on any scenario."""
    return {name: value for name, value in env_arguments.items() if name in _INTERFACE}


def refuse_other_settings(folder: Path, what: str, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Compare two records of settings, and their further keys. One that an older release did not store is skipped."""
    differences = {}
    for key, value in wanted.items():
        if key != "env_arguments" and key in stored and stored[key] != value:
            differences[key] = (stored[key], value)
    differences |= StoredSettings.from_record(stored).differences(StoredSettings.from_record(wanted))
    if differences:
        listed = "; ".join(f"{key} is {there} there and {here} here" for key, (there, here) in differences.items())
        raise ValueError(f"{folder} holds a {what} with other settings: {listed}")
