"""`ris-oracle compare`."""

from pathlib import Path
from typing import Any

from .. import compare
from . import common as c
from . import entrants as e
from .groups import with_groups


@with_groups(env=c.env_options, own=e.policy_options)
def compare_command(
    env_id: c.EnvId = "RISCellFree-v0",
    own: Any = None,
    optimisers: e.Optimisers = None,
    view: e.View = None,
    hybrid: e.Hybrid = False,
    methods: c.Methods = "fast",
    starts: c.Starts = None,
    episodes: c.CompareEpisodes = None,
    steps: c.Steps = None,
    seed: c.Seed = 0,
    out: c.ReportFolder = Path("out/compare"),
    as_json: c.Json = False,
    env: Any = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Play a random action, the heuristic, the oracle and your methods on the same channels."""
    report = compare(
        env_id,
        methods=c.listed(methods),
        optimisers=e.own_optimisers(optimisers),
        view=view,
        hybrid=hybrid,
        starts=starts,
        episodes=episodes,
        steps=steps,
        seed=seed,
        out=out,
        workers=workers,
        scheduler=scheduler,
        verbose=not as_json,
        **own,
        **env,
    )
    c.finish_report(report, out, as_json)
