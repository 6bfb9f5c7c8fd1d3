"""Fresh channels, and the loss of the algorithm "direct" on them: for `train` and for a user's own loop."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from oracle.benchmark.tasks import TASKS
from oracle.running.episodes import Recipe
from ris_cf_env import ENV_PRESETS, episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of, whole

from ..networks.batch import ProblemBatch, as_tensors, check_differentiable
from ..networks.interface import Inputs, actions_for, as_array, chosen_by, decide, radians
from ..networks.losses import step_loss
from ..networks.policy import as_policy
from ..networks.torch_modules import CPU
from .learner import check_trainable
from .validation import Validation, count_to_hold_out, training_recipe

_BLOCKS = 4  # to a drop, which costs more than a new block
_DAMPING = 0.85  # of the gradient by the last phases, per step back through an episode: undamped it explodes


def observed(simulator: Simulator) -> Array:
    observations = np.empty((simulator.size, sum(simulator.settings.layout.sizes)), np.float32)
    simulator.observe(observations)
    return observations


def fresh_blocks(
    settings: Settings, rng: np.random.Generator, size: int, episodes: bool = False, copies: int = 1
) -> Iterator[Simulator]:
    """One simulator, at a new block each time, and at new drops after every few.

    episodes: start a new episode each time, for the caller to play.
    copies: the simulator has this many runs of `size` slots, which all meet the same channels.
    """
    simulator = Simulator(settings, size * copies)
    for update in itertools.count():
        if update and not episodes:
            simulator.advance()
        if episodes or update % _BLOCKS == 0 or simulator.over:
            seeds = np.tile(rng.integers(2**63, size=size), copies) if copies > 1 else [rng] * size
            simulator.reset([np.random.default_rng(seed) for seed in seeds], settings.channels, None)
        yield simulator


def _task_recipe(task: str, env_arguments: dict[str, Any]) -> Recipe:
    """Of a standard task or an env id, with further arguments."""
    name = one_of("task", str(task).removeprefix("ris_cf_env:"), [*TASKS, *ENV_PRESETS])
    env_id, arguments = TASKS[name][:2] if name in TASKS else (name, {})
    return Recipe.parse(env_id, None, arguments | env_arguments)


def training_batches(
    task: str, size: int = 64, *, seed: int = 0, **env_arguments: Any
) -> Iterator[tuple[Any, ProblemBatch]]:
    """An endless stream of pairs: `size` observations as float32 tensors, and the ProblemBatch of their channels.

    task: a standard task, or an env id. `env_arguments` are added to its own.
    seed: picks draws of the training stream, which no benchmark plays. The users move after every fourth batch.

    Under limited knowledge or delay the batch holds the channels that are scored. Where an observation depends on the
    last phases, those are random. A team's task gives the whole network's observation.
    """
    settings = _task_recipe(task, env_arguments).settings
    rng = np.random.default_rng(episode_seed("training", seed, 0))

    def pair(simulator: Simulator) -> tuple[Any, ProblemBatch]:
        last = rng.uniform(0, 2 * np.pi, simulator.previous.shape)
        simulator.previous = round_phases(last, settings.scenario.phase_bits)
        flat: Any = torch.from_numpy(observed(simulator))
        batch = replace(as_tensors(simulator.batch), bandwidth_mhz=settings.scenario.bandwidth_mhz)
        return settings.layout.shown(flat, settings.observation), batch

    return map(pair, fresh_blocks(settings, rng, whole("size", size, 1, 2**16)))


def shown(simulator: Simulator, device: torch.device, memory: Any = None, previous: Tensor | None = None) -> Inputs:
    return Inputs(torch.from_numpy(observed(simulator)).to(device), memory, _previous=previous)


def side_by_side(batch_size: int, horizon: int) -> int:
    """The episodes that give about `batch_size` channels. Batch norm needs two."""
    return max(batch_size // horizon, 2)


def keeps_memory(module: torch.nn.Module, settings: Settings, device: torch.device) -> bool:
    """By a trial step, which also refuses a decision that the env could not play."""
    simulator = next(fresh_blocks(settings, np.random.default_rng(episode_seed("training", 0, 0)), 2))
    modes = {part: part.training for part in module.modules()}
    try:
        with torch.no_grad():
            seen = shown(simulator, device)
            decision = decide(module.eval(), seen)
            actions_for(chosen_by(decision, seen, settings.control), seen, settings.control, settings.objective)
    finally:
        for part, mode in modes.items():
            part.training = mode
    return decision.memory is not None


def episode_loss(
    module: torch.nn.Module,
    simulator: Simulator,
    horizon: int,
    rng: np.random.Generator,
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor:
    """Minus the mean smoothed reward of the next `horizon` steps. The gradient runs back through all of them."""
    cost = simulator.scenario.switching_cost
    is_tied = simulator.settings.ties_steps
    previous = torch.zeros(simulator.previous.shape, device=device)
    memory = None
    losses = []
    for step in range(horizon):
        if step:
            simulator.advance()
        seen = shown(simulator, device, memory, previous if is_tied else None)
        decision = decide(module, seen)
        phases = radians(decision.phases)
        charge = cost * (1 - (phases - previous).cos()).mean() / 2 if cost else 0
        losses.append(step_loss(rng, simulator, decision, seen, dtype) + charge)
        memory = decision.memory
        previous = phases.detach().lerp(phases, _DAMPING)
        simulator.previous = as_array(phases)
    return torch.stack(losses).mean()


class TrainingEpisodes:
    """The channels and the loss of `train`'s algorithm "direct", for a loop of your own.

    task: a standard task, or an env id. `env_arguments` are added to its own.
    batch_size: the channels of one loss.
    seed: picks draws of the training stream, which no benchmark plays.
    """

    def __init__(self, task: str, batch_size: int = 32, *, seed: int = 0, **env_arguments: Any) -> None:
        self._recipe = _task_recipe(task, env_arguments)
        check_differentiable(self._recipe.settings.objective)
        check_trainable(self._recipe.settings, "direct")
        self._batch_size = whole("batch_size", batch_size, 2, 2**16)
        self._rng = np.random.default_rng(episode_seed("training", seed, 0))
        held_out = count_to_hold_out(self._recipe)
        self._settings = training_recipe(self._recipe, held_out).settings
        self._validation = Validation(self._recipe, seed, held_out)
        self._streams: dict[torch.nn.Module, tuple[int, Iterator[Simulator]]] = {}  # with their horizons

    def loss(self, module: torch.nn.Module) -> Tensor:
        """Minus the module's smoothed reward on fresh channels. It is for gradients: report `validate`.

        It plays whole episodes if the module keeps a memory, or if an action affects later steps.
        """
        settings = self._settings
        device = next((weight.device for weight in module.parameters()), CPU)
        if module not in self._streams:
            remembers = keeps_memory(module, settings, device)
            horizon = self._recipe.steps if remembers or settings.ties_steps else 1
            size = side_by_side(self._batch_size, horizon)
            self._streams[module] = horizon, fresh_blocks(settings, self._rng, size, episodes=horizon > 1)
        horizon, stream = self._streams[module]
        return episode_loss(module, next(stream), horizon, self._rng, device, torch.float64)

    def validate(self, module: torch.nn.Module) -> float:
        """The env's mean reward on fixed episodes, which neither `loss` nor any benchmark plays."""
        settings = self._settings
        return float(self._validation.score(as_policy(module, settings.control, objective=settings.objective)).mean())
