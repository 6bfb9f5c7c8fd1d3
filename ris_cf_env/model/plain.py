"""Arguments as strict JSON holds them."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from .parameters import FIRST_FIELDS, Parameters


def plain(value: Any) -> Any:
    """Arrays and tuples become lists, paths become text, and infinity becomes "inf". Anything else is kept."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if type(value) is dict:
        return {name: plain(item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and value == math.inf:
        return "inf"
    return value


def without_defaults(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """What a later release added is stored only if it is set. So earlier files keep their hashes, and resume."""
    return {name: value for name, value in values.items() if name not in defaults or value != defaults[name]}


LATER_FIELD_DEFAULTS = {name: value for name, value in vars(Parameters()).items() if name not in FIRST_FIELDS}


def plain_scenario(scenario: Parameters) -> dict[str, Any]:
    """The fields of the first release, and those later ones that are set."""
    return plain(without_defaults(vars(scenario), LATER_FIELD_DEFAULTS))
