"""`ris-oracle sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ris_cf_env import ENV_PRESETS
from ris_cf_env.envs.settings import PRESETS

from .. import sweep
from ..running.episodes import known_env
from ..study.cells import SWEEP_METHODS
from . import common as c


def sweep_command(
    field: Annotated[str, Argument(help="A Scenario field, such as power_dbm.")],
    values: Annotated[str, Option(help="Its values, separated by commas, such as 10,20,30.")],
    methods: Annotated[
        str, Option(help=f"From {', '.join(SWEEP_METHODS)}; no_ris:ao names a baseline's optimiser.")
    ] = "fast,random_phases,no_ris",
    draws: Annotated[int, Option(help="Per point.")] = 100,
    env_id: c.EnvId = "RISCellFree-v0",
    seed: c.Seed = 0,
    optimiser: Annotated[str, Option(help="What runs the baselines: fast or ao.")] = "fast",
    worst_case: Annotated[str, Option(help="How designs are scored: bound or exact.")] = "bound",
    out: Annotated[Path, Option(help="Folder for sweep.json, .csv, .png and .pdf.")] = Path("out/sweep"),
    as_json: c.Json = False,
    scenario: c.ScenarioFile = None,
    overrides: c.Overrides = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Sweep a Scenario field against methods, on shared draws. The same command resumes."""
    points = c.parse_value(f"[{values}]")
    if not isinstance(points, list):
        raise ValueError(f"values must be numbers separated by commas, got {values!r}")
    base = PRESETS[ENV_PRESETS[known_env(env_id)]] | c.scenario_from(scenario, overrides)
    arguments: dict[str, Any] = {
        "draws": draws,
        "seed": seed,
        "optimiser": optimiser,
        "worst_case": worst_case,
        "out": out,
    }
    result = sweep(
        field,
        points,
        c.listed(methods),
        scenario=base,
        workers=workers,
        scheduler=scheduler,
        verbose=not as_json,
        **arguments,
    )
    if as_json:
        print((out / "sweep.json").read_text(), end="")
        return
    for name, curve in result.curves.items():
        for value, mean, samples in zip(result.values, result.means(name), curve.samples, strict=True):
            print(
                f"{name:<18} {field}={value!s:<10} {mean.text()} bit/s/Hz"
                + f", {sum(samples['failed'])} failed" * any(samples["failed"])
            )
    print(f"Plot: {out / 'sweep.png'}")
