"""What a training run leaves on disk besides its policy: the checkpoint and the learning curve."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import torch

from oracle.running.episodes import refuse_other_settings
from oracle.running.output import COLOURS, POLICY_COLOUR, new_figure, save_figure, write_csv

from ..networks.policy import read_arrays, write_arrays
from .learner import Learner

FORMAT, FORMAT_VERSION = "ris-cf-env checkpoint", 1
CHECKPOINT = "checkpoint.npz"


def save_checkpoint(folder: Path, record: dict[str, Any], learner: Learner) -> None:
    tensors = {f"module/{name}": tensor for name, tensor in learner.module.state_dict().items()}
    for number, optimiser in enumerate(learner.optimisers):
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{number}/{index}/{name}": tensor for name, tensor in state.items()}
    header = record | {"format": FORMAT, "format_version": FORMAT_VERSION}
    write_arrays(folder / CHECKPOINT, header, {name: tensor.cpu().numpy() for name, tensor in tensors.items()})


def load_checkpoint(folder: Path, settings: dict[str, Any], learner: Learner) -> dict[str, Any]:
    """Restore the learner, and return the run's record. Refuses a run with other settings."""
    record, arrays = read_arrays(folder / CHECKPOINT, FORMAT, FORMAT_VERSION)
    refuse_other_settings(folder, "training run", record["settings"], settings)
    module, states = {}, [defaultdict[int, dict](dict) for _ in learner.optimisers]
    for key, array in arrays.items():
        part, *path = key.split("/")
        if part == "module":
            module[path[0]] = torch.tensor(array)
        else:
            states[int(path[0])][int(path[1])][path[2]] = torch.tensor(array)
    learner.module.load_state_dict(module)
    for optimiser, state in zip(learner.optimisers, states, strict=True):
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
    return record


def save_curve(folder: Path, record: dict[str, Any]) -> None:
    curve, lines = record["curve"], record["lines"]
    columns = ("steps", "seconds", "reward")
    rows = ([*(point[name] for name in columns), *lines.values(), FORMAT_VERSION] for point in curve)
    write_csv(folder / "curve.csv", [*columns, *lines, "format_version"], rows)
    figure = new_figure(6.4, 4)
    axes, settings = figure.subplots(), record["settings"]
    label = f"{settings['algorithm']} ({settings['network']})"
    axes.plot(
        [point["steps"] for point in curve],
        [point["reward"] for point in curve],
        "o-",
        color=POLICY_COLOUR,
        label=label,
    )
    for name, reward in lines.items():
        axes.axhline(reward, color=COLOURS[name], linestyle="--", label=name)
    axes.set(xlabel="training channels", ylabel="validation reward (bit/s/Hz)", title=settings["env_id"])
    axes.legend()
    save_figure(figure, folder / "curve.png")
