"""Options and error handling shared by `ris-oracle` and `ris-agents`."""

import ast
import json
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ris_cf_env.channels import AXES
from ris_cf_env.scenario_files import scenario_values

from ..report import Report

_SCENARIO, _CHANNELS, _WHERE = "Scenario", "Own channels", "Workers"
EnvId = Annotated[str, Option("--env", help="RISCellFree-v0 or RISCellFreeBlocked-v0.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, with no progress bar or table.")]
Control = Annotated[str, Option(help="phases, or joint for the precoder and links too.")]
WorstCase = Annotated[str, Option(help="bound (the paper's Lemma 1) or exact.")]
Steps = Annotated[
    int | None, Option(help="Steps per episode. Default: 16; for own channels 1, unless there is a switching cost.")
]
CompareEpisodes = Annotated[
    int | None, Option("--episodes", help="Each is a new drop. Default: 20, or all own channels.")
]
Methods = Annotated[str, Option("--methods", "--method", help="Optimisers, separated by commas. The first scores 1.")]
ReportFolder = Annotated[Path, Option("--out", help="Folder for report.json, report.csv and report.png.")]
ScenarioFile = Annotated[
    Path | None, Option("--scenario", help="A TOML or JSON file of Scenario fields.", rich_help_panel=_SCENARIO)
]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="FIELD=VALUE",
        help="A Scenario field, as in num_users=6 or power_dbm=30,30,20,20. Repeatable.",
        rich_help_panel=_SCENARIO,
    ),
]
Workers = Annotated[int | None, Option(help="Local processes. Default: one per core.", rich_help_panel=_WHERE)]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.", rich_help_panel=_WHERE)
]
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


def parse_value(text: str) -> Any:
    """A number or nested list. Words such as inf and none stay text, for the scenario reader."""

    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.List | ast.Tuple):
            return [value(item) for item in node.elts]
        return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)

    try:
        return value(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError):
        return text


def scenario_from(file: Path | None, overrides: list[str] | None) -> dict[str, Any]:
    values = {}
    for override in overrides or []:
        name, equals, text = override.partition("=")
        if not equals:
            raise ValueError(f"--set takes FIELD=VALUE, got {override!r}")
        values[name.strip().lower().replace("-", "_")] = parse_value(text)
    return scenario_values(file) | scenario_values(values)


def channels_from(files: list[Path] | None, *variables: Any) -> dict[str, Any] | None:
    """`load_channels`' arguments, from the files and the five options that describe them, in their order above."""
    named = dict(zip((*AXES, "conjugated"), variables, strict=True))
    if not files and any(value is not None for value in variables):
        raise ValueError("--direct and its companions describe channel files, and none is given")
    return {"files": files, **named} if files else None


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def finish_report(report: Report, out: Path, as_json: bool) -> None:
    print(
        json.dumps(report.to_dict())
        if as_json
        else f"Plot: {out / 'report.png'}; numbers: report.json and report.csv beside it"
    )


def new_app(description: str) -> typer.Typer:
    return typer.Typer(
        help=description, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )


def run(app: typer.Typer, name: str) -> None:
    """Run a command. A user's mistake is one line and exit code 2, with no traceback unless RIS_DEBUG is set."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop cleans up as Ctrl-C does
    try:
        code = app(sys.argv[1:] or ["--help"], prog_name=name, standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except Exception as error:
        usage = getattr(error, "format_message", None)
        if os.environ.get("RIS_DEBUG") or not (
            usage or isinstance(error, ValueError | OSError | RuntimeError | ImportError | MemoryError)
        ):
            raise
        print(f"{name}: error: {' '.join((usage() if usage else str(error) or repr(error)).split())}", file=sys.stderr)
        code = 2
    if code == 130:
        print(f"{name}: interrupted; finished shards, chunks and checkpoints are kept", file=sys.stderr)
    sys.exit(code or 0)
