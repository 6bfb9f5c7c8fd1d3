"""Scenario values from TOML or JSON files, mappings and Scenario objects."""

import json
import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from ..model.parameters import FIELDS
from ..model.scenario import Scenario
from ..support.checks import brief, one_of
from ..support.files import PathLike, check_version, read_text

FORMAT_VERSION = 1
ScenarioLike = Scenario | Mapping[str, Any] | PathLike | None
_JSON_WORDS = {"infinity": "Infinity", "nan": "NaN"}
_WORDS = {"inf": math.inf, "infinity": math.inf, "none": None}


def _unique(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in items:
        if key.strip() in values:
            raise ValueError(f"{key} is given twice")
        values[key.strip()] = value
    return values


def _read(path: PathLike) -> dict[str, Any]:
    text = read_text(path).lower().replace("\xa0", " ")  # no value is case-sensitive
    if not text.strip():
        raise ValueError(f"{path}: the scenario file is empty")
    try:
        if text.lstrip().startswith("{") or str(path).lower().endswith(".json"):
            text = re.sub(r'(?<!")\b(infinity|nan)\b', lambda word: _JSON_WORDS[word[0]], text)
            values = json.loads(text, object_pairs_hook=_unique)
        else:
            values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: not a valid scenario file: {error}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{path}: a scenario file must hold named values")
    check_version(path, values.pop("format_version", 1), FORMAT_VERSION)
    return values


def _revive(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_revive(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # other tools write a count as 4.0
    return _WORDS.get(value.strip().lower(), value) if isinstance(value, str) else value


def scenario_values(scenario: ScenarioLike) -> dict[str, Any]:
    """The fields that `scenario` sets. For a Scenario object, those that differ from the defaults."""
    if isinstance(scenario, Scenario):
        defaults = vars(Scenario())
        return {name: value for name, value in vars(scenario).items() if value != defaults[name]}
    if isinstance(scenario, str | os.PathLike):
        scenario = _read(scenario)
    if not isinstance(scenario, Mapping | None):
        raise ValueError(f"scenario must be a Scenario, a dict or a file's path, got {brief(scenario)}")
    return {one_of("scenario field", name, FIELDS): _revive(value) for name, value in (scenario or {}).items()}


def load_scenario(path: PathLike) -> Scenario:
    """Read a TOML or JSON file of Scenario fields. Fields left out keep their defaults."""
    return Scenario().replace(**scenario_values(path))
