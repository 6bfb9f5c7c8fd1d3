"""An env's arguments."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gymnasium.spaces import Box, Dict, MultiDiscrete

from ..inputs.channels import Channels, KeptChannels, are_bare_arrays, resolve_channels
from ..inputs.scenario_files import ScenarioLike, scenario_values
from ..inputs.site_files import SiteLike, resolve_site
from ..inputs.values import scenario_for, scenario_of
from ..model.drop import watts
from ..model.objectives import Objective, check_objective, objective_from_record
from ..model.parameters import FIELDS, FIRST_FIELDS
from ..model.problem import Problem, with_outage
from ..model.scenario import Scenario
from ..model.score import WORST_CASES, check_worst_case
from ..model.site import Site
from ..support.arrays import Array
from ..support.checks import MAX_COEFFICIENTS, brief, check_size, number, one_of, whole
from ..support.notices import warn
from .actions import CONTROLS, action_space
from .feeds import HARDWARE, SHARED_FIELDS, Draw, check_shared_fields, first_problem
from .full import Layout
from .knowledge import KNOWLEDGE, PILOT_DEFAULTS
from .limited import LimitedLayout, pilot_patterns
from .observer import OBSERVATIONS, Knowledge, ObserverOptions
from .on_site import SITE_PRESET, SITE_VALUES, motion_options, site_scenario, warn_of_replaced_defaults

EPISODE_STEPS = 16
PRESETS: dict[str, dict[str, Any]] = {"paper": {}, "blocked": {"direct_blockage_db": 20.0}}
RESET_OPTIONS = ("problem", "draw")
BACKHAUL_FIELDS = ("bandwidth_mhz", "backhaul_mbps", "backhaul_margin")  # together they give a Problem its backhaul
_MOST_PILOTS = 4096
_LONGEST_DELAY = 1000
_NO_POSITIONS = 'knowledge "{}" cannot go with {}, since a given Problem has no positions: use "pilots"'


class UnknownArgumentError(TypeError, ValueError):
    """Libraries such as TorchRL probe for a keyword by catching Python's own TypeError, and reading its words."""


class Playlist(NamedTuple):
    """The listed problems that an episode plays, if any, and the index of the first; None is a random one."""

    problems: Sequence[Problem] | None
    first: int | None


def env_values(scenario: ScenarioLike) -> dict[str, Any]:
    """The fields that `scenario` sets. They are all that an env takes from it, so a channel model in it is refused."""
    if isinstance(scenario, Scenario) and type(scenario) is not Scenario:
        if type(scenario).sample is not Scenario.sample:
            raise ValueError(
                f"scenario is a {type(scenario).__name__} with its own sample method, which would never be called: "
                "pass channels=scenario.sample in its place"
            )
        scenario = Scenario(**{name: getattr(scenario, name) for name in FIELDS})
    return scenario_values(scenario)


def _check_names(fields: Mapping[str, Any]) -> None:
    for name in fields.keys() - FIELDS:
        known = [*FIELDS, *(each for each in inspect.signature(Settings.parse).parameters if each != "fields")]
        try:
            one_of("scenario field", name, known)
        except ValueError as error:
            raise UnknownArgumentError(f"{error} (unexpected keyword argument {name!r})") from None


def _warn_of_lost_preset(scenario: ScenarioLike, preset: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    """JSON turns a Scenario into a dict of every field, which then overrides what the object would have left alone."""
    if isinstance(scenario, Mapping) and scenario.keys() >= set(FIRST_FIELDS):
        for name in (name for name in preset if values[name] == getattr(Scenario, name)):
            warn(
                f"scenario lists every field, so its {name}={values[name]} replaces the env id's {preset[name]}: "
                f"leave {name} out of it to keep the id's"
            )


def _pilot_options(knowledge: Knowledge, **given: Any) -> dict[str, Any]:
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if name not in knowledge.arguments:
            needed = " or ".join(f'"{kind.name}"' for kind in KNOWLEDGE.values() if name in kind.arguments)
            raise ValueError(f'{name} has no effect with knowledge "{knowledge.name}": it needs knowledge={needed}')
    given = PILOT_DEFAULTS | given
    return {
        "num_pilots": whole("num_pilots", given["num_pilots"], 1, _MOST_PILOTS),
        "pilot_length": whole("pilot_length", given["pilot_length"], 1, 10**12),
        "pilot_power_dbm": number("pilot_power_dbm", given["pilot_power_dbm"], -100, 100),
    }


@dataclass(frozen=True)
class Settings:
    """An env's arguments, checked."""

    scenario: Scenario
    control: str
    worst_case: str
    channels: Sequence[Problem] | None  # given as a list or as files
    observation: str = "flat"
    objective: Objective = "sum_rate"
    draw: Draw | None = None  # given as a function
    values: Mapping[str, Any] = field(default_factory=dict)  # the scenario values to apply to the function's problems
    knowledge: Knowledge = KNOWLEDGE["channel"]
    num_pilots: int = PILOT_DEFAULTS["num_pilots"]
    pilot_length: int = PILOT_DEFAULTS["pilot_length"]
    pilot_power_dbm: float = PILOT_DEFAULTS["pilot_power_dbm"]
    delay: int = 0  # in blocks
    site: Site | None = None
    speed_kmh: float = 0.0  # these two have a meaning on a site only
    block_ms: float = 0.0
    kept_channels: KeptChannels | None = field(default=None, compare=False)  # from which `channels` were made

    def __post_init__(self) -> None:
        object.__setattr__(self, "objective", check_objective(self.objective, self.scenario.bandwidth_mhz))
        check_worst_case(self.worst_case, self.scenario.outage)
        for problem in self.channels or ():
            check_shared_fields(problem, self.scenario)
        users, elements, aps, antennas = self.scenario.shape
        if self.knowledge.sounds_at_pilots:
            whole("num_pilots", self.num_pilots, 1, MAX_COEFFICIENTS // max(users * aps * antennas, elements))
        if self.delay:
            self._check_delay()

    def _check_delay(self) -> None:
        self.require_channel("delay")
        self.check_size(1)
        if self.channels is not None and len(self.channels) <= self.delay:
            raise ValueError(f"delay is {self.delay}, so channels needs more than its {len(self.channels)} Problems")
        if self.synthetic and not self.scenario.fading_correlation:
            warn(
                "with fading_correlation=0 every block's fading is new, so an estimate under delay says nothing of it: "
                "set fading_correlation"
            )

    def check_size(self, envs: int) -> None:
        """Refuse that many envs if they are too large. Each keeps the present block, and one for each of delay."""
        users, elements, aps, antennas = self.scenario.shape
        check_size(users, aps, antennas, elements, envs)
        blocks = MAX_COEFFICIENTS // (envs * users * (elements + 1) * aps * antennas)
        if self.delay >= blocks:
            raise ValueError(f"delay is {self.delay}, over the limit of {blocks - 1} that memory sets at this size")

    @classmethod
    def parse(
        cls,
        scenario: ScenarioLike = None,
        control: str = "phases",
        worst_case: str = "bound",
        channels: Channels | KeptChannels | Draw | None = None,
        preset: str = "paper",
        observation: str = "flat",
        objective: Objective = "sum_rate",
        knowledge: str = "channel",
        num_pilots: int | None = None,
        pilot_length: int | None = None,
        pilot_power_dbm: float | None = None,
        delay: int = 0,
        site: SiteLike = None,
        speed_kmh: float | None = None,
        block_ms: float | None = None,
        **fields: Any,
    ) -> "Settings":
        _check_names(fields)
        if isinstance(objective, Mapping):  # from a spec
            objective = objective_from_record(objective)
        kind = KNOWLEDGE[one_of("knowledge", knowledge, KNOWLEDGE)]
        options: dict[str, Any] = {
            "control": one_of("control", control, CONTROLS),
            "worst_case": one_of("worst_case", worst_case, WORST_CASES),
            "observation": one_of("observation", observation, OBSERVATIONS),
            "objective": check_objective(objective),
            "knowledge": kind,
            "delay": whole("delay", delay, 0, _LONGEST_DELAY),
        } | _pilot_options(kind, num_pilots=num_pilots, pilot_length=pilot_length, pilot_power_dbm=pilot_power_dbm)
        if kind.shows_positions and channels is not None:
            raise ValueError(_NO_POSITIONS.format(kind.name, "channels"))
        on_site = one_of("preset", preset, (*PRESETS, SITE_PRESET)) == SITE_PRESET
        base = SITE_VALUES if on_site else PRESETS[preset]
        values = env_values(scenario) | scenario_values(fields)
        if channels is None:
            listed = {name: value for name, value in base.items() if name in values and name not in fields}
            _warn_of_lost_preset(scenario, listed, values)
        if on_site:
            if channels is not None:
                raise ValueError("channels cannot go with a site, which makes its own: use RISCellFree-v0")
            if kind.shows_positions:
                raise ValueError(f'knowledge "{kind.name}" cannot go with a site, where users move: use "pilots"')
            site = resolve_site(site)
            options |= motion_options(speed_kmh, block_ms)
            in_force = site_scenario(site, values)
            if isinstance(scenario, Scenario):
                warn_of_replaced_defaults(scenario, in_force, fields)
            return cls(in_force, channels=None, site=site, **options)
        for name, value in {"site": site, "speed_kmh": speed_kmh, "block_ms": block_ms}.items():
            if value is not None:
                raise ValueError(f'{name} needs a site: use the env RISCellFreeSite-v0, which is preset="site"')
        if channels is None:
            return cls(Scenario().replace(**base | values), channels=None, **options)
        if callable(channels):
            first = first_problem(channels, values)
            shaped = scenario_of(first.shape, {name: getattr(first, name) for name in SHARED_FIELDS} | values)
            return cls(shaped, channels=None, draw=channels, values=values, **options)
        if isinstance(channels, Iterator):
            raise ValueError(
                "channels is an iterator, which cannot be seeded or replayed: pass a list, or a function draw(rng)"
            )
        if are_bare_arrays(channels):
            values = base | values  # bare arrays take everything else from the scenario; Problems are whole already
        problems, kept = resolve_channels(channels, values)
        return cls(scenario_for(problems[0], values), channels=problems, kept_channels=kept, **options)

    @property
    def given(self) -> bool:
        """Whether the channels are the user's."""
        return self.channels is not None or self.draw is not None

    @property
    def synthetic(self) -> bool:
        """Whether the channels come from the scenario's own model, whose statistics are known."""
        return not self.given and self.site is None

    @property
    def hides_present(self) -> bool:
        """Whether the observation lacks the estimate on which the action is scored."""
        return self.knowledge.hides_channel or self.delay > 0

    @property
    def steps_belong_together(self) -> bool:
        """Whether a step cannot be judged apart from its episode. Under delay, earlier observations help."""
        return self.ties_steps or self.delay > 0

    @property
    def ties_steps(self) -> bool:
        """Whether an action has an effect on later steps."""
        return self.scenario.switching_cost > 0 or self.knowledge.ties_steps

    @property
    def observer_options(self) -> ObserverOptions:
        pilot_energy = self.pilot_length * float(watts(self.pilot_power_dbm))
        return ObserverOptions(self.scenario, self.knowledge, self.ties_steps, self.num_pilots, pilot_energy)

    @property
    def layout(self) -> Layout | LimitedLayout:
        return self.knowledge.observer.layout(self.observer_options)

    @property
    def pilot_phases(self) -> Array | None:
        """The phases (P, E) at which the channel is sounded, with knowledge "pilots"."""
        if not self.knowledge.sounds_at_pilots:
            return None
        return pilot_patterns(self.num_pilots, self.scenario.shape[1], self.scenario.phase_bits)

    def require_channel(self, user: str) -> None:
        """Refuse limited knowledge on behalf of `user`, which reads the channel from the observation."""
        if self.knowledge.hides_channel:
            raise ValueError(
                f'{user} needs the channel in the observation, which knowledge "{self.knowledge.name}" hides'
            )

    def observation_space(self) -> Box | Dict:
        return self.layout.space(self.observation)

    def action_space(self) -> Box | MultiDiscrete:
        return action_space(self.scenario.shape, self.control, self.scenario.phase_bits)

    def playlist(self, options: Mapping[str, Any] | None) -> Playlist:
        """What `reset(options=...)` asks to be played."""
        options = options or {}
        if not isinstance(options, Mapping):
            raise ValueError(f"options must be a dict, got {brief(options)}")
        for key in options:
            one_of("reset option", key, RESET_OPTIONS)
        if "problem" in options:
            return Playlist([self._fitted(options["problem"])], 0)
        if "draw" not in options:
            return Playlist(self.channels, None)
        if self.channels is None:
            raise ValueError("the reset option draw needs an env made with channels= as Problems or files")
        return Playlist(self.channels, whole("draw", options["draw"], 0, len(self.channels) - 1))

    def _fitted(self, problem: Any) -> Problem:
        """The reset option `problem`, with the env's hardware and outage where it states none of its own."""
        scenario = self.scenario
        if self.knowledge.shows_positions:
            raise ValueError(_NO_POSITIONS.format(self.knowledge.name, "the reset option problem"))
        if not isinstance(problem, Problem) or problem.shape != scenario.shape:
            raise ValueError(
                f"problem must be a Problem of shape (K, E, N, Nt) = {scenario.shape}, got {problem!r:.80}"
            )
        for name in SHARED_FIELDS:
            given = getattr(problem, name)
            own = getattr(scenario, name)
            if given not in (own, getattr(Scenario, name)):
                raise ValueError(f"problem has {name} {given}, and the env has {own}")
            if given != own and name in HARDWARE:
                problem = replace(problem, **{name: own})
        return with_outage(problem, scenario.outage)
