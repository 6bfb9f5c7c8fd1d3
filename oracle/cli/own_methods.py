"""The options that bring users' policies and optimisers to `compare`, `bench` and `sweep`."""

from itertools import cycle
from typing import Annotated, Any

from typer import Option

from ..optimisers.methods import FOR_ENVS, method_names
from .common import imported

METHODS_HELP = f"Any of {', '.join(method_names(*FOR_ENVS))}, separated by commas."
_OWN = "Your methods"


def _own(text: str, *flags: str) -> Any:
    return Option(*flags, metavar="MODULE:NAME", help=text, rich_help_panel=_OWN)


Policies = Annotated[list[str] | None, _own("A policy, or a list of them, one per training seed. Repeatable.")]
Wrappers = Annotated[
    list[str] | None, _own("A function that wraps the env: one for all policies, or one for each in their order.")
]
Optimisers = Annotated[
    list[str] | None, _own("A function from a Problem to (phases, precoder). Repeatable.", "--optimiser")
]
Rivals = Annotated[
    list[str] | None, Option(help="The name of a row of yours that joins the rivals. Repeatable.", rich_help_panel=_OWN)
]
View = Annotated[str | None, Option(help="local or full: each policy is a team with this view.", rich_help_panel=_OWN)]
Hybrid = Annotated[
    bool, Option("--hybrid", help="Also start a short run of fast from each policy's design.", rich_help_panel=_OWN)
]


def refuse_saved_model(text: str) -> None:
    if text.lower().endswith(".zip"):
        raise ValueError(
            f"policy {text}: a Stable-Baselines3 file can run code when loaded, so load it yourself. Write mine.py "
            f"with `from stable_baselines3 import PPO; model = PPO.load({text!r})`, and give ris-oracle "
            "--policy mine:model; if it was trained with wrappers or VecNormalize, add --wrapper mine:wrap"
        )


def policy_options(policy: Policies = None, wrapper: Wrappers = None) -> dict[str, Any]:
    """`policies` and `wrappers`."""
    names = policy or []
    wraps = wrapper or []
    if wraps and (not names or len(wraps) not in (1, len(names))):
        raise ValueError(f"give one --wrapper for all, or one for each --policy; got {len(wraps)} for {len(names)}")
    if len(set(names)) < len(names):
        raise ValueError("each --policy can be given once: for another wrapper, give it a second name in its module")
    for text in names:
        refuse_saved_model(text)
    pairs = zip(names, cycle(wraps))
    return {
        "policies": {text: imported("policy", text) for text in names},
        "wrappers": {name: imported("wrapper", text) for name, text in pairs},
    }


def own_optimisers(texts: list[str] | None) -> dict[str, Any]:
    return {text: imported("optimiser", text) for text in texts or []}
