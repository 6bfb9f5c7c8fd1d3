"""The commands of `ris-oracle`."""

import json
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from ris_cf_env import ENV_PRESETS, Problem, episode_seed
from ris_cf_env.checks import whole
from ris_cf_env.files import check_writable
from ris_cf_env.simulator import PRESETS

from .. import compare, export_minari, make_dataset, solve_many, sweep, verify_dataset
from ..design_files import design_suffix, save_designs
from ..episodes import Recipe, known_env
from ..intervals import mean_of
from ..methods import METHODS, check_method
from ..study.cells import SWEEP_METHODS
from ..study.figures import NAMES, make_figures
from . import common as c

app = c.new_app("Optimise RIS-aided cell-free networks, compare policies with the optimiser, and record it.")
DatasetFolder = Annotated[Path, Argument(help="The dataset's folder.")]


def _problems(recipe: Recipe, draws: int | None, seed: int) -> list[Problem]:
    if recipe.settings.scenario.switching_cost:
        raise ValueError("switching_cost ties the steps of an episode together: use compare or dataset, not solve")
    if recipe.channels is not None:
        return list(recipe.channels[: None if draws is None else whole("draws", draws, 1, len(recipe.channels))])
    count = whole("draws", 1 if draws is None else draws, 1, 10**6)
    return [recipe.settings.scenario.sample(episode_seed("evaluation", seed, draw)) for draw in range(count)]


@app.command("solve")
def solve_command(
    files: Annotated[
        list[Path] | None,
        Argument(help="A scenario file, an .npz of Problems, or own channels. Default: draw from --env."),
    ] = None,
    method: Annotated[str, Option(help=f"One of {', '.join(METHODS)}.")] = "ao",
    out: Annotated[Path, Option(help="Where the designs go: .npz or .mat.")] = Path("out/designs.npz"),
    draws: Annotated[int | None, Option(help="How many problems. Default: one of a scenario, all of a file.")] = None,
    env_id: c.EnvId = "RISCellFree-v0",
    seed: c.Seed = 0,
    starts: Annotated[
        int | None, Option(help="More give better designs, more slowly. Default: 4 for fast, else 1.")
    ] = None,
    worst_case: c.WorstCase = "bound",
    optimiser: Annotated[str | None, Option(help="What runs a baseline: fast (the default) or ao.")] = None,
    refinement: Annotated[str | None, Option(help="For ao: best (the default), or paper for the literal one.")] = None,
    as_json: c.Json = False,
    scenario: c.ScenarioFile = None,
    overrides: c.Overrides = None,
    channels: c.ChannelFiles = None,
    direct: c.Direct = None,
    cascaded: c.Cascaded = None,
    ap_ris: c.ApRis = None,
    ris_user: c.RisUser = None,
    conjugated: c.Conjugated = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Design phases and precoders, and save them. Exits with 1 if a solver failed on any draw."""
    check_method(method, worst_case, optimiser)
    design_suffix(out)
    inputs = [*(files or []), *(channels or [])]
    if any(out.exists() and path.exists() and out.samefile(path) for path in inputs):
        raise ValueError(f"out would overwrite the input {out}")
    scenarios = [path for path in inputs if path.suffix.lower() in (".toml", ".json")]
    if len(scenarios) + (scenario is not None) > 1:
        raise ValueError("scenario is given more than once")
    given = c.channels_from(
        [path for path in inputs if path not in scenarios], direct, cascaded, ap_ris, ris_user, conjugated
    )
    values = c.scenario_from(scenarios[0] if scenarios else scenario, overrides)
    problems = _problems(Recipe.parse(env_id, 1, values | {"channels": given}), draws, seed)
    check_writable(out.parent)
    arguments: dict[str, Any] = {"seed": seed, "starts": starts, "worst_case": worst_case, "optimiser": optimiser}
    arguments |= {"refinement": refinement} if refinement else {}
    solutions = solve_many(problems, method, workers=workers, scheduler=scheduler, verbose=not as_json, **arguments)
    save_designs(out, solutions, method=method, worst_case=worst_case, seed=seed)
    rates, statuses = [s.sum_rate for s in solutions], [s.status for s in solutions]
    if as_json:
        summary = {
            "format": "ris-cf-env solve",
            "format_version": 1,
            "method": method,
            "out": str(out),
            "mean_sum_rate": np.mean(rates),
        }
        print(json.dumps(summary | {"sum_rate": rates, "status": statuses}))
    else:
        counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        print(f"{method}: worst-case sum rate {mean_of(rates).text(3)} bit/s/Hz, draws: {counts}\nDesigns: {out}")
    raise typer.Exit(any(solution.failed for solution in solutions))


def _import_policy(text: str) -> Any:
    module, colon, name = text.partition(":")
    sys.path.insert(0, os.getcwd())
    if not colon or not module or not hasattr(found := import_module(module), name):
        raise ValueError(f"policy must be MODULE:NAME of a function or model, got {text!r}")
    return getattr(found, name)


@app.command("compare")
def compare_command(
    env_id: c.EnvId = "RISCellFree-v0",
    policy: Annotated[
        list[str] | None, Option(metavar="MODULE:NAME", help="Import this policy of yours. Repeatable.")
    ] = None,
    methods: c.Methods = "fast",
    episodes: c.CompareEpisodes = None,
    steps: c.Steps = None,
    seed: c.Seed = 0,
    control: c.Control = "phases",
    worst_case: c.WorstCase = "bound",
    out: c.ReportFolder = Path("out/compare"),
    as_json: c.Json = False,
    scenario: c.ScenarioFile = None,
    overrides: c.Overrides = None,
    channels: c.ChannelFiles = None,
    direct: c.Direct = None,
    cascaded: c.Cascaded = None,
    ap_ris: c.ApRis = None,
    ris_user: c.RisUser = None,
    conjugated: c.Conjugated = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Play random phases, the heuristic, the oracle and your policies on the same channels."""
    given = c.channels_from(channels, direct, cascaded, ap_ris, ris_user, conjugated)
    arguments: dict[str, Any] = c.scenario_from(scenario, overrides) | {
        "control": control,
        "worst_case": worst_case,
        "channels": given,
    }
    arguments |= {"episodes": episodes, "steps": steps, "seed": seed, "workers": workers, "scheduler": scheduler}
    policies = {text: _import_policy(text) for text in policy or []}
    c.finish_report(
        compare(env_id, policies, methods=c.listed(methods), out=out, verbose=not as_json, **arguments), out, as_json
    )


@app.command("dataset")
def dataset_command(
    out: DatasetFolder,
    episodes: Annotated[
        int | None, Option(help="How many; more than before extends. Own channels default to all.")
    ] = None,
    env_id: c.EnvId = "RISCellFree-v0",
    method: Annotated[
        str, Option(help="fast or ao. fast is the default: ao takes some forty times as long for lower rates.")
    ] = "fast",
    steps: c.Steps = None,
    seed: c.Seed = 0,
    control: c.Control = "phases",
    worst_case: c.WorstCase = "bound",
    scenario: c.ScenarioFile = None,
    overrides: c.Overrides = None,
    channels: c.ChannelFiles = None,
    direct: c.Direct = None,
    cascaded: c.Cascaded = None,
    ap_ris: c.ApRis = None,
    ris_user: c.RisUser = None,
    conjugated: c.Conjugated = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Record the oracle for imitation learning. The same command resumes after any interruption."""
    given = c.channels_from(channels, direct, cascaded, ap_ris, ris_user, conjugated)
    arguments: dict[str, Any] = c.scenario_from(scenario, overrides) | {
        "control": control,
        "worst_case": worst_case,
        "channels": given,
    }
    dataset = make_dataset(
        out,
        env_id,
        episodes=episodes,
        steps=steps,
        seed=seed,
        method=method,
        workers=workers,
        scheduler=scheduler,
        **arguments,
    )
    print(f"{out}: {len(dataset):,} samples in {len(dataset.episodes):,} episodes")
    if method != "fast" and (failures := np.char.startswith(dataset.status, "solver_failed").sum()):
        print(f"A solver failed on {failures} of them; see the array status.")


@app.command("verify")
def verify_command(
    path: DatasetFolder, episodes: Annotated[int, Option(help="How many to replay.")] = 8, seed: c.Seed = 0
) -> None:
    """Check a dataset's checksums, and replay a sample through the env. Exits with 1 if anything is wrong."""
    faults = verify_dataset(path, episodes=episodes, seed=seed)
    print("\n".join(faults) or f"{path}: every checksum is right, and the replayed episodes match")
    raise typer.Exit(bool(faults))


@app.command("export")
def export_command(
    path: DatasetFolder, dataset_id: Annotated[str, Argument(help="Its id in Minari, such as ris/fast-v0.")]
) -> None:
    """Write a dataset into Minari's store (MINARI_DATASETS_PATH)."""
    print(f'Wrote {export_minari(path, dataset_id)}; open it with minari.load_dataset("{dataset_id}")')


@app.command("sweep")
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


@app.command("figure")
def figure_command(
    name: Annotated[str, Argument(help=f"One of {', '.join(NAMES)}; or all, which also judges the paper's claims.")],
    quick: Annotated[bool, Option("--quick", help="Very few draws: a preview.")] = False,
    draws: Annotated[int | None, Option(help="Per point. Default: 100, and fewer where convex optimisers run.")] = None,
    seed: c.Seed = 0,
    optimiser: Annotated[str, Option(help="What draws Figs. 4 to 8: fast or ao.")] = "fast",
    out: Annotated[Path, Option(help="Folder for the plots and their numbers.")] = Path("out/figures"),
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
) -> None:
    """Redraw the paper's figures, for its table and for blocked direct links. The same command resumes."""
    make_figures(
        name, out, quick=quick, draws=draws, seed=seed, optimiser=optimiser, workers=workers, scheduler=scheduler
    )
    print(f"Figures: {out}")
