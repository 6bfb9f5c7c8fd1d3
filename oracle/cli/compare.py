"""`ris-oracle compare`."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .. import compare
from . import common as c
from .groups import with_groups


def _import_policy(text: str) -> Any:
    module, colon, name = text.partition(":")
    sys.path.insert(0, os.getcwd())
    if not colon or not module or not hasattr(found := import_module(module), name):
        raise ValueError(f"policy must be MODULE:NAME of a function or model, got {text!r}")
    return getattr(found, name)


@with_groups(env=c.env_options)
def compare_command(
    env_id: c.EnvId = "RISCellFree-v0",
    policy: Annotated[
        list[str] | None, Option(metavar="MODULE:NAME", help="Import this policy of yours. Repeatable.")
    ] = None,
    methods: c.Methods = "fast",
    episodes: c.CompareEpisodes = None,
    steps: c.Steps = None,
    seed: c.Seed = 0,
    out: c.ReportFolder = Path("out/compare"),
    as_json: c.Json = False,
    env: Any = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Play random phases, the heuristic, the oracle and your policies on the same channels."""
    arguments = env | {"episodes": episodes, "steps": steps, "seed": seed, "workers": workers, "scheduler": scheduler}
    policies = {text: _import_policy(text) for text in policy or []}
    c.finish_report(
        compare(env_id, policies, methods=c.listed(methods), out=out, verbose=not as_json, **arguments), out, as_json
    )
