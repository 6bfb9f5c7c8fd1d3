"""The rows of a comparison: who plays, what it sees, and where it runs."""

import pickle
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle

from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.team import VIEWS
from ris_cf_env.support.checks import brief, one_of, whole

from ..optimisers.methods import OPTIMISERS
from ..optimisers.references import check_for_env, sees
from ..running.episodes import Recipe
from .players import (
    DISCOUNTED,
    HEURISTIC,
    HOLD,
    RANDOM_ACTION,
    RANDOM_PHASES,
    Player,
    design_player,
    hybrid_player,
    optimiser_player,
    policy_player,
    simple_players,
)
from .policies import Wrap, is_policy, policy_sees

HYBRID = "+fast"  # ends the name of a policy's hybrid row
_QUICK_STARTS, _SLOW_STARTS = (1, 2, 4), (8, 16)
_METHOD_NOTES = {
    RANDOM_PHASES: "random phases, with the optimiser's precoder",
    "no_ris": "the optimiser on the same network with no surfaces",
    "ideal_surface": "the optimiser's design for ideal elements, scored on the lossy ones",
}


class Entry(NamedTuple):
    label: str  # in errors
    players: list[Player]  # one per training seed
    sees: str = "channel"
    here: bool = False  # it plays every episode in this process, not on the workers
    slow: bool = False  # it may take seconds, so even the timed episodes go to the workers
    note: str = ""  # what the row is, where its name does not say


def _is_picklable(thing: Any) -> bool:
    try:
        cloudpickle.dumps(thing)
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError):
        return False
    return True


def by_name(argument: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f'{argument} must be a dict by name, as in {{"mine": ...}}, got {brief(given)}')
    return given or {}


def listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def own_entries(
    policies: Mapping[str, Any] | None,
    optimisers: Mapping[str, Callable[..., Any]] | None,
    wrappers: Mapping[str, Wrap] | None,
    taken: Collection[str],
    view: str | None = None,
    hybrid: bool | Sequence[str] = False,
) -> dict[str, Entry]:
    """The user's rows, whose names must not be among those `taken`."""
    policies, optimisers = by_name("policies", policies), by_name("optimisers", optimisers)
    wrappers, entries = by_name("wrappers", wrappers), dict[str, Entry]()
    refined = listed(hybrid) if isinstance(hybrid, Sequence) else list(policies) * bool(hybrid)

    def add(kind: str, name: str, *fields: Any, **more: Any) -> None:
        if not isinstance(name, str) or name in taken or name in entries:
            raise ValueError(f"{kind} name {name!r} must be text, and not one of {', '.join([*taken, *entries])}")
        entries[name] = Entry(f"{kind} {name!r}", *fields, **more)

    if view is not None:
        one_of("view", view, VIEWS)
    for name in refined:
        if name not in policies:
            raise ValueError(f"hybrid must be True, False or a list of policies' names, and {name!r} is not one")
    for name, wrap in wrappers.items():
        if name not in policies or not callable(wrap):
            raise ValueError(f"wrappers must map a policy's name to a function of the env, and {name!r} does not")
    for name, given in policies.items():
        seeds = given if isinstance(given, list | tuple) else [given]
        if not seeds or not all(is_policy(each, view is not None) for each in seeds):
            raise ValueError(
                f"policy {name!r} must be a function or have a predict method, or be a list of such; "
                "a team's dict of them needs view="
            )
        players = [policy_player(each, wrappers.get(name), view) for each in seeds]
        add("policy", name, players, policy_sees(seeds, name in wrappers, view), here=True)
        if name in refined:
            add("policy", name + HYBRID, [hybrid_player(player) for player in players], here=True)
    for name, design in optimisers.items():
        if not callable(design):
            raise ValueError(f"optimiser {name!r} must be a function from a Problem to (phases, precoder)")
        add("optimiser", name, [design_player(design)], here=not _is_picklable(design), slow=True)
    return entries


def method_entries(methods: Sequence[str], recipe: Recipe, starts: int | None) -> dict[str, Entry]:
    """A baseline may name its optimiser, as in "no_ris:ao". The row of "random_phases" always does."""
    settings, starts, entries = recipe.settings, None if starts is None else whole("starts", starts, 1), {}
    for name in methods:
        method, _, chosen = str(name).partition(":")
        check_for_env(method, settings, chosen or None)
        if method == "no_ris" and recipe.users_env and recipe.users_env.own_step:
            raise ValueError("method no_ris has no action, and this env's own step can score nothing else")
        optimiser = method if method in OPTIMISERS else chosen or "fast"
        name = f"{method}:{optimiser}" if method == RANDOM_PHASES else name
        player, note = optimiser_player(method, starts, chosen or None), _METHOD_NOTES.get(method, "")
        entries[name] = Entry(name, [player], sees(method), slow=optimiser != "fast", note=note)
    return entries


def simple_entries(recipe: Recipe, served: int | None) -> dict[str, Entry]:
    settings, entries = recipe.settings, {}
    notes = {HEURISTIC: f"each AP serves its strongest {served} of the users"} if served else {}
    if settings.control == "joint":
        notes |= {RANDOM_ACTION: "a random precoder too", RANDOM_PHASES: "with the built-in, optimised precoder"}
    for name, player in simple_players(recipe, served).items():
        # Outside phase control these rows take their links or their precoder from `precode`, which reads the channel.
        precodes = settings.control != "phases" and name in (RANDOM_PHASES, HOLD)
        seen = "channel" if precodes and settings.knowledge.hides_channel else "observation"
        entries[name] = Entry(name, [player], seen, note=notes.get(name, ""))
    return entries


def _runs(method: str, settings: Settings) -> bool:
    try:
        check_for_env(method, settings)
    except ValueError:
        return False
    return True


def default_methods(settings: Settings) -> list[str]:
    """The oracle comes first."""
    planners = ["lookahead"] if settings.scenario.switching_cost else []
    estimators = ["lmmse", "bayes"] if settings.knowledge.hides_channel else []
    return [method for method in (*planners, "fast", *estimators) if method == "fast" or _runs(method, settings)]


def curve_entries(recipe: Recipe, covered: int | None) -> tuple[str, dict[str, Entry], dict[str, Entry]]:
    """Our strongest method that knows no more than a policy; its quick settings; and its slow ones, in order of time.

    Under limited knowledge there may be no such method. `covered` is the number of starts of the row "fast", if any.
    """
    settings, methods = recipe.settings, default_methods(recipe.settings)
    if settings.knowledge.hides_channel:  # the time goes into the estimate, so there is one setting
        best = [name for name in methods if sees(name) != "channel"][-1:]
        return "".join(best), method_entries(best, recipe, None), {}

    def at(method: str, counts: Sequence[int]) -> dict[str, Entry]:
        names = {n: f"{method}_{n}_start{'s' * (n > 1)}" for n in counts if (method, n) != ("fast", covered)}
        note = "fast, told a quarter of the switching cost" * (method == DISCOUNTED)
        return {name: Entry(name, [optimiser_player(method, n)], note=note * (n == 1)) for n, name in names.items()}

    if not settings.scenario.switching_cost:
        return "fast", at("fast", _QUICK_STARTS), at("fast", _SLOW_STARTS)
    quick = at("fast", [1]) | at(DISCOUNTED, _QUICK_STARTS)  # a discount pays only if the channel changes slowly
    return methods[0], quick, method_entries(methods[:1], recipe, None)
