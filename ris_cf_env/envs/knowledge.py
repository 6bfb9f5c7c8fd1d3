"""The kinds of knowledge: what an observation tells the agent about the channel."""

from dataclasses import dataclass
from typing import Any

from .full import ChannelObserver
from .limited import FeedbackObserver, PilotsObserver, PositionsObserver
from .observer import Observer

PILOT_DEFAULTS: dict[str, Any] = {"num_pilots": 4, "pilot_length": 200, "pilot_power_dbm": 23.0}


@dataclass(frozen=True)
class Knowledge:
    """A *sounding* is a noisy measurement of each user's effective channel, with the surfaces at known phases."""

    name: str
    code: int  # from -4 to 4, in an observation's header. Stored observations hold it, so it never changes
    observer: type[Observer]  # which lays its observations out, and writes them
    summary: str  # for help texts
    hides_channel: bool = True
    shows_positions: bool = False
    sounds_at_pilots: bool = False  # `num_pilots` soundings a step, at fixed phases
    sounds_at_last_phases: bool = False  # one sounding a step, at the phases of the last action

    @property
    def sounds(self) -> bool:
        return self.sounds_at_pilots or self.sounds_at_last_phases

    @property
    def ties_steps(self) -> bool:
        """Whether an action changes what the agent sees next."""
        return self.sounds_at_last_phases

    @property
    def arguments(self) -> tuple[str, ...]:
        """The env's arguments that have an effect with this knowledge only."""
        if self.sounds_at_pilots:
            return tuple(PILOT_DEFAULTS)
        if self.sounds:
            return ("pilot_length", "pilot_power_dbm")
        return ()


_KINDS = (
    Knowledge("channel", 0, ChannelObserver, "an estimate of every channel", hides_channel=False),
    Knowledge("positions", 1, PositionsObserver, "where the users, APs and surfaces stand", shows_positions=True),
    Knowledge("pilots", 2, PilotsObserver, "soundings at fixed phases", sounds_at_pilots=True),
    Knowledge(
        "feedback", 3, FeedbackObserver, "one sounding a step, at the last action's phases", sounds_at_last_phases=True
    ),
)
KNOWLEDGE = {kind.name: kind for kind in _KINDS}
