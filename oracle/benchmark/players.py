"""Whatever fills a row. A player plays one episode of a recorded env."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ris_cf_env import precode
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.objectives import rate_objective
from ris_cf_env.support.checks import brief

from ..optimisers.baselines import draw_phases
from ..optimisers.methods import FAST
from ..optimisers.playing import MethodSetting, decide
from ..optimisers.solution import Choice, Design, Solution
from ..running.episodes import Episode
from .policies import Wrap, play_policy
from .recorder import EpisodeLog, Recorder

Player = Callable[[Recorder], None]
RANDOM_PHASES = "random_phases"
RANDOM_ACTION = "random_action"
HOLD = "hold_phases"
HEURISTIC = "heuristic"


def random_row(control: str) -> str:
    return RANDOM_ACTION if control == "links" else RANDOM_PHASES


def play(
    name: str,
    player: Player,
    episode: Episode,
    keep_design: bool = False,
    index: int | None = None,
    timed: bool = False,
) -> EpisodeLog:
    """Whatever goes wrong names the player and the draw."""
    recorder = Recorder(episode, keep_design, timed)
    try:
        player(recorder)
    except Exception as error:
        draw = f"step {recorder.steps_taken}, env seed {episode.seed}"
        if index is not None:
            draw = f"episode {index}, {draw}"
        if isinstance(error, ValueError):
            raise ValueError(f"{name}: {error} ({draw})") from error
        error.add_note(f"in {name} ({draw})")
        raise
    return recorder.log


def _act(rule: Callable[[Any, np.random.Generator], Any], recorder: Recorder) -> None:
    """`rule(env, rng)` gives each action. The generator is apart from the channels'."""
    recorder.reset()
    rng = np.random.default_rng([recorder.episode.seed, 1])
    for _ in range(recorder.episode.steps):
        recorder.step(rule(recorder.core, rng))


def _random_phases(core: Any, rng: np.random.Generator) -> Any:
    """In link control, with random links."""
    users, elements, aps, _ = core.scenario.shape
    phases = draw_phases(rng, elements, core.scenario.phase_bits)
    links = rng.random((aps, users)) < 0.5 if core.control == "links" else None
    return core.encode(phases, links=links)


def _random_joint_action(core: Any, rng: np.random.Generator) -> Any:
    return rng.uniform(-1, 1, core.action_space.shape).astype(np.float32)


def _hold_phases(core: Any, _: np.random.Generator) -> Any:
    return core.encode(core.previous_phases)


def blind_players(settings: Settings) -> dict[str, Player]:
    """The rows that choose their phases without looking: the random ones, and the one that holds them still."""
    rules: dict[str, Any] = {}
    if settings.control == "joint":
        rules[RANDOM_ACTION] = _random_joint_action
    rules[random_row(settings.control)] = _random_phases
    if settings.scenario.switching_cost:
        rules[HOLD] = _hold_phases
    return {name: partial(_act, rule) for name, rule in rules.items()}


def _design_of(solution: Solution, recorder: Recorder) -> Design:
    recorder.log.failures += solution.failed
    recorder.log.capped += solution.status == "iteration_limit"
    recorder.log.trace = solution.history.get("ao", [])
    return Design(solution.phases, solution.precoder)


def play_method(setting: MethodSetting, recorder: Recorder) -> None:
    recorder.reset()
    for decision in setting.decisions(recorder.env, recorder.episode):
        if isinstance(decision, Choice):
            recorder.step(decision.action)
        else:
            recorder.submit(*_design_of(decision, recorder), setting.method.keeps_surfaces)


def _users_design(design: Callable[..., Any], wanted: set[str], recorder: Recorder) -> tuple[Any, Any]:
    core = recorder.core
    seed = recorder.episode.method_seed(recorder.steps_taken) % 2**32  # the most that many libraries take
    offered = {"objective": core.objective, "previous_phases": core.previous_phases, "seed": seed}
    try:
        found = design(core.problem, **{name: value for name, value in offered.items() if name in wanted})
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


def _open_parameters(design: Callable[..., Any]) -> set[str]:
    """The names of its parameters, less those that a `partial` has set."""
    try:
        return set(inspect.signature(design).parameters) - set(getattr(design, "keywords", ()))
    except (TypeError, ValueError):  # compiled code may have no signature
        return set()


def play_optimiser(design: Callable[..., Any], recorder: Recorder) -> None:
    """A user's. It is passed `objective`, `previous_phases` and `seed` if it has parameters of those names."""
    wanted = _open_parameters(design)
    recorder.start_users_clock()
    recorder.reset()
    for _ in range(recorder.episode.steps):
        recorder.submit(*_users_design(design, wanted, recorder))


def policy_player(policy: Any, wrap: Wrap | None = None, view: str | None = None) -> Player:
    """With a `view`, the policy is a team."""
    return partial(play_policy, policy, wrap, view)


def play_hybrid(player: Player, recorder: Recorder) -> None:
    """A policy whose every design starts a short run of `fast`."""

    def refine(design: Design) -> Design:
        solution: Any = decide(recorder.env, FAST, initial=design, starts=0)
        return _design_of(solution, recorder)

    recorder.refine = refine
    player(recorder)
