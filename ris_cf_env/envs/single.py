"""The Gymnasium env."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ..model.precoder import precode
from ..model.problem import Problem, from_batch, round_phases
from ..support.arrays import Array
from ..support.checks import one_of, shaped
from .actions import action_space, checked_actions, joint_action, phase_action
from .settings import Settings
from .simulator import Simulator


class RISCellFreeEnv(gym.Env[Array, Array]):
    """A cell-free network of N APs, helped by E reflecting elements, serves K users under bounded channel errors.

    ## Action
    `control="phases"`: a (cos, sin) pair of any length per element, or with `phase_bits` each element's level; the env
    adds `precode`'s precoder. `control="joint"`: those pairs, the precoder (K, N, Nt, 2) over each AP's amplitude, and
    a gate (N, K) per link, open above zero. Values are clipped, and the precoder is projected onto the power limits.

    ## Observation
    The channel estimates, their error radii and the limits, flat and of order one. See `problem_from_observation`.

    ## Reward
    The worst-case sum rate in bit/s/Hz on the channel just observed, less the switching charge, if any.

    ## Start
    Users and surfaces are dropped, and every phase is zero. `options={"problem": p}` plays p at every step;
    `options={"draw": i}` starts at draw i of `channels`.

    ## End
    Never terminates. `gym.make` truncates after 16 fading blocks.

    ## Arguments
    Any `Scenario` field; `scenario` (object, dict or file); `control`; `worst_case` ("bound" or "exact"); `channels`
    (Problems, files, or `load_channels`' arguments as a dict); `render_mode`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 2}  # noqa: RUF012

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        self.render_mode = render_mode and one_of("render_mode", render_mode, self.metadata["render_modes"])
        self._settings = settings = Settings.parse(**arguments)
        self.scenario, self.control, self.worst_case = settings.scenario, settings.control, settings.worst_case
        self.channels = settings.channels
        self.observation_space = settings.layout.space()
        self.action_space = self._actions = action_space(self.scenario.shape, self.control, self.scenario.phase_bits)
        self._simulator = Simulator(settings, 1)
        self._problem: Problem | None = None
        self._shown: dict[str, Array] = {}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        playlist = self._settings.playlist(options)
        super().reset(seed=seed)
        self._simulator.reset([self.np_random], *playlist)
        return self._show(self._simulator.idle_info())

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        rewards, infos = self._running.step(checked_actions(action, self._actions)[None])
        observation, info = self._show(infos)
        return observation, float(rewards[0]), False, False, info

    def _show(self, infos: dict[str, Array]) -> tuple[Array, dict[str, Any]]:
        self._problem, self._shown = None, infos
        observation = np.empty((1, *(self.observation_space.shape or ())), np.float32)
        self._simulator.observe(observation)
        return observation[0], {name: row[0].copy() if row.ndim > 1 else float(row[0]) for name, row in infos.items()}

    @property
    def _running(self) -> Simulator:
        if not self._simulator.drops:
            raise gym.error.ResetNeeded("call env.reset() first")
        return self._simulator

    @property
    def problem(self) -> Problem:
        """The Problem that the next action is scored on."""
        simulator = self._running
        if simulator.playlist is not None:
            return simulator.playlist[simulator.cursors[0]]
        if self._problem is None:
            self._problem = from_batch(simulator.batch, 0, self.scenario.phase_bits)
        return self._problem

    @property
    def true_channel(self) -> Problem:
        """The current channel as it really is, as a Problem with no error. No policy should look at it."""
        return from_batch(self._running.truth, 0, self.scenario.phase_bits)

    @property
    def previous_phases(self) -> Array:
        """The phases (E,) that the switching charge is measured from."""
        return self._running.previous[0].copy()

    def encode(self, phases: ArrayLike, precoder: ArrayLike | None = None) -> Array:
        """The action for a design. Phase control ignores `precoder`; joint control defaults to `precode`'s."""
        users, elements, aps, antennas = self.scenario.shape
        phases = round_phases(shaped("phases", phases, (elements,)), self.scenario.phase_bits)
        if self.control == "phases":
            return phase_action(phases, self.scenario.phase_bits)
        precoder = precode(self.problem, phases) if precoder is None else precoder
        return joint_action(phases, shaped("precoder", precoder, (users, aps, antennas), complex), self.problem.power)

    def decode(self, action: ArrayLike) -> tuple[Array, Array]:
        """The phases (E,) and the precoder (K, N, Nt) that `step` would use for this action."""
        phases, precoder, _, _ = self._running.play(checked_actions(action, self._actions)[None])
        return phases[0], precoder.reshape(self.scenario.num_users, self.scenario.num_aps, -1)

    def score(self, action: ArrayLike) -> float:
        """The reward that `step` would return for this action, without taking the step."""
        return float(self._running.play(checked_actions(action, self._actions)[None])[2][0])

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from .drawing import draw_frame  # matplotlib is slow to import

        simulator = self._running
        drop = simulator.drops[0] if simulator.playlist is None else None
        return draw_frame(drop, {name: row[0] for name, row in self._shown.items()}, simulator.batch.backhaul[0])
