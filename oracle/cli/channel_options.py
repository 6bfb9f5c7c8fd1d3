"""The options that describe users' channel files."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Context, Option

from ris_cf_env.inputs.channels import JOINS
from ris_cf_env.inputs.conventions import FORMULAS, choose_convention
from ris_cf_env.inputs.notation import ROLE_AXES
from ris_cf_env.inputs.review import LOG

T = TypeVar("T")
_CHANNELS = "Own channels"
ChannelFiles = Annotated[
    list[Path] | None,
    Option("--channels", help="A .mat, .npz, .npy, HDF5, .pt or CSV file. Repeatable.", rich_help_panel=_CHANNELS),
]


def variable_option(what: str, role: str, panel: str = _CHANNELS) -> Any:
    return Option(
        metavar="NAME:AXES",
        help=f"The variable of the {what}, and its axes in order, from: {', '.join(ROLE_AXES[role])}; first, part.",
        rich_help_panel=panel,
    )


# These are lists only so that `once` can see a repeat.
Direct = Annotated[list[str] | None, variable_option("AP-user links hd", "direct")]
Cascaded = Annotated[list[str] | None, variable_option("cascaded channel Z", "cascaded")]
ApRis = Annotated[list[str] | None, variable_option("AP-surface links G", "ap_ris")]
RisUser = Annotated[list[str] | None, variable_option("surface-user links hr", "ris_user")]
Convention = Annotated[
    list[str] | None,
    Option(metavar="NAME", help=f"What a user hears of a beam w in your code: {FORMULAS}.", rich_help_panel=_CHANNELS),
]
Conjugated = Annotated[
    list[bool] | None,
    Option(
        "--conjugated/--not-conjugated",
        help="The same as --convention rows, and --convention vectors.",
        rich_help_panel=_CHANNELS,
    ),
]
Join = Annotated[
    list[str] | None,
    Option(
        metavar="AXIS",
        help=f"Several files are joined along this: {', '.join(JOINS)}. Default: draw.",
        rich_help_panel=_CHANNELS,
    ),
]
Normalised = Annotated[
    bool, Option("--normalised", help="The channels are already over the noise amplitude.", rich_help_panel=_CHANNELS)
]


def once(flag: str, given: list[T] | None, cure: str = "") -> T | None:
    """The value of a flag that must not be repeated, because all but the last would be dropped."""
    if given and len(given) > 1:
        raise ValueError(f"{flag} is given more than once{cure}")
    return given[0] if given else None


def _say_what_is_read(context: Context) -> None:
    """On stderr, until the command ends."""
    level = LOG.level
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(f"{context.find_root().info_name}: %(message)s"))
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    context.call_on_close(lambda: LOG.removeHandler(handler))
    context.call_on_close(lambda: LOG.setLevel(level))


def channel_options(
    context: Context = None,  # type: ignore[assignment]  # typer fills it in; a group's parameters need defaults
    channels: ChannelFiles = None,
    direct: Direct = None,
    cascaded: Cascaded = None,
    ap_ris: ApRis = None,
    ris_user: RisUser = None,
    convention: Convention = None,
    conjugated: Conjugated = None,
    join: Join = None,
    normalised: Normalised = False,
) -> dict[str, Any]:
    """Those of `load_channels`' arguments that are given."""
    _say_what_is_read(context)
    variables = {"direct": direct, "cascaded": cascaded, "ap_ris": ap_ris, "ris_user": ris_user}
    cure = ": name numbered variables together, as in h{user}:antenna"
    given: dict[str, Any] = {role: once(f"--{role.replace('_', '-')}", text, cure) for role, text in variables.items()}
    given["conjugated"] = once("--conjugated or --not-conjugated", conjugated)
    given["join"] = once("--join", join)
    given["convention"] = once("--convention", convention)
    given["normalised"] = normalised or None
    return {"files": channels or []} | {name: value for name, value in given.items() if value is not None}


def convention_from(described: dict[str, Any]) -> str:
    """The formula that designs are saved and scored in."""
    return choose_convention(described.get("convention"), described.get("conjugated"))


def channels_from(described: dict[str, Any]) -> dict[str, Any] | None:
    """The env's `channels` argument, from the result of `channel_options`."""
    if not described["files"] and len(described) > 1:
        raise ValueError("--direct and its companions describe channel files, and none is given")
    return described if described["files"] else None
