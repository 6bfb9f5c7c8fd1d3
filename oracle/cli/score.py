"""`ris-oracle score`."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from ris_cf_env import evaluate
from ris_cf_env.inputs.conventions import convert_precoder
from ris_cf_env.inputs.designs import read_designs
from ris_cf_env.model.objectives import objective_name
from ris_cf_env.support.notices import warn

from . import common as c
from .channel_options import Texts, channel_options, convention_from, once, variable_option
from .groups import with_groups
from .solve import ProblemOptions, objective_text, problems_from

_NOMINAL: dict[str, Any] = {"direct_radius": 0, "cascaded_radius": 0, "backhaul": math.inf}
_PANEL = "Design"


@with_groups(chosen=ProblemOptions, described=channel_options)
def score_command(
    files: Annotated[list[Path] | None, Argument(help="The channels, as for solve.")] = None,
    designs: Annotated[
        list[Path] | None,
        Option(help="The design's file, yours or solve's. Default: the channels' files.", rich_help_panel=_PANEL),
    ] = None,
    phases: Annotated[Texts, variable_option("phases, in radians", "phases", _PANEL)] = None,
    reflection: Annotated[
        Texts, variable_option("coefficients theta (element,element for diag(theta))", "reflection", _PANEL)
    ] = None,
    precoder: Annotated[Texts, variable_option("beams w, whose squares are in watts", "precoder", _PANEL)] = None,
    draws: Annotated[int | None, Option(help="Score only the first few. Default: all.")] = None,
    chosen: Any = None,
    seed: c.Seed = 0,
    worst_case: c.WorstCase = "bound",
    as_json: c.Json = False,
    described: Any = None,
) -> None:
    """Score stored phases and precoders. If your own code gives the nominal rate, your file was read as you mean it."""
    given = {"phases": phases, "reflection": reflection, "precoder": precoder}
    names = {role: text for role, texts in given.items() if (text := once(f"--{role}", texts))}
    recipe, paths = chosen.recipe(files, described)
    objective = objective_name(recipe.settings.objective)
    stored = read_designs(designs or paths, names, problems_from(recipe, 1, seed)[0])
    if draws is None and (stored.claimed is not None or recipe.channels is None):
        draws = stored.draws
    problems = problems_from(recipe, draws, seed)
    if stored.draws is not None:
        too_few = stored.draws < len(problems)
        some_unused = draws is None and stored.draws > len(problems)
        if too_few or some_unused:
            raise ValueError(f"the design has {stored.draws} draws, and the channels {len(problems)}: give --draws")
    precoders = stored.precoder
    if not stored.from_dataset:
        precoders = convert_precoder(precoders, convention_from(described))
    nominal = []
    worst = []
    for draw, problem in enumerate(problems):
        design = stored.phases[draw % len(stored.phases)], precoders[draw % len(precoders)]
        worst.append(evaluate(problem, *design, worst_case, recipe.settings.objective))
        nominal.append(evaluate(replace(problem, **_NOMINAL), *design))
    columns: dict[str, Any] = {
        "nominal_sum_rate": [each.sum_rate for each in nominal],
        "sum_rate": [each.sum_rate for each in worst],
        "value": [each.value for each in worst],
    }
    means = {f"mean_{name}": np.mean(column) for name, column in columns.items()}
    if stored.claimed is not None and not np.allclose(claimed := stored.claimed[: len(worst)], columns["sum_rate"]):
        warn(
            f"these designs were saved with a sum rate of {claimed.mean():.6g} bit/s/Hz, so they were made for other "
            "channels, another convention or other settings"
        )
    if as_json:
        columns["nominal_rates"] = [each.rates.tolist() for each in nominal]
        print(json.dumps({"format": "ris-cf-env score", "format_version": 1, "objective": objective} | means | columns))
        return
    mean = means["mean_nominal_sum_rate"]
    each_user = np.mean([each.rates for each in nominal], axis=0)
    print(f"nominal sum rate {mean:.6g} bit/s/Hz ({mean * math.log(2):.6g} nats), draws: {len(problems)}")
    print(f"each user: {', '.join(f'{rate:.6g}' for rate in each_user)}")
    outage = problems[0].outage
    errors = "channel errors" if outage is None else f"Gaussian errors at outage {outage:g}"
    print(f"with {errors} and backhaul limits:", objective_text(objective, f"{means['mean_value']:.6g}"))
