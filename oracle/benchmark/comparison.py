"""Policies and optimisers against a random action, the heuristic and the oracle, on the same draws."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ris_cf_env import episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.inputs.review import warn_of_rates
from ris_cf_env.model.objectives import objective_unit
from ris_cf_env.support.files import PathLike, check_writable

from ..optimisers.fast.driver import DEFAULT_STARTS
from ..optimisers.methods import METHODS
from ..running.episodes import Recipe, library_versions, warn_of_precoder_loss
from .entries import Entry, by_name, curve_entries, default_methods, listed, method_entries, own_entries, simple_entries
from .evaluator import Evaluator, Outcome
from .players import HEURISTIC, HOLD, random_row
from .policies import Wrap, warn_of_other_site
from .report import ACTION, FORMAT_VERSION, Report

DEFAULT_EPISODES = 20
DEFAULT_METHODS = tuple(["fast"])  # noqa: C409  # no other object is this one, so it tells that none were given
_ROUNDING = 1e-6  # of a reward, since an action is float32


def taken_names(recipe: Recipe, methods: Iterable[str], oracle: str) -> list[str]:
    """Any other row that we would add gives way to a user's row of its name."""
    return [random_row(recipe.settings.control), HEURISTIC, *methods, oracle + ACTION]


def loses_by_action(outcome: Outcome, settings: Settings) -> bool:
    """Whether the env makes less of a row's actions than its designs are worth. It warns of a notable loss."""
    design, action = (float(outcome.earned(field)[0].mean()) for field in ("earned", "earned_by_action"))
    warn_of_precoder_loss(action, design, settings)
    return settings.control != "joint" and design - action > _ROUNDING * abs(design)


def play_rows(
    evaluator: Evaluator,
    oracle: str,
    own: Mapping[str, Entry],
    built_in: Mapping[str, Entry],
    starts: int | None,
    equal_time: bool,
    keep_design: bool = False,
    **described: Any,
) -> tuple[Report, dict[str, Outcome]]:
    """Play the user's rows, the `built_in` ones with their `starts`, and those that the env's settings call for."""
    recipe, settings, served = evaluator.recipe, evaluator.recipe.settings, evaluator.best_served()

    def unused(entries: Mapping[str, Entry]) -> dict[str, Entry]:
        return {name: entry for name, entry in entries.items() if name not in own and name not in built_in}

    simple = unused(simple_entries(recipe, served))
    lossy = unused(method_entries(["ideal_surface"] * (settings.scenario.min_amplitude < 1), recipe, starts))
    rival, curve, slower = curve_entries(recipe, (starts or DEFAULT_STARTS) if "fast" in built_in else None)
    like_for_like = ("fast", rival) if not settings.knowledge.hides_channel else (rival,)
    fair = [name for name in own if equal_time and ("fast" in like_for_like or own[name].sees != "channel")]
    curve, points = unused(curve) if fair else {}, [name for name in built_in if fair and name in like_for_like]
    outcomes = evaluator.play({**own, **built_in, **simple, **lossy, **curve}, keep_design)
    for name, entry in unused(slower).items() if curve else ():
        if max(outcomes[row].seconds() for row in fair) > max(outcomes[row].seconds() for row in (*points, *curve)):
            curve[name] = entry
            outcomes |= evaluator.play({name: entry}, keep_design)
    described |= {
        "starts": starts and int(starts),
        "served": served,
        "floor": described.get("floor") or (HOLD if HOLD in simple else random_row(settings.control)),
    }
    if points := [*curve, *points]:
        described["equal_time"] = {"rival": rival, "curve": points, "rows": fair}
    entries = {**simple, **own, **lossy, **curve, **built_in}
    return _build_report(evaluator, entries, outcomes, oracle, described), outcomes


def _build_report(
    evaluator: Evaluator,
    entries: Mapping[str, Entry],
    outcomes: Mapping[str, Outcome],
    oracle: str,
    more: Mapping[str, Any],
) -> Report:
    """The rows in the order of `entries`, with the oracle's action before the oracle if the env makes less of it."""
    settings, described = evaluator.recipe.settings, evaluator.recipe.stored.record()
    described |= {"episodes": evaluator.count, "seed": evaluator.seed, "versions": library_versions()}
    described |= {"unit": objective_unit(settings.objective)}
    if evaluator.episode(0).own_step:
        described |= {"own_step": True, "unit": ""}
    described |= {key: value for key, value in more.items() if value is not None}
    report = Report(described, oracle, {}, {}, {}, format_version=FORMAT_VERSION)
    for name, entry in entries.items():
        outcome, rows = outcomes[name], {name: ("earned", entry.note)}
        if name == oracle and loses_by_action(outcome, settings):
            note = "that design's action, with the env's precoder in place of its own"
            rows = {name + ACTION: ("earned_by_action", note)} | rows
        for row, (field, note) in rows.items():
            rewards, report.user_rates[row], report.true_sum_rates[row] = outcome.earned(field)
            report.rewards[row], report.seconds[row] = rewards.mean(axis=0), outcome.seconds(completed=row != name)
            report.failures[row], report.sees[row] = int(outcome.table("failures").sum()), entry.sees
            report.seed_rewards.update({row: rewards} if len(rewards) > 1 else {})
            report.descriptions.update({row: note} if note else {})
    return report


def finish(report: Report, out: PathLike | None, verbose: bool) -> Report:
    if out is not None:
        report.save(out)
    if verbose:
        report.print()
    return report


def compare(
    env_id: str,
    policies: Mapping[str, Any] | None = None,
    *,
    methods: Sequence[str] | None = DEFAULT_METHODS,
    optimisers: Mapping[str, Callable[..., Any]] | None = None,
    wrappers: Mapping[str, Wrap] | None = None,
    view: str | None = None,
    hybrid: bool | Sequence[str] = False,
    starts: int | None = None,
    equal_time: bool = True,
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Report:
    """Play your policies and optimisers, a random action, the heuristic and `methods` on the same episodes.

    policies: by name, each a function from observation to action, or a Stable-Baselines3 model; or a list of them, one
        per training seed. A `reset()` method is called before each episode. They run in this process.
    methods: those of `solve` and `reference`, or names in `optimisers`. The first is the oracle, which
        scores 1. If you give none, "lookahead" comes before "fast" where there is a switching cost, and "lmmse" and
        "bayes" follow it under limited knowledge.
    optimisers: by name, each `design(problem) -> (phases, precoder)`. They run on the workers.
    wrappers: by policy, `wrap(env)` -> the env that it expects. Rewards always come from the unwrapped env.
    view: "local" or "full" makes each policy a team, from {agent: observation} to {agent: action}.
    hybrid: add a row "NAME+fast" for each policy, or for those named, whose design starts a short run of `fast`.
    starts: of each of `methods`.
    equal_time: also play our strongest like-for-like method from its cheapest setting up, and give your rows a `lead`.
    episodes, steps: 20 episodes of 16 steps by default; with a list of `channels=`, every draw once.
    out: a folder for the report's files.
    verbose: show progress and print the table.
    """
    recipe = Recipe.parse(env_id, steps, env_arguments)
    settings, count = recipe.settings, recipe.count(episodes, DEFAULT_EPISODES)
    episode_seed("evaluation", seed, count)
    mine = list(by_name("optimisers", optimisers))
    if methods is None or methods is DEFAULT_METHODS:
        methods = [name for name in default_methods(settings) if name == "fast" or name not in mine]
    if not (methods := listed(methods)) and not mine:
        raise ValueError("methods must name at least one optimiser: the first is the oracle")
    ours = [name for name in methods if name in METHODS or name not in mine]
    built_in = method_entries(ours, recipe, starts)
    oracle = next(iter(built_in)) if methods[:1] == ours[:1] != [] else [*methods, *mine][0]
    own = own_entries(policies, optimisers, wrappers, taken_names(recipe, built_in, str(oracle)), view, hybrid)
    for name, given in (policies or {}).items():
        warn_of_other_site(name, given[0] if isinstance(given, list | tuple) else given, settings.scenario)
    if out is not None:
        check_writable(out)
    evaluator = Evaluator(recipe, "evaluation", int(seed), count, workers, scheduler, verbose)
    report, _ = play_rows(evaluator, oracle, own, built_in, starts, equal_time, view=view)
    if recipe.channels and settings.objective == "sum_rate" and not settings.scenario.switching_cost:
        warn_of_rates(recipe.channels[: count * recipe.steps], report.rewards[oracle])
    return finish(report, out, verbose)
