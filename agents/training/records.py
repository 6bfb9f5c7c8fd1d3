"""What a training run leaves on disk besides its policy: the checkpoint and the learning curve."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from oracle.running.output import COLOURS, POLICY_COLOUR, new_figure, printable, reward_label, save_figure, write_csv
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import read_arrays, write_arrays

from ..networks.policy import CHECKPOINT
from ..networks.torch_modules import load_state
from .learner import Learner

FORMAT = "ris-cf-env checkpoint"
# 2 added cycles and intervals; 3, hyperparameters and costs; 4, held-out channels and stages of whole episodes.
FORMAT_VERSION = 4
CURVE = "curve.csv"
COSTS = ("env_steps", "cpu_seconds")  # of learning so far, without validation. Unknown in a run begun before format 3


def save_checkpoint(folder: Path, record: dict[str, Any], learner: Learner) -> None:
    tensors = {f"module/{name}": tensor for name, tensor in learner.module.state_dict().items()}
    for number, optimiser in enumerate(learner.optimisers):
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{number}/{index}/{name}": tensor for name, tensor in state.items()}
    header = record | {"format": FORMAT, "format_version": FORMAT_VERSION}
    write_arrays(folder / CHECKPOINT, header, {name: tensor.cpu().numpy() for name, tensor in tensors.items()})


def read_checkpoint(folder: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """The run's record, with what its format left out, and the learner's arrays."""
    record, arrays = read_arrays(folder / CHECKPOINT, FORMAT, FORMAT_VERSION)
    record.setdefault("totals", [record["settings"]["training_steps"]])
    record.setdefault("oracle", None)
    record.setdefault("multiples", [1 for _ in record["totals"]])
    record.setdefault("held_out", 0)
    return record, arrays


def restore(learner: Learner, arrays: dict[str, Array]) -> None:
    module = {}
    states = [defaultdict[int, dict](dict) for _ in learner.optimisers]
    for key, array in arrays.items():
        part, _, path = key.partition("/")
        if part == "module":
            module[path] = array
        else:
            number, index, name = path.split("/")
            states[int(number)][int(index)][name] = torch.tensor(array)
    load_state(learner.module, module)
    for optimiser, state in zip(learner.optimisers, states, strict=True):
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})


def _draw_curve(path: Path, record: dict[str, Any]) -> None:
    """The interval is that of the gap to the oracle on the same episodes: channels differ far more than policies."""
    settings = record["settings"]
    env = settings["env_arguments"]
    steps, rewards, margins = (
        np.array([point.get(name) for point in record["curve"]], float) for name in ("steps", "reward", "margin")
    )
    figure = new_figure(6.4, 4)
    axes = figure.subplots()
    axes.plot(steps, rewards, "o-", color=POLICY_COLOUR, label=f"{settings['algorithm']} ({settings['network']})")
    if np.isfinite(margins).any():
        band = rewards - margins, rewards + margins
        axes.fill_between(steps, *band, color=POLICY_COLOUR, alpha=0.25, lw=0, label="95% interval of its gap to fast")
    for name, reward in record["lines"].items():
        axes.axhline(reward, color=COLOURS[name], linestyle="--", label=name)
    label = reward_label(env.get("objective", "sum_rate"), bool(env.get("switching_cost")))
    title = f"Validation on {settings.get('task') or settings['env_id']}, control of {env['control']}"
    axes.set(xlabel="training steps", ylabel=label)
    axes.set_title(printable(title), parse_math=False)
    axes.legend()
    save_figure(figure, path)


def save_curve(folder: Path, record: dict[str, Any]) -> None:
    """The table comes last, since it marks the run as finished."""
    _draw_curve(folder / "curve.png", record)
    shared = record["lines"] | {"format_version": FORMAT_VERSION}
    columns = ["steps", "seconds", "reward", "margin", *shared, *COSTS]
    rows = [[(point | shared).get(column) for column in columns] for point in record["curve"]]
    write_csv(folder / CURVE, columns, rows)
