"""Whatever fills a row. A player plays one episode of a recorded env."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ris_cf_env import precode
from ris_cf_env.model.objectives import rate_objective
from ris_cf_env.support.checks import brief

from ..optimisers.baselines import draw_phases
from ..optimisers.methods import solve
from ..optimisers.references import oracle_action
from ..optimisers.solution import Design, Solution
from ..running.episodes import Episode, Recipe
from .heuristic import aligned_phases, ranked_users
from .policies import Wrap, play_policy
from .recorder import EpisodeLog, Recorder

Player = Callable[[Recorder], None]
RANDOM_PHASES, RANDOM_ACTION, HOLD, HEURISTIC = "random_phases", "random_action", "hold_phases", "heuristic"
DISCOUNTED = "discounted"
_DISCOUNT = 0.25  # of the switching cost: a move also pays off in later steps
_TUNING_SCORES = 512  # for choosing the heuristic's number of users, over all the numbers


def random_row(control: str) -> str:
    return RANDOM_ACTION if control == "links" else RANDOM_PHASES


def play(
    name: str, player: Player, episode: Episode, keep_design: bool = False, index: int | None = None
) -> EpisodeLog:
    """Whatever goes wrong names the player and the draw."""
    recorder = Recorder(episode, keep_design)
    try:
        player(recorder)
    except Exception as error:
        draw = f"episode {index}, " * (index is not None) + f"step {recorder.steps_taken}, env seed {episode.seed}"
        if isinstance(error, ValueError):
            raise ValueError(f"{name}: {error} ({draw})") from error
        error.add_note(f"in {name} ({draw})")
        raise
    return recorder.log


def _act(rule: Callable[[Any, Any, np.random.Generator], Any], recorder: Recorder) -> None:
    """`rule(env, observation, rng)` gives each action. The generator is apart from the channels'."""
    observation, rng = recorder.reset()[0], np.random.default_rng([recorder.episode.seed, 1])
    for _ in range(recorder.episode.steps):
        observation = recorder.step(rule(recorder.core, observation, rng))[0]


def _random_phases(core: Any, _: Any, rng: np.random.Generator) -> Any:
    """In link control, with random links."""
    users, elements, aps, _ = core.scenario.shape
    phases = draw_phases(rng, elements, core.scenario.phase_bits)
    return core.encode(phases, links=rng.random((aps, users)) < 0.5 if core.control == "links" else None)


def _random_joint_action(core: Any, _: Any, rng: np.random.Generator) -> Any:
    return rng.uniform(-1, 1, core.action_space.shape).astype(np.float32)


def _hold_phases(core: Any, *_: Any) -> Any:
    return core.encode(core.previous_phases)


def _heuristic(served: int | None, core: Any, observation: Any, _: Any) -> Any:
    if served is None:
        return core.encode(aligned_phases(observation)[0])
    phases, ranks = ranked_users(observation)
    return core.encode(phases[0], links=ranks[0] < served)


def best_served(recipe: Recipe, episodes: Iterable[Episode]) -> int | None:
    """In link control, the q for which "each AP serves its q strongest users" does best on the first episodes."""
    if recipe.settings.control != "links" or recipe.settings.knowledge.hides_channel:
        return None
    counts = range(1, recipe.settings.scenario.num_users + 1)
    totals = np.zeros(len(counts))
    for episode in islice(episodes, max(_TUNING_SCORES // len(counts), 8)):
        env, observation = episode.start()
        core: Any = env.unwrapped
        phases, ranks = ranked_users(observation)
        totals += [core.score(core.encode(phases[0], links=ranks[0] < count)) for count in counts]
    return counts[totals.argmax()]


def simple_players(recipe: Recipe, served: int | None) -> dict[str, Player]:
    """The rows that neither learn nor search. `served` is from `best_served`. The heuristic needs the channel."""
    settings = recipe.settings
    rules: dict[str, Any] = {RANDOM_ACTION: _random_joint_action} if settings.control == "joint" else {}
    rules[random_row(settings.control)] = _random_phases
    if settings.scenario.switching_cost:
        rules[HOLD] = _hold_phases
    if not settings.knowledge.hides_channel:
        rules[HEURISTIC] = partial(_heuristic, served)
    return {name: partial(_act, rule) for name, rule in rules.items()}


def _submit_designs(design: Callable[[Recorder], Any], recorder: Recorder, surfaces: bool = True) -> None:
    recorder.reset()
    for _ in range(recorder.episode.steps):
        phases, precoder = design(recorder)
        recorder.submit(phases, precoder, surfaces)


def _design_of(solution: Solution, recorder: Recorder) -> Design:
    recorder.log.failures += solution.failed
    return Design(solution.phases, solution.precoder)


def _solve_step(method: str, recorder: Recorder, **arguments: Any) -> Design:
    return _design_of(oracle_action(recorder.env, method, **arguments)[1], recorder)


def _solve_altered(name: str, recorder: Recorder, **arguments: Any) -> Design:
    """A row that solves another problem than the env's."""
    core = recorder.core
    solution = solve(
        core.problem,
        "fast" if name == DISCOUNTED else name,
        worst_case=core.worst_case,
        objective=core.objective,
        previous_phases=core.previous_phases,
        switching_cost=core.scenario.switching_cost * (_DISCOUNT if name == DISCOUNTED else 1),
        **arguments,
    )
    return _design_of(solution, recorder)


def optimiser_player(method: str, starts: int | None = None, optimiser: str | None = None) -> Player:
    """`optimiser` runs a baseline."""
    design = _solve_altered if method in ("no_ris", DISCOUNTED) else _solve_step
    return partial(
        _submit_designs, partial(design, method, starts=starts, optimiser=optimiser), surfaces=method != "no_ris"
    )


def _users_design(design: Callable[..., Any], remembers: bool, recorder: Recorder) -> tuple[Any, Any]:
    core = recorder.core
    try:
        found = design(core.problem, **{"previous_phases": core.previous_phases} if remembers else {})
    except Exception as error:
        raise ValueError(f"it raised {type(error).__name__}: {error}") from error
    if isinstance(found, Solution):
        return _design_of(found, recorder)
    if not isinstance(found, tuple | list) or len(found) != 2:
        raise ValueError(f"it must return (phases, precoder), got {brief(found)}")
    phases, precoder = found
    if precoder is None:
        precoder = precode(core.problem, phases, objective=rate_objective(core.objective))
    return phases, precoder


def design_player(design: Callable[..., Any]) -> Player:
    """A user's optimiser. It is given `previous_phases` if it has that parameter."""
    try:
        remembers = "previous_phases" in inspect.signature(design).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        remembers = False
    return partial(_submit_designs, partial(_users_design, design, remembers))


def policy_player(policy: Any, wrap: Wrap | None = None, view: str | None = None) -> Player:
    """With a `view`, the policy is a team."""
    return partial(play_policy, policy, wrap, view)


def _play_refined(player: Player, recorder: Recorder) -> None:
    recorder.refine = lambda design: _solve_step("fast", recorder, initial=design, starts=0)
    player(recorder)


def hybrid_player(player: Player) -> Player:
    """A policy whose every design starts a short run of `fast`."""
    return partial(_play_refined, player)
