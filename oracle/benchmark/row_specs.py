"""The rows of a comparison: who plays, what it sees, and where it runs."""

import pickle
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.team import VIEWS
from ris_cf_env.support.checks import brief, one_of

from ..optimisers.methods import FAST, suited_methods
from ..optimisers.playing import MethodSetting
from ..running.episodes import Recipe
from . import players
from .players import RANDOM_ACTION, RANDOM_PHASES, Player
from .policies import Wrap, is_policy, policy_sees

HYBRID = "+fast"  # ends the name of a policy's hybrid row
_JOINT_NOTES = {RANDOM_ACTION: "a random precoder too", RANDOM_PHASES: "with the built-in, optimised precoder"}


class RowSpec(NamedTuple):
    label: str  # in errors
    players: list[Player]  # one per training seed
    sees: str = "channel"
    here: bool = False  # it plays every episode in this process, not on the workers
    slow: bool = False  # it may take seconds, so even the timed episodes go to the workers
    note: str = ""  # what the row is, where its name does not say
    setting: MethodSetting | None = None  # if it is one of our methods


RowSpecs = dict[str, RowSpec]  # by the row's name


def by_name(argument: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f'{argument} must be a dict by name, as in {{"mine": ...}}, got {brief(given)}')
    return given or {}


def listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def free_name(name: str, taken: Collection[str]) -> str:
    """For a rival. It plays even if another row has its name, or a name alone could win a lead."""
    while name in taken:
        name += "_rival"
    return name


def _is_picklable(thing: Any) -> bool:
    try:
        cloudpickle.dumps(thing)
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError):
        return False
    return True


def _hybrid_names(hybrid: bool | Sequence[str], policies: Collection[str]) -> list[str]:
    if not isinstance(hybrid, Sequence):
        return list(policies) if hybrid else []
    for name in listed(hybrid):
        if name not in policies:
            raise ValueError(f"hybrid must be True, False or a list of policies' names, and {name!r} is not one")
    return listed(hybrid)


def _policy_row(name: str, given: Any, wrap: Wrap | None, view: str | None) -> RowSpec:
    seeds = given if isinstance(given, list | tuple) else [given]
    if not seeds or not all(is_policy(each, view is not None) for each in seeds):
        raise ValueError(
            f"policy {name!r} must be a function or have a predict method, or be a list of such; "
            "a team's dict of them needs view="
        )
    if any(isinstance(each, type) and hasattr(each, "forward") for each in seeds):
        raise ValueError(f"policy {name!r} is a module's class: give agents.load_policy(RUN, network=CLASS)")
    each_seed = [players.policy_player(each, wrap, view) for each in seeds]
    return RowSpec(f"policy {name!r}", each_seed, policy_sees(seeds, wrap is not None, view), here=True)


def _optimiser_row(name: str, design: Any) -> RowSpec:
    if not callable(design):
        raise ValueError(f"optimiser {name!r} must be a function from a Problem to (phases, precoder)")
    player = partial(players.play_optimiser, design)
    return RowSpec(f"optimiser {name!r}", [player], here=not _is_picklable(design), slow=True)


def own_rows(
    policies: Mapping[str, Any] | None,
    optimisers: Mapping[str, Callable[..., Any]] | None,
    wrappers: Mapping[str, Wrap] | None,
    taken: Collection[str],
    view: str | None = None,
    hybrid: bool | Sequence[str] = False,
) -> RowSpecs:
    """The user's rows, whose names must not be among those `taken`."""
    policies = by_name("policies", policies)
    optimisers = by_name("optimisers", optimisers)
    wrappers = by_name("wrappers", wrappers)
    hybrids = _hybrid_names(hybrid, policies)
    if view is not None:
        one_of("view", view, VIEWS)
    for name, wrap in wrappers.items():
        if name not in policies or not callable(wrap):
            raise ValueError(f"wrappers must map a policy's name to a function of the env, and {name!r} does not")

    rows = RowSpecs()

    def add(name: str, row: RowSpec) -> None:
        if not isinstance(name, str) or name in taken or name in rows:
            kind = row.label.split()[0]
            raise ValueError(f"{kind} name {name!r} must be text, and not one of {', '.join([*taken, *rows])}")
        rows[name] = row

    for name, given in policies.items():
        add(name, _policy_row(name, given, wrappers.get(name), view))
        if name in hybrids:
            refined: list[Player] = [partial(players.play_hybrid, player) for player in rows[name].players]
            add(name + HYBRID, RowSpec(f"policy {name + HYBRID!r}", refined, here=True))
    for name, design in optimisers.items():
        add(name, _optimiser_row(name, design))
    return rows


def method_row(label: str, setting: MethodSetting) -> RowSpec:
    method = setting.method
    note = method.note
    if "served" in setting.tuned:
        note = f"each AP serves its strongest {setting.tuned['served']} of the users"
    player = partial(players.play_method, setting)
    return RowSpec(label, [player], method.sees, slow=setting.runner.slow, note=note, setting=setting)


def method_rows(names: Iterable[str], recipe: Recipe, starts: float | None) -> RowSpecs:
    """A baseline may name its optimiser, as in "no_ris:ao"."""
    rows = RowSpecs()
    for name in names:
        setting = MethodSetting.for_env(name, recipe, starts)
        if not setting.method.keeps_surfaces and recipe.users_env and recipe.users_env.own_step:
            raise ValueError(f"method {setting.name} has no action, and this env's own step can score nothing else")
        if name == RANDOM_PHASES:  # the bare name is the blind row's
            name = f"{name}:{FAST}"
        rows[name] = method_row(name, setting)
    return rows


def blind_rows(settings: Settings) -> RowSpecs:
    rows = RowSpecs()
    for name, player in players.blind_players(settings).items():
        # Outside phase control these rows take their links or their precoder from `precode`, which reads the channel.
        # Under delay it reads the old one.
        precodes = settings.control != "phases" and name != RANDOM_ACTION
        sees = "channel" if precodes and settings.knowledge.hides_channel else "observation"
        note = _JOINT_NOTES.get(name, "") if settings.control == "joint" else ""
        rows[name] = RowSpec(name, [player], sees, note=note)
    return rows


def standing_rows(recipe: Recipe, starts: float | None = None) -> RowSpecs:
    """Those of every comparison in this env, whatever the user asks for: the blind rows, and some methods."""
    names = [method.name for method in suited_methods(recipe.settings) if method.plays == "always"]
    return blind_rows(recipe.settings) | method_rows(names, recipe, starts)
