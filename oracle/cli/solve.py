"""`ris-oracle solve`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from ris_cf_env import Problem
from ris_cf_env.inputs.review import warn_of_rates
from ris_cf_env.inputs.scenario_files import SUFFIXES
from ris_cf_env.model.objectives import objective_name, objective_unit
from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import check_writable

from .. import solve_many
from ..benchmark.intervals import mean_of
from ..benchmark.tasks import choose_env
from ..optimisers.design_files import design_suffix, save_designs
from ..optimisers.methods import FOR_PROBLEMS, method_names, optimiser_for
from ..running.episodes import Recipe
from . import common as c
from .channel_options import channel_options, channels_from, convention_from
from .groups import with_groups


@dataclass(frozen=True)
class ProblemOptions:
    """The options of `solve` and `score` that say which problems are meant."""

    env_id: c.EnvId = "RISCellFree-v0"
    task: c.TaskOption = None
    objective: c.Objective = None
    scenario: c.ScenarioFile = None
    overrides: c.Overrides = None

    def recipe(self, files: list[Path] | None, described: dict[str, Any]) -> tuple[Recipe, list[Path]]:
        """Also the channel files: those of `files` that are not a scenario, and those of --channels."""
        inputs = [*(files or []), *described["files"]]
        scenarios = [path for path in inputs if path.suffix.lower() in SUFFIXES]
        if len(scenarios) > 1 or (scenarios and self.scenario is not None):
            raise ValueError("scenario is given more than once")
        paths = [path for path in inputs if path not in scenarios]
        given = c.given_only(channels=channels_from(described | {"files": paths}), objective=self.objective)
        values = c.scenario_from(scenarios or self.scenario, self.overrides)
        env_id, arguments, _ = choose_env(self.task, self.env_id, values | given)
        return Recipe.parse(env_id, 1, arguments), paths


def objective_text(objective: str, figure: str) -> str:
    return f"{objective.replace('min_', 'lowest_').replace('_', ' ')} {figure} {objective_unit(objective)}"


def problems_from(recipe: Recipe, draws: int | None, seed: int) -> list[Problem]:
    if recipe.settings.scenario.switching_cost:
        raise ValueError("switching_cost ties the steps of an episode together: use compare or dataset, not solve")
    if recipe.channels is not None:
        if draws is not None:
            draws = whole("draws", draws, 1, len(recipe.channels))
        return list(recipe.channels[:draws])
    count = whole("draws", 1 if draws is None else draws, 1, 10**6)
    envs: Any = (recipe.episode("evaluation", seed, draw).start()[0] for draw in range(count))
    return [env.unwrapped.problem for env in envs]


@with_groups(chosen=ProblemOptions, described=channel_options, where=c.worker_options)
def solve_command(
    files: Annotated[
        list[Path] | None,
        Argument(help="A scenario file, an .npz of Problems, or own channels. Default: draw from --env."),
    ] = None,
    method: Annotated[str, Option(help=f"One of {', '.join(method_names(*FOR_PROBLEMS))}.")] = "ao",
    out: Annotated[Path, Option(help="Where the designs go: .npz or .mat.")] = Path("out/designs.npz"),
    draws: Annotated[int | None, Option(help="How many problems. Default: one of a scenario, all of a file.")] = None,
    chosen: Any = None,
    seed: c.Seed = 0,
    starts: c.Starts = None,
    time_limit: Annotated[
        float | None, Option(help="Seconds for each draw. The result then no longer repeats.")
    ] = None,
    worst_case: c.WorstCase = "bound",
    optimiser: Annotated[str | None, Option(help="What runs a baseline: fast (the default) or ao.")] = None,
    refinement: Annotated[str | None, Option(help="For ao: best (the default), or paper for the literal one.")] = None,
    as_json: c.Json = False,
    described: Any = None,
    where: Any = None,
) -> None:
    """Design phases and precoders, and save them. Exits with 1 if a solver failed on any draw."""
    optimiser_for(method, optimiser, worst_case, chosen.objective or "sum_rate")
    design_suffix(out)
    inputs = [*(files or []), *described["files"]]
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise ValueError(f"out would overwrite the input {out}")
    recipe, _ = chosen.recipe(files, described)
    objective = objective_name(recipe.settings.objective)
    problems = problems_from(recipe, draws, seed)
    check_writable(out.parent)
    arguments: dict[str, Any] = {"seed": seed, "starts": starts, "worst_case": worst_case, "optimiser": optimiser}
    arguments["objective"] = recipe.settings.objective
    arguments["time_limit"] = time_limit
    if refinement:
        arguments["refinement"] = refinement
    solutions = solve_many(problems, method, **where, verbose=not as_json, **arguments)
    settings: dict[str, Any] = {"method": method, "worst_case": worst_case, "objective": objective, "seed": seed}
    outage = problems[0].outage
    if outage is not None:
        settings["outage"] = outage
    save_designs(out, problems, solutions, convention_from(described), **settings)
    rates = [solution.sum_rate for solution in solutions]
    statuses = [solution.status for solution in solutions]
    scores = [solution.value for solution in solutions]
    warn_of_rates(problems, rates)
    if as_json:
        summary = {
            "format": "ris-cf-env solve",
            "format_version": 1,
            "method": method,
            "objective": objective,
            "out": str(out),
            "mean_value": np.mean(scores),
            "mean_sum_rate": np.mean(rates),
        }
        print(json.dumps(summary | {"value": scores, "sum_rate": rates, "status": statuses}))
    else:
        counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        score = objective_text(objective, mean_of(scores).text(3))
        score = f"worst-case {score}" if outage is None else f"{score} at outage {outage:g}"
        print(f"{method}: {score}, draws: {counts}\nDesigns: {out}")
    raise typer.Exit(any(solution.failed for solution in solutions))
