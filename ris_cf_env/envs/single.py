"""The Gymnasium env."""

import copy
from collections import deque
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ..model.objectives import ObjectiveError, naming_draw, rate_objective
from ..model.precoder import checked_links, precode
from ..model.problem import Batch, Problem, from_batch, round_phases
from ..support.arrays import Array
from ..support.checks import brief, one_of, shaped
from .actions import checked_actions, joint_action, link_action, phase_action
from .assignment import Assignable
from .settings import Settings
from .simulator import Simulator

# Observations kept, since an episode need not end. Those that hold the channel are large.
_HIDDEN_HISTORY = 1024
_CHANNEL_HISTORY = 64


def _new_history(settings: Settings) -> deque[Array]:
    """Room for observations, where earlier ones tell more of the present channel than the last alone."""
    if settings.knowledge.hides_channel:
        return deque(maxlen=_HIDDEN_HISTORY)
    return deque(maxlen=_CHANNEL_HISTORY if settings.delay else 0)


class RISCellFreeEnv(Assignable, gym.Env[Any, Array]):
    """A cell-free network of N APs, helped by E reflecting elements, serves K users despite errors in its estimates.

    ## Action
    `control="phases"`: a (cos, sin) pair per element, whose angle is its phase; the env adds `precode`'s precoder.
    `control="links"`: those pairs and a gate (N, K) per link, open above zero; the env adds a precoder on the open
    links. With `phase_bits` both are MultiDiscrete: each element's level, and gates of 0 or 1.
    `control="joint"`: the pairs, the precoder (K, N, Nt, 2) over each AP's amplitude, and the gates.
    Each value is clipped to [-1, 1] on its own, which turns a pair that lies outside that square: scale it first.
    The precoder is projected onto the power limits.

    ## Observation
    The channel estimates, their error radii and the limits, of order one: flat, or with `observation="dict"` as named
    arrays. See `problem_from_observation`. With `knowledge="positions"`, `"pilots"` or `"feedback"` the channel is
    hidden, and positions or noisy soundings take its place. See `measurements_from_observation`.
    With `delay=d` the estimates are those of d blocks ago.

    ## Reward
    The `objective` on the present channel, less the switching charge, if any. That is the worst-case "sum_rate"
    or "min_rate" in bit/s/Hz, "energy_efficiency" in Mbit/J, or a function of the Problem and the Evaluation.
    With `outage=p` the errors are Gaussian, and each user keeps its rate with probability at least 1 - p. On a site
    it may not: the estimate there is the truth less an error, so a design depends on that error.

    ## Start
    Users and surfaces are dropped, and every phase is zero. `options={"problem": p}` plays p at every step;
    `options={"draw": i}` starts at draw i of `channels`.

    ## End
    Never terminates. `gym.make` truncates after 16 fading blocks, and so does the end of an iterator from `channels`.

    ## Arguments
    Any `Scenario` field; `scenario` (object, dict or file); `control`; `observation`; `objective`; `worst_case`
    ("bound" or "exact"); `channels` (Problems, files, `load_channels`' arguments as a dict, or a function from a
    generator to a Problem or to an iterator of one episode's Problems); `knowledge`, with `num_pilots` (4),
    `pilot_length` (200) and `pilot_power_dbm` (23); `render_mode`.

    `delay` (0) ages only the observation. In phase and link control the env's precoder still uses the present
    estimate, which makes delay look much cheaper.

    `RISCellFreeSite-v0` also takes `site` (a Site or its file), on which users walk at `speed_kmh` (3.6), with blocks
    of `block_ms` (40).

    An argument that is assigned later, as by `set_wrapper_attr`, holds from the next reset, unless it would change the
    spaces. The arguments may also come as one dict, by position, as RLlib passes them.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 2}  # noqa: RUF012

    def __init__(
        self, config: Mapping[str, Any] | None = None, /, *, render_mode: str | None = None, **arguments: Any
    ) -> None:
        if not isinstance(config, Mapping | None):
            raise ValueError(
                f"the env takes its arguments by name, as in scenario=, or as one dict, got {brief(config)}"
            )
        arguments = {**(config or {}), **arguments}
        configured_mode = arguments.pop("render_mode", None)
        render_mode = render_mode or configured_mode
        self.render_mode = render_mode and one_of("render_mode", render_mode, self.metadata["render_modes"])
        settings = self._take_arguments(arguments)
        self._history = _new_history(settings)
        self.observation_space = settings.observation_space()
        self.action_space = self._actions = settings.action_space()
        self._layout = settings.layout
        self._size = sum(settings.layout.sizes)
        self._simulator = Simulator(settings, 1)
        self._problem: Problem | None = None
        self._shown: dict[str, Array] = {}
        self._steps = 0
        self._episode = -1  # counted from the last seed
        self._played: Problem | None = None  # at the last step, if it was given: the next may have other limits

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        playlist = self._next.playlist(options)
        super().reset(seed=seed)
        if self._apply_settings():
            self._simulator = Simulator(self.settings, 1)
            self._history = _new_history(self.settings)
        self._simulator.start([self.np_random], [playlist])
        self._steps = 0
        self._played = None
        self._episode = self._episode + 1 if seed is None else 0
        self._history.clear()
        return self._show(self._simulator.idle_info())

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator = self._running
        played = self.problem if simulator.feeds else None
        try:
            rewards, infos = simulator.step(checked_actions(action, self._actions)[None])
        except ObjectiveError:
            with naming_draw(self._name_draw):  # entering it at every step would be slow
                raise
        vars(self).update(_steps=self._steps + 1, _played=played)  # quicker than `Assignable.__setattr__`
        observation, info = self._show(infos)
        return observation, rewards.item(), False, simulator.over, info

    def _name_draw(self, _: int) -> str:
        return f"step {self._steps} of episode {self._episode} from env seed {self.np_random_seed}"

    def _show(self, infos: dict[str, Array]) -> tuple[Any, dict[str, Any]]:
        vars(self).update(_problem=None, _shown=infos)
        flat = np.empty((1, self._size), np.float32)
        self._simulator.observe(flat)
        if self._history.maxlen:
            self._history.append(flat[0].copy())
        info = {name: row[0] if row.ndim > 1 else row.item() for name, row in infos.items()}
        if self.render_mode:
            info = copy.deepcopy(info)  # the picture is drawn from `_shown`, which the user must not be able to change
        return self._layout.shown(flat[0], self.observation), info

    @property
    def _running(self) -> Simulator:
        if not self._simulator.drops:
            raise gym.error.ResetNeeded("call env.reset() first")
        return self._simulator

    @property
    def problem(self) -> Problem:
        """The Problem that the next action is scored on."""
        simulator = self._running
        if self._problem is None or simulator.feeds:
            self._problem = simulator.problem(0)
        return self._problem

    @property
    def true_channel(self) -> Problem:
        """The current channel as it really is, as a Problem with no error. No policy should look at it."""
        return from_batch(self._running.truth, 0, self.scenario.phase_bits)

    @property
    def previous_phases(self) -> Array:
        """The phases (E,) that the switching charge is measured from."""
        return self._running.previous[0].copy()

    @property
    def observations(self) -> tuple[Any, ...]:
        """This episode's observations so far, oldest first.

        It holds the last 1,024 under limited knowledge, the last 64 under `delay`, and otherwise none.
        """
        return tuple(self._layout.shown(flat.copy(), self.observation) for flat in self._history)

    def encode(self, phases: ArrayLike, precoder: ArrayLike | None = None, *, links: ArrayLike | None = None) -> Array:
        """The action for a design: `phases` with a `precoder`, or with `links` (N, K), or alone.

        Phase control keeps the phases only, and link control the links that the precoder uses. What a control needs and
        is not given comes from `precode`, under `delay` on the old estimate that the observation shows.
        """
        users, elements, aps, antennas = self.scenario.shape
        bits = self.scenario.phase_bits
        phases = round_phases(shaped("phases", phases, (elements,)), bits)
        if precoder is not None and links is not None:
            raise ValueError("give precoder or links, not both: a precoder has its own links")
        if self.control == "phases":
            return phase_action(phases, bits)
        if self.control == "links" and links is not None:
            return link_action(phases, checked_links(links, self.problem), bits)
        if precoder is None:
            shown = _problem_of(self, self._running.shown) if self.settings.delay else self.problem
            precoder = precode(shown, phases, links=links, objective=rate_objective(self.objective))
        precoder = shaped("precoder", precoder, (users, aps, antennas), complex)
        if self.control == "links":
            return link_action(phases, precoder.any(axis=2).T, bits)
        return joint_action(phases, precoder, self._running.batch.power[0])

    def decode(self, action: ArrayLike) -> tuple[Array, Array]:
        """The phases (E,) and the precoder (K, N, Nt) that `step` would use for this action."""
        phases, precoder, _, _ = self._running.complete(checked_actions(action, self._actions)[None])
        return phases[0], precoder.reshape(self.scenario.num_users, self.scenario.num_aps, -1)

    def score(self, action: ArrayLike) -> float:
        """The reward that `step` would return for this action, without taking the step."""
        with naming_draw(self._name_draw):
            return float(self._running.play(checked_actions(action, self._actions)[None])[2][0])

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from .drawing import Frame, draw_frame  # matplotlib is slow to import

        simulator = self._running
        info = {name: row[0] for name, row in self._shown.items()}
        drop = None if simulator.feeds else simulator.drops[0]
        backhaul = simulator.batch.backhaul[0] if self._played is None else self._played.backhaul
        phases = simulator.previous.reshape(self.scenario.num_ris, self.scenario.num_elements)
        return draw_frame(Frame(self._steps, drop, info, backhaul, phases))


def _problem_of(env: RISCellFreeEnv, batch: Batch) -> Problem:
    return from_batch(batch, 0, env.scenario.phase_bits, env.scenario.outage)


def steps_taken(env: RISCellFreeEnv) -> int:
    return env._steps


def recent_problems(env: RISCellFreeEnv) -> list[Problem]:
    """From the shown one to the present one."""
    *earlier, _ = env._running.blocks
    return [*(_problem_of(env, block) for block in earlier), env.problem]


def expected_problem(env: RISCellFreeEnv, blocks: float) -> Problem:
    """The mean of the env's channel that many blocks from now, given the current one."""
    if env._running.feeds:
        raise ValueError("a given problem has no fading statistics to forecast from")
    if env.settings.site is not None:
        raise ValueError("a site has no fading statistics to forecast from")
    return _problem_of(env, env._running.expected(blocks))


def flat_observations(env: RISCellFreeEnv) -> list[Array]:
    """As `env.observations`, but flat and not copied: do not change them."""
    return list(env._history)


def current_observation(env: RISCellFreeEnv) -> Array:
    """The flat observation that the next action answers."""
    if env._history:
        return env._history[-1].copy()
    flat = np.empty((1, env._size), np.float32)
    env._running.observe(flat)
    return flat[0]
