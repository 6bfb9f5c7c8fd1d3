"""What an env's arguments mean on a ray-traced site."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ..model.parameters import FIELDS, FIRST_FIELDS, POSITIONS
from ..model.scenario import Scenario
from ..model.site import Site
from ..support.checks import MAX_ELEMENTS, number, whole
from ..support.notices import warn

SITE_PRESET = "site"
SITE_VALUES: dict[str, Any] = {"power_dbm": 10.0, "noise_dbm": -94.0, "num_elements": 128, "outage": 0.05}
MOTION_DEFAULTS = {"speed_kmh": 3.6, "block_ms": 40.0}
SITE_ARGUMENTS = ("site", *MOTION_DEFAULTS)
_PLACES = (*POSITIONS, "cell_radius_m", "area_radius_m", "ap_height_m", "ris_height_m", "user_height_m")
_LAWS = ("reference_loss_db", "direct_exponent", "ris_exponent", "rician_factor", "los_range_m")
# The fields of the synthetic channel model, and what takes the place of each.
REPLACED_FIELDS = {
    **dict.fromkeys(_PLACES, "the site says where everything stands"),
    **dict.fromkeys(_LAWS, "the site's paths decide every channel"),
    "fading_correlation": "the fading follows from speed_kmh and block_ms",
}
_LONGEST_STRIDE_M = 1.0


def motion_options(speed_kmh: Any, block_ms: Any) -> dict[str, float]:
    speed = number("speed_kmh", MOTION_DEFAULTS["speed_kmh"] if speed_kmh is None else speed_kmh, 0, 1000)
    block = number("block_ms", MOTION_DEFAULTS["block_ms"] if block_ms is None else block_ms, 1e-3, 1e5)
    if (stride := stride_m(speed, block)) > _LONGEST_STRIDE_M:
        warn(
            f"at speed_kmh={speed:g} and block_ms={block:g} a user goes {stride:.3g} m a block, but keeps the paths "
            "of the point where it started"
        )
    return {"speed_kmh": speed, "block_ms": block}


def stride_m(speed_kmh: float, block_ms: float) -> float:
    """How far a user goes in a block."""
    return speed_kmh * block_ms / 3600


def _squarest_rows(elements: int) -> int:
    return max((rows for rows in range(1, math.isqrt(elements) + 1) if elements % rows == 0), default=1)


def site_scenario(site: Site, values: Mapping[str, Any]) -> Scenario:
    """The scenario on a site. By default it uses every AP and surface, and surfaces are as square as can be."""
    lists_every_field = values.keys() >= set(FIRST_FIELDS)  # as a Scenario does that has been through JSON
    for name, value in values.items():
        if name in REPLACED_FIELDS and not (lists_every_field and value == getattr(Scenario, name)):
            raise ValueError(f"{name} has no effect on a site: {REPLACED_FIELDS[name]}")
    counts = {"num_aps": len(site.ap_positions_m), "num_ris": len(site.ris_positions_m)}
    values = SITE_VALUES | counts | dict(values)
    for name, count in counts.items():
        if whole(name, values[name], 0) > count:
            raise ValueError(f"{name} is {values[name]}, and the site has only {count}")
    rows = _squarest_rows(min(whole("num_elements", values["num_elements"], 0), MAX_ELEMENTS + 1))
    return Scenario().replace(**{"ris_rows": rows} | values)


def warn_of_replaced_defaults(given: Scenario, in_force: Scenario, keywords: Collection[str]) -> None:
    """An object cannot tell a default that was chosen from one that was left alone, so the site's values win."""
    replaced = [name for name in FIELDS if name not in keywords and getattr(given, name) != getattr(in_force, name)]
    if replaced:
        lost = ", ".join(f"{name}={getattr(given, name)}" for name in replaced)
        used = ", ".join(f"{name}={getattr(in_force, name)}" for name in replaced)
        warn(
            f"a Scenario object sets only its non-default fields, so the env takes the site's {used} in place of its "
            f"{lost}: pass the fields that you want as keywords or in a dict"
        )
