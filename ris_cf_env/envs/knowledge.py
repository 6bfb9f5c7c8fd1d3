"""The kinds of knowledge: what an observation tells the agent about the channel."""

from typing import Any

from .full import ChannelObserver
from .limited import FeedbackObserver, PilotsObserver, PositionsObserver
from .observer import Knowledge

PILOT_DEFAULTS: dict[str, Any] = {"num_pilots": 4, "pilot_length": 200, "pilot_power_dbm": 23.0}

_KINDS = (
    Knowledge("channel", 0, ChannelObserver, "an estimate of every channel", hides_channel=False),
    Knowledge("positions", 1, PositionsObserver, "where the users, APs and surfaces stand", shows_positions=True),
    Knowledge("pilots", 2, PilotsObserver, "soundings at fixed phases", sounds_at_pilots=True),
    Knowledge(
        "feedback", 3, FeedbackObserver, "one sounding a step, at the last action's phases", sounds_at_last_phases=True
    ),
)
KNOWLEDGE = {kind.name: kind for kind in _KINDS}
