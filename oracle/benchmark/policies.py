"""Playing a user's policy as it was trained: with its wrappers, its normaliser and its memory.

Stable-Baselines3 is known here by its attributes alone, since this package never imports torch.
"""

import copy
import inspect
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ris_cf_env import AlignmentFeatures, AsTeam
from ris_cf_env.envs.alignment import feature_space
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.plain import plain_scenario
from ris_cf_env.support.notices import warn

from .recorder import Recorder

Wrap = Callable[[Any], Any]
Rule = Callable[[Any], Any]  # from observation to action, within one episode
_HEADER = 4  # entries of a raw observation that give the network's size, and so never change


def is_policy(policy: Any, team: bool) -> bool:
    if team and isinstance(policy, Mapping):
        return all(is_policy(each, False) for each in policy.values())
    return callable(policy) or hasattr(policy, "predict")


def _acts_by_agent(policy: Any) -> bool:
    """A dict of policies, or a team policy of ours, which serves any one agent."""
    return isinstance(policy, Mapping) or getattr(policy, "view", None) == "local"


def policy_sees(seeds: Sequence[Any], wrapped: bool, view: str | None) -> str:
    """One function of every agent's view can pool them, and so can a wrapper."""
    if view != "local":
        return "observation"
    return "own view" if all(map(_acts_by_agent, seeds)) and not wrapped else "all views"


def _training_envs(given: Any) -> Iterator[Mapping[str, Any]]:
    """The env's arguments in the training of each policy of ours, among a row's seeds and a team's agents."""
    if isinstance(given, list | tuple | Mapping):
        for each in given.values() if isinstance(given, Mapping) else given:
            yield from _training_envs(each)
    elif isinstance(made := getattr(given, "training", None), Mapping) and "env_arguments" in made:
        yield made["env_arguments"] | {"channels": made.get("channels")}


def _moved_fields(trained: Mapping[str, Any], settings: Settings) -> list[str]:
    """A policy for a hidden channel has learned the channels of its own placement of APs and surfaces."""
    knowledge = KNOWLEDGE[trained.get("knowledge", "channel")]
    if trained["channels"] is not None or not knowledge.hides_channel:
        return []
    fields = ["ris_rows"]
    if not knowledge.shows_positions:
        fields += ["ap_positions_m", "ris_positions_m"]
    here = plain_scenario(settings.scenario)
    return [field for field in fields if trained.get(field) != here.get(field)]


def warn_of_other_training(policies: Mapping[str, Any] | None, settings: Settings) -> None:
    for name, given in (policies or {}).items():
        for trained in _training_envs(given):
            start = f"policy {name!r} was trained with"
            if moved := _moved_fields(trained, settings):
                warn(f"{start} another {', '.join(moved)}, so it may do no better than random phases")
            delay = trained.get("delay", 0)
            if delay != settings.delay:
                warn(f"{start} delay={delay}, so with delay={settings.delay} it designs for the wrong block")


def _is_vector(env: Any) -> bool:
    return hasattr(env, "step_async")


def _normalisers(env: Any) -> Iterator[Any]:
    while _is_vector(env):
        if "obs_rms" in vars(env):
            yield env
        env = vars(env).get("venv")


def _layers(env: Any) -> Counter[str]:
    """The names of an env's wrappers."""
    text = env.env_method("__str__", indices=[0])[0] if _is_vector(env) else str(env)
    return Counter(re.findall(r"<(\w+)", text))


def _was_normalised(model: Any, env: Any) -> bool:
    """Whether the last observation that a saved model trained on breaks a rule that all the env's own keep."""
    raw = getattr(model, "_last_original_obs", None)
    seen = model._last_obs  # which may be of another step
    if raw is None:
        return False
    if isinstance(env, AlignmentFeatures):  # pairs of mean square 1, unless they were clipped or are all zero
        users, elements, _, _ = env.get_wrapper_attr("scenario").shape
        pairs = seen[..., : 2 * users * elements]
        is_free = (np.abs(pairs).max(axis=-1) != env.observation_space.high[0]) & pairs.any(axis=-1)
        return bool((is_free & (np.abs(2 * (pairs**2).mean(axis=-1) - 1) > 1e-3)).any())
    if isinstance(raw, dict):
        raw, seen = raw["noise"], seen["noise"]
    return not np.array_equal(raw[..., :_HEADER], seen[..., :_HEADER])


def _own_normaliser(model: Any, env: Any, base: Any, wrapped: bool) -> Rule | None:
    """That of the model's VecNormalize, unless the user's wrappers do its work, or may."""
    if any(_normalisers(env)):
        return None
    if (normaliser := model.get_vec_normalize_env()) is not None:
        unknown = wrapped and set(_layers(env) - _layers(base) - _layers(normaliser)) - {"AlignmentFeatures"}
        if not unknown:
            return normaliser.normalize_obs
        warnings.warn(
            f"a model's VecNormalize is not applied: its wrapper adds {', '.join(sorted(unknown))}, which its training "
            "env lacks, and is taken to normalise",
            stacklevel=1,
        )
        return None
    if not wrapped and _was_normalised(model, env):
        raise ValueError(
            "it was trained under VecNormalize, whose statistics are not in a model's file: give it a wrapper, as in "
            "lambda env: VecNormalize.load(path, DummyVecEnv([lambda: env]))"
        )
    return None


def _shapes(space: Any) -> Any:
    return {key: _shapes(part) for key, part in space.items()} if isinstance(space, gym.spaces.Dict) else space.shape


def _check_spaces(model: Any, env: Any) -> None:
    expected, shown = _shapes(model.observation_space), _shapes(env.observation_space)
    if expected != shown:
        hint = 'observation="dict"' if isinstance(expected, dict) else "its scenario, or its wrappers"
        raise ValueError(f"it observes {expected}, and this env shows {shown}: give {hint}")


def _team_rule(policies: Mapping[str, Any]) -> Rule:
    """Each agent gets a copy of its own view: the views are rows of one array, which would show it the others'."""
    rules = {agent: _rule(each) for agent, each in policies.items()}

    def together(views: Any) -> dict[str, Any]:
        if not isinstance(views, Mapping):
            raise ValueError("a team's dict of policies needs a wrapper that keeps the dict of views")
        if policies.keys() != views.keys():
            raise ValueError(f"a team's dict has the keys {list(rules)}, and needs a policy for each of {list(views)}")
        return {agent: rule(copy.deepcopy(views[agent])) for agent, rule in rules.items()}

    return together


def _reset(policy: Any) -> None:
    if isinstance(policy, Mapping):
        for each in policy.values():
            _reset(each)
    elif callable(getattr(policy, "reset", None)):
        policy.reset()


def _rule(policy: Any) -> Rule:
    if isinstance(policy, Mapping):
        return _team_rule(policy)
    return _predicting(policy) if hasattr(policy, "predict") else policy


def _predicting(policy: Any) -> Rule:
    """`predict` is given those of Stable-Baselines3's arguments that it takes. It may return a bare action."""
    parameters = inspect.signature(policy.predict).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    remembers = "state" in parameters and "episode_start" in parameters
    arguments: dict[str, Any] = {}
    if takes_any or "deterministic" in parameters:
        arguments["deterministic"] = True
    if remembers:
        arguments.update(state=None, episode_start=np.array([True]))

    def rule(observation: Any) -> Any:
        result = policy.predict(observation, **arguments)
        is_bare = not isinstance(result, tuple | list) or np.isscalar(result[0])
        if is_bare:
            return result
        if remembers:
            arguments.update(state=result[1], episode_start=np.array([False]))
        return result[0]

    return rule


def _check_control(policy: Any, control: str) -> None:
    """A policy of ours knows the control whose actions it gives."""
    if isinstance(getattr(policy, "training", None), Mapping) and getattr(policy, "control", control) != control:
        raise ValueError(f"it gives actions for control={policy.control!r}: train one on this task, for {control!r}")


def play_policy(policy: Any, wrap: Wrap | None, view: str | None, recorder: Recorder) -> None:
    """Play one episode. `wrap` may return a Gymnasium env or a Stable-Baselines3 vector env of one."""
    base: Any = recorder if view is None else AsTeam(recorder, view)
    env = base if wrap is None else wrap(base)
    if not hasattr(env, "step") or getattr(env, "num_envs", 1) != 1:
        raise ValueError(f"its wrapper must return one env around the one that it is given, got {env!r:.80}")
    if env is recorder:
        _check_control(policy, recorder.core.control)
    if view == "local" and wrap is None and _acts_by_agent(policy) and not isinstance(policy, Mapping):
        policy = dict.fromkeys(base.team.agents, policy)
    space = getattr(policy, "observation_space", None) if hasattr(policy, "predict") else None
    if env is recorder and space != env.observation_space and space == feature_space(recorder.core.scenario):
        env = AlignmentFeatures(env)
    normalise = None
    if hasattr(policy, "get_vec_normalize_env"):
        _check_spaces(policy, env)
        normalise = _own_normaliser(policy, env, base, wrap is not None)
    learning = [normaliser for normaliser in _normalisers(env) if normaliser.training]
    try:
        for normaliser in learning:
            normaliser.training = False
        rule = _rule(policy)
        recorder.start_users_clock()
        _reset(policy)
        observation = env.reset() if _is_vector(env) else env.reset()[0]
        while (taken := recorder.steps_taken) < recorder.episode.steps:
            observation = env.step(rule(normalise(observation) if normalise else observation))[0]
            if recorder.steps_taken == taken:
                raise ValueError("its wrapper must step the env that it is given")
    finally:
        for normaliser in learning:
            normaliser.training = True
