"""`sweep`: one of the env's values against methods, policies and users' optimisers, on shared draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ris_cf_env import ENV_PRESETS, Scenario, episode_seed
from ris_cf_env.envs.knowledge import PILOT_DEFAULTS
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.envs.on_site import MOTION_DEFAULTS, SITE_PRESET
from ris_cf_env.envs.settings import env_values
from ris_cf_env.inputs.scenario_files import ScenarioLike
from ris_cf_env.inputs.site_files import resolve_site
from ris_cf_env.model.objectives import objective_name, objective_unit
from ris_cf_env.model.parameters import FIELDS
from ris_cf_env.model.problem import as_batch
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import PathLike, check_writable, write_bytes

from ..benchmark.comparison import loses_by_action, warn_of_clipping
from ..benchmark.evaluator import Evaluator
from ..benchmark.players import HEURISTIC
from ..benchmark.policies import Wrap, warn_of_other_training
from ..benchmark.row_specs import RowSpecs, by_name, listed, method_row, method_rows, own_rows
from ..benchmark.tasks import DEFAULT, choose_env
from ..optimisers.method import EnvMethod, SweepVariant
from ..optimisers.methods import FAST, FOR_DELAY, METHODS, NO_RIS, MethodName
from ..optimisers.playing import MethodSetting
from ..running.episodes import Recipe, library_versions
from .cells import Cell, measure, samples_of
from .sweeps import CACHE, Curve, Sweep, save_results, sweep_figure

_CHECKED_DRAWS = 32
_OPTIONS = (*PILOT_DEFAULTS, "delay", *MOTION_DEFAULTS)  # the env's numbers that are no Scenario fields
_STALE = "stale"


def _recipe(arguments: dict[str, Any]) -> Recipe:
    """A draw is one channel, or a whole episode where a switching cost, feedback or delay ties them together."""
    recipe = Recipe.parse(DEFAULT, None, arguments)
    return recipe if recipe.settings.steps_belong_together else replace(recipe, steps=1)


def _value(recipe: Recipe, field: str) -> Any:
    return getattr(recipe.settings if field in _OPTIONS else recipe.settings.scenario, field)


def _needs_env(name: str) -> bool:
    """Whether a method plays the env, as a policy does. The others design for each Problem, in cells."""
    return isinstance(METHODS[one_of("method", MethodName.parse(name).method, METHODS)], EnvMethod)


def _env_rows(names: Sequence[str], recipe: Recipe, field: str) -> RowSpecs:
    """A sweep of delay may start at 0. There is then nothing to predict, and `stale` acts on the present estimate."""
    rows = RowSpecs()
    for name in names:
        if field == "delay" and not recipe.settings.delay and name in FOR_DELAY:
            recipe.settings.require_channel(name)
            rows[name] = method_row(name, MethodSetting(_STALE))
        else:
            rows |= method_rows([name], recipe, None)
    return rows


def _cell(recipe: Recipe, name: str, optimiser: str, draws: int) -> Cell:
    settings = recipe.settings
    cell = Cell.parse(settings.scenario, name, optimiser, draws)._replace(objective=objective_name(settings.objective))
    method = METHODS[cell.method]
    if not settings.synthetic and isinstance(method, SweepVariant) and method.network is not None:
        raise ValueError(f"method {method.name} moves the APs, so it cannot run on given channels or a site")
    if not settings.synthetic or callable(settings.objective) or settings.knowledge.ties_steps or settings.delay:
        cell = cell._replace(recipe=recipe)
    cell.check()
    return cell


def _at_value(value: Any, **arguments: Mapping[str, Any] | None) -> dict[str, Any]:
    """The arguments at this point. A dict by value has keys that are not text, unlike a team's dict by agent."""
    found = {argument: dict(by_name(argument, given)) for argument, given in arguments.items()}
    key = tuple(value) if isinstance(value, list) else value
    for argument, entries in found.items():
        for name, entry in entries.items():
            if isinstance(entry, Mapping) and not all(isinstance(each, str) for each in entry):
                if key not in entry:
                    raise ValueError(f"{argument}: {name!r} is given by value, and has none for {value}")
                entries[name] = entry[key]
    return found


def _what_curves_see(evaluator: Evaluator, draw: int, observed: bool, teams: bool) -> list[Any]:
    """All of a draw that can change a curve. `observed` says that some curve is given the observation."""
    env, observation = evaluator.episode(draw).start()
    core: Any = env.unwrapped
    arrays = list(as_batch(core.problem))
    if observed:
        arrays.append(as_flat(observation))
    if evaluator.recipe.steps > 1:
        env.step(core.encode(core.previous_phases))
        arrays.extend(as_batch(core.problem))
    seen = [core.objective, core.scenario.switching_cost, core.scenario.phase_bits]
    if teams:
        seen.append(core.scenario.num_ris)
    return seen + [array.tobytes() for array in arrays]


def _check_effect(field: str, evaluators: Sequence[Evaluator], observed: bool, teams: bool) -> None:
    """Refuse different values that give every curve the very same draws, and so a flat line that means nothing."""
    pairs = [(a, b) for a, b in pairwise(evaluators) if _value(a.recipe, field) != _value(b.recipe, field)]
    if not pairs:
        return
    for draw in range(min(evaluators[0].count, _CHECKED_DRAWS)):
        for first, second in pairs:
            if _what_curves_see(first, draw, observed, teams) != _what_curves_see(second, draw, observed, teams):
                return
    message = f"{field} has no effect on any curve at these values"
    if field in PILOT_DEFAULTS:
        message += ': add "lmmse", "bayes" or a policy'
    elif field in ("fading_correlation", *MOTION_DEFAULTS):
        message += ": it needs a switching cost, feedback or delay"
    elif evaluators[0].recipe.settings.given:
        message += ": given channels keep their own size"
    raise ValueError(message)


def _play_curves(evaluators: Sequence[Evaluator], points: Sequence[RowSpecs]) -> dict[str, Curve]:
    """The curves that play the env, as in `compare`."""
    release = library_versions()["ris-cf-env"]
    curves = {}
    for name in points[0]:
        seen = {rows[name].sees for rows in points}
        curves[name] = Curve([], [], seen.pop() if len(seen) == 1 else "all views")
    for evaluator, rows in zip(evaluators, points, strict=True):
        settings = evaluator.recipe.settings
        for name, outcome in evaluator.play(rows).items():
            warn_of_clipping(name, outcome)
            curves[name].cells.append(Cell(settings.scenario, name, "", evaluator.count))
            samples = samples_of(outcome, settings.worst_case)
            curves[name].samples.append(samples | {"release": [release] * evaluator.count})
    return curves


def _save(out: PathLike, result: Sweep, recipe: Recipe, draws: int, optimiser: str, plays_env: bool) -> None:
    title = f"{draws} draws, 95% intervals, scored by {result.worst_case}; baselines by {optimiser}"
    if plays_env:  # only such curves depend on the control
        title += f"; control: {result.control}"
    knowledge = recipe.settings.knowledge
    if knowledge.hides_channel:
        title += f"; knowledge: {knowledge.name}"

    stored = recipe.stored
    described: dict[str, Any] = {} if stored.channels is None else {"channels": stored.channels}
    for name in ("knowledge", "site", *_OPTIONS):
        if name in stored.env_arguments and name != result.field:
            described[name] = stored.env_arguments[name]
    save_results(Path(out, "sweep"), sweep_figure(result), title, described, {"sweep": result})
    write_bytes(Path(out, "sweep.tex"), result.to_latex().encode())


def _warn_of_precoder(evaluator: Evaluator) -> None:
    """A policy's curve has the env's precoder, and an optimiser's its own."""
    few = replace(evaluator, count=min(evaluator.count, math.ceil(_CHECKED_DRAWS / evaluator.recipe.steps)))
    outcome = replace(few, verbose=False).play(method_rows([FAST], few.recipe, 1))[FAST]
    loses_by_action(outcome, few.recipe.settings)


def sweep(
    field: str,
    values: Sequence[Any],
    methods: Sequence[str] = ("fast", "random_phases", NO_RIS),
    *,
    task: str | None = None,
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

    field: of Scenario, or "num_pilots", "pilot_length", "pilot_power_dbm", "delay", "speed_kmh" or "block_ms".
    task: a standard task, whose env the other keywords add to. `field` may be one that it sets.
    methods: those of `solve` and `reference`; "centralised" for the base station; "fast_exact" to design
        for the exact worst case. A baseline runs on `optimiser` unless it names its own, as in "no_ris:ao".
    policies, optimisers, wrappers, view: as in `compare`. An entry may also be a dict by value, for one model at each
        point. Other keywords, such as `control` and `site`, go to the env. `site=None` is the shipped site.
    draws: with a list of `channels=`, at most as many as it holds.
    worst_case: how the designs are scored.
    out: a folder for sweep.json, .csv, .tex, .png and .pdf, and for the finished chunks that let the same call resume.
    verbose: show progress and print the table.
    """
    one_of("scenario field", field, (*FIELDS, *_OPTIONS))
    episode_seed("evaluation", seed, whole("draws", draws, 1, 10**8))
    if not isinstance(scenario, Scenario):  # an object stays one, so that a site can warn of what it replaces
        scenario = env_values(scenario)
    shared: dict[str, Any] = env_arguments | {"scenario": scenario, "worst_case": worst_case}
    if task is not None:
        env_id, shared, view = choose_env(task, DEFAULT, shared, view)
        shared["preset"] = ENV_PRESETS[env_id]
    if "site" in shared:  # a sweep takes no env id
        shared["site"] = resolve_site(shared["site"])
        shared.setdefault("preset", SITE_PRESET)
    methods = listed(methods)
    users = [_at_value(value, policies=policies, optimisers=optimisers, wrappers=wrappers) for value in values]
    own = [own_rows(**given, taken=[*methods, HEURISTIC], view=view) for given in users]
    if not own or not (methods or own[0]):
        raise ValueError("values and methods must each hold at least one entry")
    recipes = [_recipe(shared | {field: value}) for value in values]
    settings = recipes[0].settings
    draws = min(int(draws), *(recipe.count(None, draws) for recipe in recipes))
    played = [name for name in methods if _needs_env(name)]
    cells = {name: [_cell(each, name, optimiser, draws) for each in recipes] for name in methods if name not in played}
    evaluators = [Evaluator(each, "evaluation", int(seed), draws, workers, scheduler, verbose) for each in recipes]
    points = [mine | _env_rows(played, recipe, field) for mine, recipe in zip(own, recipes, strict=True)]
    for given, recipe in zip(users, recipes, strict=True):
        warn_of_other_training(given["policies"], recipe.settings)
    observed = any(row.sees != "channel" for row in points[0].values())
    _check_effect(field, evaluators, observed, teams=view is not None)
    if out is not None:
        check_writable(out)

    # The user's rows go first, so that a broken one fails before the optimisers have spent their time.
    curves = _play_curves(evaluators, points)
    if policies and cells and settings.control == "phases":
        for evaluator in evaluators:
            _warn_of_precoder(evaluator)
    cache = None if out is None else Path(out, CACHE)
    every_cell = [cell for row in cells.values() for cell in row]
    found = measure(every_cell, int(seed), cache, workers, scheduler, field if verbose else None)
    curves |= {name: Curve(row, [found[cell] for cell in row]) for name, row in cells.items()}
    swept = [_value(each, field) for each in recipes]
    curves = {name: curves[name] for name in (*methods, *own[0])}
    objective, unit = objective_name(settings.objective), objective_unit(settings.objective)
    result = Sweep(field, swept, curves, int(seed), worst_case, objective, settings.control, unit)
    if out is not None:
        _save(out, result, recipes[0], draws, optimiser, plays_env=bool(points[0]))
    if verbose:
        result.print()
    return result
