"""`sweep`: one of the env's values against methods, policies and users' optimisers, on shared draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ris_cf_env import episode_seed
from ris_cf_env.envs.knowledge import PILOT_DEFAULTS
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.envs.settings import env_values
from ris_cf_env.inputs.scenario_files import ScenarioLike
from ris_cf_env.model.objectives import objective_name, objective_unit
from ris_cf_env.model.parameters import FIELDS
from ris_cf_env.model.problem import as_batch
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import PathLike, check_writable, write_bytes

from ..benchmark.comparison import loses_by_action
from ..benchmark.entries import Entry, by_name, listed, method_entries, own_entries, simple_entries
from ..benchmark.evaluator import Evaluator, Outcome
from ..benchmark.players import HEURISTIC
from ..benchmark.policies import Wrap
from ..benchmark.tasks import DEFAULT
from ..optimisers.methods import check_method
from ..optimisers.references import ENV_METHODS
from ..running.episodes import Recipe, library_versions
from ..running.output import new_figure
from .cells import SWEEP_METHODS, Cell, Samples, measure
from .sweeps import CACHE, Curve, Sweep, draw_sweep, save_results, shared_legend

_PLAYED = (HEURISTIC, *ENV_METHODS)  # they need the env, as a policy does
_CHECKED_DRAWS = 32


def _recipe(arguments: dict[str, Any]) -> Recipe:
    """A draw is one channel, or a whole episode where a switching cost or feedback ties them together."""
    recipe = Recipe.parse(DEFAULT, None, arguments)
    tied = recipe.settings.ties_steps
    return recipe if tied else replace(recipe, steps=1)


def _value(recipe: Recipe, field: str) -> Any:
    return getattr(recipe.settings if field in PILOT_DEFAULTS else recipe.settings.scenario, field)


def _cell(recipe: Recipe, name: str, optimiser: str, draws: int) -> Cell:
    settings = recipe.settings
    one_of("method", name.partition(":")[0], (*SWEEP_METHODS, *_PLAYED))
    cell = Cell.parse(settings.scenario, name, optimiser, draws)._replace(objective=objective_name(settings.objective))
    if settings.given and cell.method == "centralised":
        raise ValueError("method centralised moves the APs, so it cannot run on given channels")
    if settings.given or callable(settings.objective) or settings.knowledge.sounds_at_last_phases:
        cell = cell._replace(recipe=recipe)
    check_method(**cell.solver, min_amplitude=settings.scenario.min_amplitude)
    return cell


def _at_value(argument: str, given: Mapping[str, Any] | None, value: Any) -> dict[str, Any]:
    """Each name's entry for this point. A dict by value has keys that are not text, unlike a team's dict by agent."""
    found, key = dict(by_name(argument, given)), tuple(value) if isinstance(value, list) else value
    for name, entry in found.items():
        if isinstance(entry, Mapping) and not all(isinstance(each, str) for each in entry):
            if key not in entry:
                raise ValueError(f"{argument}: {name!r} is given by value, and has none for {value}")
            found[name] = entry[key]
    return found


def _played_entries(evaluator: Evaluator, methods: Sequence[str]) -> dict[str, Entry]:
    entries = method_entries([name for name in methods if name in ENV_METHODS], evaluator.recipe, None)
    if HEURISTIC in methods:
        evaluator.recipe.settings.require_channel("the heuristic")
        entries[HEURISTIC] = simple_entries(evaluator.recipe, evaluator.best_served())[HEURISTIC]
    return entries


def _check_effect(field: str, evaluators: Sequence[Evaluator], observed: bool, teams: bool) -> None:
    """Refuse different values that give every curve the very same draws, and so a flat line that means nothing."""

    def shown(evaluator: Evaluator, draw: int) -> list[Any]:
        (env, observation), settings = evaluator.episode(draw).start(), evaluator.recipe.settings
        core: Any = env.unwrapped
        scenario, arrays = settings.scenario, [*as_batch(core.problem), *[as_flat(observation)] * observed]
        if evaluator.recipe.steps > 1:
            env.step(core.encode(core.previous_phases))
            arrays += as_batch(core.problem)
        others = [settings.objective, scenario.switching_cost, scenario.phase_bits, teams and scenario.num_ris]
        return [*others, *(array.tobytes() for array in arrays)]

    pairs = [(a, b) for a, b in pairwise(evaluators) if _value(a.recipe, field) != _value(b.recipe, field)]
    draws = range(min(evaluators[0].count, _CHECKED_DRAWS))
    if pairs and all(shown(a, draw) == shown(b, draw) for draw in draws for a, b in pairs):
        hint = "given channels keep their own size" if evaluators[0].recipe.settings.given else ""
        hint = "it needs a switching cost or feedback" if field == "fading_correlation" else hint
        hint = 'add "lmmse", "bayes" or a policy' if field in PILOT_DEFAULTS else hint
        raise ValueError(f"{field} has no effect on any curve at these values" + f": {hint}" * bool(hint))


def _samples(outcome: Outcome, worst_case: str) -> Samples:
    rewards = outcome.table("rewards").mean(axis=2)
    return {
        worst_case: rewards.mean(axis=0).tolist(),
        "seconds": outcome.table("seconds").mean(axis=(0, 2)).tolist(),
        "failed": outcome.table("failures").any(axis=0).tolist(),
        "release": [library_versions()["ris-cf-env"]] * rewards.shape[1],
    } | ({"seeds": rewards.T.tolist()} if len(rewards) > 1 else {})


def _play_curves(evaluators: Sequence[Evaluator], points: Sequence[dict[str, Entry]]) -> dict[str, Curve]:
    """The curves that play the env, as in `compare`."""
    curves = {}
    for name in points[0]:
        seen = {entries[name].sees for entries in points}
        curves[name] = Curve([], [], seen.pop() if len(seen) == 1 else "all views")
    for evaluator, entries in zip(evaluators, points, strict=True) if curves else ():
        settings = evaluator.recipe.settings
        for name, outcome in evaluator.play(entries).items():
            curves[name].cells.append(Cell(settings.scenario, name, "", evaluator.count))
            curves[name].samples.append(_samples(outcome, settings.worst_case))
    return curves


def _warn_of_precoder(evaluator: Evaluator) -> None:
    """A policy's curve has the env's precoder, and an optimiser's its own."""
    few = replace(evaluator, count=min(evaluator.count, math.ceil(_CHECKED_DRAWS / evaluator.recipe.steps)))
    outcome = replace(few, verbose=False).play(method_entries(["fast"], few.recipe, 1))["fast"]
    loses_by_action(outcome, few.recipe.settings)


def sweep(
    field: str,
    values: Sequence[Any],
    methods: Sequence[str] = ("fast", "random_phases", "no_ris"),
    *,
    policies: Mapping[str, Any] | None = None,
    optimisers: Mapping[str, Callable[..., Any]] | None = None,
    wrappers: Mapping[str, Wrap] | None = None,
    view: str | None = None,
    scenario: ScenarioLike = None,
    draws: int = 100,
    seed: int = 0,
    optimiser: str = "fast",
    worst_case: str = "bound",
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Sweep:
    """Play `draws` problems with every method, policy and optimiser, at every value of a field.

    field: of Scenario, or "num_pilots", "pilot_length" or "pilot_power_dbm".
    methods: those of `solve` and `reference`; "heuristic"; "centralised" for the base station; "fast_exact" to design
        for the exact worst case. A baseline runs on `optimiser` unless it names its own, as in "no_ris:ao".
    policies, optimisers, wrappers, view: as in `compare`. An entry may also be a dict by value, for one model at each
        point. Other keywords, such as `control` and `objective`, go to the env.
    draws: with a list of `channels=`, at most as many as it holds.
    worst_case: how the designs are scored.
    out: a folder for sweep.json, .csv, .tex, .png and .pdf, and for the finished chunks that let the same call resume.
    verbose: show progress and print the table.
    """
    one_of("scenario field", field, (*FIELDS, *PILOT_DEFAULTS))
    episode_seed("evaluation", seed, whole("draws", draws, 1, 10**8))
    methods, own = listed(methods), []
    for value in values:
        mine = _at_value("policies", policies, value), _at_value("optimisers", optimisers, value)
        own.append(own_entries(*mine, _at_value("wrappers", wrappers, value), [*methods, HEURISTIC], view))
    if not own or not (methods or own[0]):
        raise ValueError("values and methods must each hold at least one entry")
    shared = env_arguments | {"scenario": env_values(scenario), "worst_case": worst_case}
    recipes = [_recipe(shared | {field: value}) for value in values]
    draws, settings = min(int(draws), *(each.count(None, draws) for each in recipes)), recipes[0].settings
    cells = {name: [_cell(each, name, optimiser, draws) for each in recipes] for name in methods if name not in _PLAYED}
    evaluators = [Evaluator(each, "evaluation", int(seed), draws, workers, scheduler, verbose) for each in recipes]
    points = [mine | _played_entries(evaluator, methods) for mine, evaluator in zip(own, evaluators, strict=True)]
    _check_effect(field, evaluators, any(entry.sees != "channel" for entry in points[0].values()), view is not None)
    if out is not None:
        check_writable(out)

    # The user's rows go first, so that a broken one fails before the optimisers have spent their time.
    curves = _play_curves(evaluators, points)
    for evaluator in evaluators if policies and cells and settings.control == "phases" else ():
        _warn_of_precoder(evaluator)
    cache, label = None if out is None else Path(out, CACHE), field if verbose else None
    found = measure((cell for row in cells.values() for cell in row), int(seed), cache, workers, scheduler, label)
    curves |= {name: Curve(row, [found[cell] for cell in row]) for name, row in cells.items()}
    result = Sweep(
        field,
        [_value(each, field) for each in recipes],
        {name: curves[name] for name in (*methods, *own[0])},
        int(seed),
        worst_case,
        objective_name(settings.objective),
        settings.control,
        objective_unit(settings.objective),
    )
    if out is not None:
        figure = new_figure(7, 5)
        draw_sweep(axes := figure.subplots(), result, with_sees=True)
        shared_legend(figure, axes, columns=2)
        title = f"{draws} draws, 95% intervals, scored by {worst_case}; baselines by {optimiser}"
        title += f"; control: {settings.control}" * (len(curves) > len(cells))
        axes.set_title(
            title + f"\nknowledge: {settings.knowledge.name}" * (settings.knowledge.hides_channel), size="medium"
        )
        described = {key: value for key, value in recipes[0].stored.record().items() if key == "channels"}
        limited = ("knowledge", *PILOT_DEFAULTS)
        described |= {name: value for name, value in recipes[0].arguments.items() if name in limited and name != field}
        save_results(Path(out, "sweep"), figure, described, {"sweep": result})
        write_bytes(Path(out, "sweep.tex"), result.to_latex().encode())
    if verbose:
        result.print()
    return result
