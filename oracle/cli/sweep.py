"""`ris-oracle sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ris_cf_env import ENV_PRESETS

from .. import sweep
from ..benchmark.tasks import choose_env
from ..optimisers.methods import FAST, METHODS
from ..running.episodes import known_env
from . import common as c
from . import own_methods as m
from .groups import with_groups


@with_groups(env=c.env_options, own=m.policy_options, where=c.worker_options)
def sweep_command(
    field: Annotated[str, Argument(help="A Scenario field, such as power_dbm; or num_pilots.")],
    values: Annotated[str, Option(help="Its values, separated by commas, such as 10,20,30.")],
    methods: Annotated[
        str, Option(help=f"From {', '.join(METHODS)}; no_ris:ao names a baseline's optimiser.")
    ] = "fast,random_phases,no_ris",
    draws: Annotated[int, Option(help="Per point.")] = 100,
    env_id: c.EnvId = "RISCellFree-v0",
    task: c.TaskOption = None,
    seed: c.Seed = 0,
    optimiser: Annotated[
        list[str] | None,
        Option(
            help="What runs the baselines: fast (the default) or ao. MODULE:NAME adds a curve of yours. Repeatable."
        ),
    ] = None,
    own: Any = None,
    view: m.View = None,
    out: Annotated[Path, Option(help="Folder for sweep.json, .csv, .png and .pdf.")] = Path("out/sweep"),
    as_json: c.Json = False,
    env: Any = None,
    where: Any = None,
) -> None:
    """Sweep a Scenario field against methods, on shared draws. The same command resumes."""
    points = c.parse_value(f"[{values}]")
    if not isinstance(points, list):
        raise ValueError(f"values must be numbers separated by commas, got {values!r}")
    for_baselines = [text for text in optimiser or [] if ":" not in text]
    if task is None:
        env["preset"] = ENV_PRESETS[known_env(env_id)]
    else:
        choose_env(task, env_id, {})  # refuses another --env
    sweep(
        field,
        points,
        c.listed(methods),
        optimisers=m.own_optimisers([text for text in optimiser or [] if ":" in text]),
        optimiser=for_baselines[-1] if for_baselines else FAST,
        view=view,
        task=task,
        draws=draws,
        seed=seed,
        out=out,
        verbose=not as_json,
        **where,
        **own,
        **env,
    )
    print((out / "sweep.json").read_text().strip() if as_json else f"Plot: {out / 'sweep.png'}")
