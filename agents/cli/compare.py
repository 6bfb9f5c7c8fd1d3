"""`ris-agents compare` and `bench`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import agents
from oracle import bench, compare
from oracle.benchmark.tasks import DEFAULT, known_task
from oracle.cli import common as c
from oracle.cli import own_methods as m
from oracle.cli.bench import suite_options
from oracle.cli.channel_options import channel_options
from oracle.cli.compare import compare_options, run_report
from oracle.cli.groups import with_groups
from oracle.running.episodes import Recipe, known_env
from oracle.running.stored import interface_arguments
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.support.checks import one_of

from ..networks.policy import SHIPPED_FILES

Files = Annotated[list[str] | None, Argument(help="Policy files, runs' folders or tasks. Default: the shipped policy.")]
Seeds = Annotated[bool, Option("--seeds", help="The policies are training seeds of one method: give them one row.")]
Network = Annotated[str | None, Option(metavar="MODULE:NAME", help="Your torch module, if it trained the policies.")]


def _loaded(paths: list[str] | None, default: Path, network: str | None) -> dict[str, Any]:
    for path in paths or []:
        m.refuse_saved_model(path)
    module = None if network is None else c.imported("network", network)
    files: dict[str, Any] = {path: path for path in paths} if paths else {"learned": default}
    return {name: agents.load_policy(file, module) for name, file in files.items()}


def _rows(policies: dict[str, Any], seeds: bool) -> dict[str, Any]:
    return {"learned": list(policies.values())} if seeds else policies


def _trained_on(name: str, policy: agents.Policy, env_id: str | None, elsewhere: bool) -> dict[str, Any]:
    """`compare`'s arguments for the env of a policy's training; to play it `elsewhere`, without that scenario."""
    made = policy.training
    stored = made.get("env_arguments", {}) | {"control": policy.control}
    arguments = {"env_id": known_env(env_id or made.get("env_id", DEFAULT)), "view": policy.view}
    if not elsewhere and "channels" in made:
        raise ValueError(f"policy {name} was trained on own channels: give --channels or --channel-model, or an --env")
    usual = Recipe.parse(str(arguments["env_id"]), None, {}).arguments
    kept = interface_arguments(stored) if elsewhere else stored
    if "site" in kept:  # whose defaults depend on the site and on each other
        return arguments | kept
    return arguments | {key: value for key, value in kept.items() if value != usual.get(key)}


def _common_env(envs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """`envs` has each policy's."""
    first, env = next(iter(envs.items()))
    for name, other in envs.items():
        if keys := [key for key in env | other if env.get(key) != other.get(key)]:
            raise ValueError(
                f"policies {first} and {name} were trained with another {', '.join(keys)}: choose one scenario with "
                "--env, or compare each alone"
            )
    return env


@with_groups(described=channel_options, played=compare_options, known=c.knowledge_options, motion=c.motion_options)
def compare_command(
    policies: Files = None,
    env_id: Annotated[str | None, Option("--env", help="Default: the env and scenario of their training.")] = None,
    task: c.TaskOption = None,
    seeds: Seeds = False,
    network: Network = None,
    played: Any = None,
    objective: Annotated[str | None, Option(help="What to maximise. Default: that of their training.")] = None,
    worst_case: Annotated[str | None, Option(help="bound or exact. Default: that of their training.")] = None,
    known: Any = None,
    motion: Any = None,
    scenario: c.ScenarioFile = None,
    overrides: c.Overrides = None,
    channel_model: c.ChannelModel = None,
    described: Any = None,
) -> None:
    """Play trained policies, a random action, the heuristic and the oracle on the same unseen channels."""
    given = c.given_only(objective=objective, worst_case=worst_case, channels=c.own_channels(described, channel_model))
    given = c.scenario_from(scenario, overrides) | given | known | motion
    if task is None:
        hidden = known.get("knowledge", "channel") != "channel"  # each kind of limited knowledge names a task
        shipped = one_of("knowledge", known["knowledge"], KNOWLEDGE) if hidden else known_env(env_id or DEFAULT)
        named = _loaded(policies, SHIPPED_FILES[shipped], network)
        elsewhere = bool(env_id or scenario or "channels" in given)
        envs = {name: _trained_on(name, each, env_id, elsewhere) | given for name, each in named.items()}
    else:
        known_task(task)
        named = _loaded(policies, SHIPPED_FILES[task], network)
        given |= {"env_id": env_id or DEFAULT, "task": task}
        envs = {name: given | {"view": each.view} for name, each in named.items()}
    run_report(compare, policies=_rows(named, seeds), **played, **_common_env(envs))


@with_groups(chosen=suite_options)
def bench_command(chosen: Any, policies: Files = None, seeds: Seeds = False, network: Network = None) -> None:
    """Score trained policies on a standard task, against its best-known designs."""
    known_task(chosen["task"])
    named = _loaded(policies, SHIPPED_FILES[chosen["task"]], network)
    run_report(bench, **chosen, policies=_rows(named, seeds))
