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
Texts = list[str] | None  # a list only so that `once` can see a repeat


def _option(text: str, *flags: str, metavar: str | None = None, panel: str = _CHANNELS) -> Any:
    return Option(*flags, metavar=metavar, help=text, rich_help_panel=panel)


def variable_option(what: str, role: str, panel: str = _CHANNELS) -> Any:
    text = f"The variable of the {what}, and its axes in order, from: {', '.join(ROLE_AXES[role])}; first, part."
    return _option(text, metavar="NAME:AXES", panel=panel)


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
    channels: Annotated[list[Path] | None, _option("A .mat, .npz, .npy, HDF5, .pt or CSV file. Repeatable.")] = None,
    direct: Annotated[Texts, variable_option("AP-user links hd", "direct")] = None,
    cascaded: Annotated[Texts, variable_option("cascaded channel Z", "cascaded")] = None,
    ap_ris: Annotated[Texts, variable_option("AP-surface links G", "ap_ris")] = None,
    ris_user: Annotated[Texts, variable_option("surface-user links hr", "ris_user")] = None,
    convention: Annotated[
        Texts, _option(f"What a user hears of a beam w in your code: {FORMULAS}.", metavar="NAME")
    ] = None,
    conjugated: Annotated[
        list[bool] | None,
        _option("The same as --convention rows, and --convention vectors.", "--conjugated/--not-conjugated"),
    ] = None,
    join: Annotated[
        Texts, _option(f"Several files are joined along this: {', '.join(JOINS)}. Default: draw.", metavar="AXIS")
    ] = None,
    normalised: Annotated[bool, _option("The channels are already over the noise amplitude.", "--normalised")] = False,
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
