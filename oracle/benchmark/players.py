"""Whatever fills a row. A player plays one episode of a metered env."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ris_cf_env import precode
from ris_cf_env.support.checks import brief

from ..optimisers.baselines import draw_phases
from ..optimisers.references import oracle_action
from ..optimisers.solution import Design, Solution
from ..running.episodes import Episode, Recipe
from .meter import Meter, Played, Rules
from .policies import Wrap, follow
from .yardsticks import aligned_phases, ranked_users

Player = Callable[[Meter], None]
HEURISTIC = "heuristic"
_PILOT_SCORES = 512  # for choosing the heuristic's number of users, over all the numbers


def floor_name(control: str) -> str:
    """The row that scores 0."""
    return "random_action" if control == "links" else "random_phases"


def play(name: str, player: Player, episode: Episode, rules: Rules | None = None, index: int | None = None) -> Played:
    """Whatever goes wrong names the player and the draw."""
    meter = Meter(episode, rules or Rules())
    try:
        player(meter)
    except Exception as error:
        draw = f"episode {index}, " * (index is not None) + f"step {meter.steps_taken}, env seed {episode.seed}"
        if isinstance(error, ValueError):
            raise ValueError(f"{name}: {error} ({draw})") from error
        error.add_note(f"in {name} ({draw})")
        raise
    return meter.played


def _act(rule: Callable[[Any], Any], meter: Meter) -> None:
    observation, _ = meter.reset()
    for _ in range(meter.episode.steps):
        observation = meter.step(rule(observation))[0]


def _random(meter: Meter) -> None:
    core, rng = meter.core, np.random.default_rng([meter.episode.seed, 1])  # apart from the channels' generator
    users, elements, aps, _ = core.scenario.shape

    def rule(_: Any) -> Any:
        phases = draw_phases(rng, elements, core.scenario.phase_bits)
        return core.encode(phases, links=rng.random((aps, users)) < 0.5 if core.control == "links" else None)

    _act(rule, meter)


def _heuristic(served: int | None, meter: Meter) -> None:
    def rule(observation: Any) -> Any:
        if served is None:
            return meter.core.encode(aligned_phases(observation)[0])
        phases, ranks = ranked_users(observation)
        return meter.core.encode(phases[0], links=ranks[0] < served)

    _act(rule, meter)


def best_served(recipe: Recipe, episodes: Iterable[Episode]) -> int | None:
    """In link control, the q for which "each AP serves its q strongest users" does best on the first episodes."""
    if recipe.settings.control != "links":
        return None
    counts = range(1, recipe.settings.scenario.num_users + 1)
    totals = np.zeros(len(counts))
    for episode in islice(episodes, max(_PILOT_SCORES // len(counts), 8)):
        env, observation = episode.start()
        core: Any = env.unwrapped
        phases, ranks = ranked_users(observation)
        totals += [core.score(core.encode(phases[0], links=ranks[0] < count)) for count in counts]
    return counts[totals.argmax()]


def yardsticks(recipe: Recipe, served: int | None) -> dict[str, Player]:
    """The floor and the heuristic, given `best_served`'s answer."""
    return {floor_name(recipe.settings.control): _random, HEURISTIC: partial(_heuristic, served)}


def _design_with(design: Callable[[Meter], Any], meter: Meter) -> None:
    meter.reset()
    for _ in range(meter.episode.steps):
        meter.submit(*design(meter))


def _solved(method: str, meter: Meter, **arguments: Any) -> Design:
    solution = oracle_action(meter.core, method, **arguments)[1]
    meter.played.failures += solution.failed
    return Design(solution.phases, solution.precoder)


def optimiser_player(method: str, starts: int | None = None) -> Player:
    return partial(_design_with, partial(_solved, method, starts=starts))


def _users_design(design: Callable[..., Any], remembers: bool, meter: Meter) -> tuple[Any, Any]:
    problem = meter.core.problem
    try:
        found = design(problem, **{"previous_phases": meter.core.previous_phases} if remembers else {})
    except Exception as error:
        raise ValueError(f"it raised {type(error).__name__}: {error}") from error
    if isinstance(found, Solution):
        meter.played.failures += found.failed
        return found.phases, found.precoder
    if not isinstance(found, tuple | list) or len(found) != 2:
        raise ValueError(f"it must return (phases, precoder), got {brief(found)}")
    return found[0], precode(problem, found[0], objective=meter.core.objective) if found[1] is None else found[1]


def design_player(design: Callable[..., Any]) -> Player:
    """A user's optimiser. It is given `previous_phases` if it has that parameter."""
    try:
        remembers = "previous_phases" in inspect.signature(design).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        remembers = False
    return partial(_design_with, partial(_users_design, design, remembers))


def policy_player(policy: Any, wrap: Wrap | None = None, view: str | None = None) -> Player:
    """With a `view`, the policy is a team."""
    return partial(follow, policy, wrap, view)


def _refined(player: Player, meter: Meter) -> None:
    meter.refine = lambda design: _solved("fast", meter, initial=design, starts=0)
    player(meter)


def hybrid_player(player: Player) -> Player:
    """A policy whose every design starts a short run of `fast`."""
    return partial(_refined, player)
