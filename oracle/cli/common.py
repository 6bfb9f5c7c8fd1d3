"""Options shared by `ris-oracle` and `ris-agents`."""

import ast
import os
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ris_cf_env.inputs.scenario_files import scenario_values

from ..benchmark.tasks import TASKS
from .channel_options import channel_options, channels_from, once
from .groups import with_groups

_SCENARIO = "Scenario"
_WHERE = "Workers"
EnvId = Annotated[str, Option("--env", help="RISCellFree-v0, RISCellFreeBlocked-v0 or RISCellFreeSite-v0.")]
TaskOption = Annotated[str | None, Option("--task", help=f"In place of --env and its options: {', '.join(TASKS)}.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, with no progress bar or table.")]
Control = Annotated[str | None, Option(help="phases (the default); links for the links too; joint for the precoder.")]
_OBJECTIVES = "sum_rate (the default); min_rate, the lowest user's rate; or energy_efficiency."
Objective = Annotated[str | None, Option(help=_OBJECTIVES)]
Observation = Annotated[str, Option(help="flat, or dict for named arrays.")]
ChannelModel = Annotated[
    str | None,
    Option(
        metavar="MODULE:NAME",
        help="Your function from a random generator to a Problem, or to one episode's.",
        rich_help_panel="Own channels",
    ),
]
Starts = Annotated[
    float | None, Option(help="Of each optimiser. More find better designs, in more time. fast takes a fraction too.")
]
WorstCase = Annotated[str, Option(help="bound (the paper's Lemma 1) or exact.")]
Steps = Annotated[
    int | None,
    Option(help="Steps per episode. Default: 16; for own channels 1, but for a switching cost, feedback or delay."),
]
ScenarioFile = Annotated[
    list[Path] | None,
    Option("--scenario", help="A TOML, JSON or YAML file of Scenario fields.", rich_help_panel=_SCENARIO),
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


def worker_options(workers: Workers = None, scheduler: Scheduler = None) -> dict[str, Any]:
    return {"workers": workers, "scheduler": scheduler}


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


def assignments(flag: str, kind: str, texts: list[str] | None) -> dict[str, Any]:
    values = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes {kind}=VALUE, got {text!r}")
        values[name.strip().lower().replace("-", "_")] = parse_value(value)
    return values


def scenario_from(files: list[Path] | None, overrides: list[str] | None) -> dict[str, Any]:
    values = assignments("--set", "FIELD", overrides)
    return scenario_values(once("--scenario", files)) | scenario_values(values)


def imported(option: str, text: str) -> Any:
    """The object that MODULE:NAME names. The module may be in the current folder."""
    module, _, name = text.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f"{option} must be MODULE:NAME, as in mine:{option.replace('-', '_')}, got {text!r}")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        found = import_module(module.removesuffix(".py"))
    except ModuleNotFoundError as error:
        raise ValueError(f"{option} {text}: {error}") from None
    try:
        return attrgetter(name)(found)
    except AttributeError:
        raise ValueError(f"{option} {text}: {module} has nothing called {name}") from None


def own_channels(described: dict[str, Any], model: str | None) -> Any:
    """The env's `channels` argument."""
    channels = channels_from(described)
    if channels is not None and model is not None:
        raise ValueError("give --channels or --channel-model, not both")
    return channels if model is None else imported("channel-model", model)


def knowledge_options(
    knowledge: Annotated[
        str | None, Option(help="What the agent sees: channel (the default), positions, pilots or feedback.")
    ] = None,
    num_pilots: Annotated[int | None, Option(help="Soundings of each block, with pilots. Default: 4.")] = None,
    pilot_length: Annotated[int | None, Option(help="Symbols of one sounding. Default: 200.")] = None,
    pilot_power_dbm: Annotated[float | None, Option(help="Default: 23.")] = None,
) -> dict[str, Any]:
    return given_only(
        knowledge=knowledge, num_pilots=num_pilots, pilot_length=pilot_length, pilot_power_dbm=pilot_power_dbm
    )


def motion_options(
    delay: Annotated[int | None, Option(help="The observation is this many blocks old. Default: 0.")] = None,
    site: Annotated[Path | None, Option(help="A site file, for RISCellFreeSite-v0. Default: the shipped site.")] = None,
    speed_kmh: Annotated[float | None, Option(help="Of the users on a site. Default: 3.6.")] = None,
    block_ms: Annotated[float | None, Option(help="The length of a block on a site. Default: 40.")] = None,
) -> dict[str, Any]:
    return given_only(delay=delay, site=site, speed_kmh=speed_kmh, block_ms=block_ms)


def given_only(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@with_groups(described=channel_options, known=knowledge_options, motion=motion_options)
def env_options(
    control: Control = None,  # these two are left out unless given, so that a task can set them
    objective: Objective = None,
    observation: Observation = "flat",
    worst_case: WorstCase = "bound",
    known: Any = None,
    motion: Any = None,
    scenario: ScenarioFile = None,
    overrides: Overrides = None,
    channel_model: ChannelModel = None,
    described: Any = None,
) -> dict[str, Any]:
    """The env's arguments."""
    arguments = given_only(control=control, objective=objective, observation=observation, worst_case=worst_case)
    arguments |= known | motion
    return scenario_from(scenario, overrides) | arguments | {"channels": own_channels(described, channel_model)}


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]
