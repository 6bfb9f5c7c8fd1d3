"""Scenario values from TOML, JSON or YAML files, mappings and Scenario objects."""

import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..model.parameters import FIELDS
from ..model.scenario import Scenario
from ..support.checks import brief, one_of
from ..support.files import PathLike, check_version, read_text

FORMAT_VERSION = 1
SUFFIXES = (".toml", ".json", ".jsonc", ".json5", ".yaml", ".yml")
ScenarioLike = Scenario | Mapping[str, Any] | PathLike | None
_JSON_WORDS = {"infinity": "Infinity", "nan": "NaN"}
_INFINITY = re.compile(r"[-+]?(\.?inf|infinity)")
_NONE = ("none", "null", "~")
# How a field's name ends, and the spellings of its unit.
_UNITS = {
    "dbm": ("dBm",),
    "db": ("dB",),
    "mhz": ("MHz",),
    "mbps": ("Mbit/s", "Mbps", "Mb/s"),
    "m": ("m", "metres", "meters"),
    "bits": ("bits", "bit"),
    "cost": ("bit/s/Hz", "bps/Hz"),
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*)?", re.ASCII)
_REMARK = re.compile(r"[_#$]|//|(comments?|description)$")  # keys that stand in for JSON's missing comments


def _unique(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in items:
        if not _REMARK.match(key := key.strip()):
            if key in values:
                raise ValueError(f"{key} is given twice")
            values[key] = value
    return values


def _json(text: str) -> Any:
    import json5

    text = re.sub(r'(?<!")\b(infinity|nan)\b', lambda word: _JSON_WORDS[word[0]], text)
    return json5.loads(re.sub(r"(?m)^\s*?#.*", "", text), object_pairs_hook=_unique)


def _yaml(text: str) -> Any:
    """Every value stays text, because YAML's own guesses make 1e3 a word and 010 eight."""
    import yaml

    templates: list[dict[str, Any]] = []  # what a merge key takes in. Their fields count there, and not a second time

    class Loader(yaml.BaseLoader):
        def construct_scalar(self, node: Any) -> Any:
            return node.value if node.value or node.style else None

        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
            own = _unique((str(key.value), self.construct_object(value, deep=True)) for key, value in node.value)
            merged = own.pop("<<", [])
            for template in merged if isinstance(merged, list) else [merged]:
                if not isinstance(template, dict):
                    raise ValueError(f"<< must merge named values, got {brief(template)}")
                templates.append(template)
                own = template | own
            return own

    try:
        content = yaml.load(text, Loader)
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).replace('in "<unicode string>",', "at").split())) from None
    for template in templates:
        template.clear()
    return content


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 :][:1] if place else text.rstrip().split("\n")[-1:]
        has_unit = re.search(r"=.*\d +[a-z]", "".join(line))
        cure = ': put a value with a unit in quotes, as in "20 dBm"' if has_unit else ""
        raise ValueError(f"{error}, in {brief(''.join(line))}{cure}") from None


def _parse(path: Path, text: str) -> Any:
    """By what the first line looks like, and else by the suffix."""
    start = re.sub(r"(?m)^\s*#.*", "", text).lstrip()
    if start.startswith(("{", "//", "/*")) or path.suffix.lower().startswith(".json"):
        return _json(text)
    return _yaml(text) if re.match(r"---|%yaml|- |[^=\n\[]*:", start) else _toml(text)


def _flat(values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Sections only group the fields, so their names do not matter."""
    for key, value in values.items():
        if _REMARK.match(key) or (value is None and key not in FIELDS):  # an empty section
            continue
        if isinstance(value, dict) and key not in FIELDS:
            yield from _flat(value)
        else:
            yield key, value


def _read(path: PathLike) -> dict[str, Any]:
    # Case matters only between bits and bytes.
    text = re.sub(r"(?<=[\d ])MB(ps|/s)", "megabytes/s", read_text(path)).lower().replace("\xa0", " ")
    if not text.strip():
        raise ValueError(f"{path}: the scenario file is empty")
    try:
        content = _parse(Path(path), text)
        values = _unique(_flat(content)) if isinstance(content, dict) else None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: not a valid scenario file: {str(error).replace('<string>:', 'line ')}") from None
    if values is None:
        raise ValueError(f"{path}: a scenario file must hold named values")
    check_version(path, _revive("format_version", values.pop("format_version", 1)), FORMAT_VERSION)
    return values


def _from_text(name: str, text: str) -> Any:
    """A word such as inf, or a number with or without the field's own unit."""
    text = text.replace("\u2212", "-").replace("\xa0", " ").strip()
    if text.lower() in _NONE:
        return None
    if _INFINITY.fullmatch(text.lower()):
        return -math.inf if text.startswith("-") else math.inf
    if not (match := _QUANTITY.fullmatch(re.sub(r"(?<=\d)_(?=\d)", "", text))):
        cure = ": write a decimal point, or a list as [1, 2]" if "," in text else ""
        raise ValueError(f"{name} must be a number, got {brief(text)}{cure}")
    number, unit, units = float(match[1]), match[2], _UNITS.get(name.rpartition("_")[2], ())
    if unit and (unit.lower() not in map(str.lower, units) or unit in ("MBps", "MB/s")):
        wanted = f"is in {units[0]}" if units else "is a plain number, with no unit"
        raise ValueError(f"{name} {wanted}, and got {brief(text)}: convert it")
    return number


def _revive(name: str, value: Any, depth: int = 0) -> Any:
    if isinstance(value, list | tuple):
        if depth > 1:
            raise ValueError(f"{name} has lists nested too deeply")
        return [_revive(name, item, depth + 1) for item in value]
    value = _from_text(name, value) if isinstance(value, str) else value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # other tools write a count as 4.0
    return value


def scenario_values(scenario: ScenarioLike) -> dict[str, Any]:
    """The fields that `scenario` sets. For a Scenario object, those that differ from the defaults."""
    if isinstance(scenario, Scenario):
        defaults = vars(Scenario())
        return {name: value for name, value in vars(scenario).items() if value != defaults[name]}
    if isinstance(scenario, str | os.PathLike):
        scenario = _read(scenario)
    if not isinstance(scenario, Mapping | None):
        raise ValueError(f"scenario must be a Scenario, a dict or a file's path, got {brief(scenario)}")
    return {one_of("scenario field", name, FIELDS): _revive(name, value) for name, value in (scenario or {}).items()}


def load_scenario(path: PathLike) -> Scenario:
    """Read a TOML, JSON or YAML file of Scenario fields. Fields left out keep their defaults."""
    return Scenario().replace(**scenario_values(path))
