"""The options that describe users' channel files."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ris_cf_env.inputs.channels import AXES

_CHANNELS = "Own channels"
ChannelFiles = Annotated[
    list[Path] | None, Option("--channels", help="A .mat, .npz or .npy file. Repeatable.", rich_help_panel=_CHANNELS)
]


def _variable(what: str, role: str) -> Any:
    return Option(
        metavar="NAME:AXES",
        help=f"The variable of the {what}, and its axes in order, from: {','.join(AXES[role])}.",
        rich_help_panel=_CHANNELS,
    )


Direct = Annotated[str | None, _variable("AP-user links", "direct")]
Cascaded = Annotated[str | None, _variable("cascaded channel", "cascaded")]
ApRis = Annotated[str | None, _variable("AP-surface links", "ap_ris")]
RisUser = Annotated[str | None, _variable("surface-user links", "ris_user")]
Conjugated = Annotated[
    bool | None,
    Option(
        "--conjugated/--not-conjugated",
        help="Whether --direct and --ris-user hold rows h^H or vectors h.",
        rich_help_panel=_CHANNELS,
    ),
]


def channel_options(
    channels: ChannelFiles = None,
    direct: Direct = None,
    cascaded: Cascaded = None,
    ap_ris: ApRis = None,
    ris_user: RisUser = None,
    conjugated: Conjugated = None,
) -> dict[str, Any]:
    """`load_channels`' arguments."""
    variables = {"direct": direct, "cascaded": cascaded, "ap_ris": ap_ris, "ris_user": ris_user}
    return {"files": channels or [], **variables, "conjugated": conjugated}


def channels_from(described: dict[str, Any]) -> dict[str, Any] | None:
    """The env's `channels` argument, from the result of `channel_options`."""
    if not described["files"] and any(value is not None for name, value in described.items() if name != "files"):
        raise ValueError("--direct and its companions describe channel files, and none is given")
    return described if described["files"] else None
