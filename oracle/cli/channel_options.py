"""The options that describe users' channel files."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Context, Option

from ris_cf_env.inputs.channels import AXES, JOINS
from ris_cf_env.inputs.review import LOG

T = TypeVar("T")
_CHANNELS = "Own channels"
ChannelFiles = Annotated[
    list[Path] | None,
    Option("--channels", help="A .mat, .npz, .npy, HDF5, .pt or CSV file. Repeatable.", rich_help_panel=_CHANNELS),
]


def _variable(what: str, role: str) -> Any:
    return Option(
        metavar="NAME:AXES",
        help=f"The variable of the {what}, and its axes in order, from: {', '.join(AXES[role])}; first, part.",
        rich_help_panel=_CHANNELS,
    )


# These are lists only so that `once` can see a repeat.
Direct = Annotated[list[str] | None, _variable("AP-user links", "direct")]
Cascaded = Annotated[list[str] | None, _variable("cascaded channel", "cascaded")]
ApRis = Annotated[list[str] | None, _variable("AP-surface links", "ap_ris")]
RisUser = Annotated[list[str] | None, _variable("surface-user links", "ris_user")]
Conjugated = Annotated[
    list[bool] | None,
    Option(
        "--conjugated/--not-conjugated",
        help="Whether --direct and --ris-user hold rows h^H or vectors h.",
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
    handler, level = logging.StreamHandler(sys.stderr), LOG.level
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
    conjugated: Conjugated = None,
    join: Join = None,
    normalised: Normalised = False,
) -> dict[str, Any]:
    """Those of `load_channels`' arguments that are given."""
    _say_what_is_read(context)
    variables = {"direct": direct, "cascaded": cascaded, "ap_ris": ap_ris, "ris_user": ris_user}
    cure = ": name numbered variables together, as in h{user}:antenna"
    given: dict[str, Any] = {role: once(f"--{role.replace('_', '-')}", text, cure) for role, text in variables.items()}
    given |= {"conjugated": once("--conjugated or --not-conjugated", conjugated), "join": once("--join", join)}
    given |= {"normalised": normalised or None}
    return {"files": channels or []} | {name: value for name, value in given.items() if value is not None}


def channels_from(described: dict[str, Any]) -> dict[str, Any] | None:
    """The env's `channels` argument, from the result of `channel_options`."""
    if not described["files"] and len(described) > 1:
        raise ValueError("--direct and its companions describe channel files, and none is given")
    return described if described["files"] else None
