"""Pictures of the network."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..model.drop import Drop
from ..support.arrays import Array

_AP, _SURFACE, _USER = "#0072B2", "#009E73", "#D55E00"
_MOST_LABELS = 16


def _ring(count: int, radius: float) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def draw_map(axes: Axes, drop: Drop | None, links: Array) -> None:
    """APs, surfaces, users and the active `links` (N, K). With no drop, a diagram."""
    if drop is None:
        aps, surfaces, users = _ring(len(links), 1.0), np.empty((0, 2)), _ring(links.shape[1], 0.4)[:, ::-1]
        axes.set(xticks=[], yticks=[], xlabel="given channels: positions unknown")
    else:
        aps, surfaces, users = drop.aps, drop.surfaces, drop.users
        axes.set(xlabel="x (m)", ylabel="y (m)")
    for n, k in zip(*np.nonzero(links), strict=True):
        axes.plot([aps[n, 0], users[k, 0]], [aps[n, 1], users[k, 1]], color="0.6", linewidth=1, zorder=1)
    for label, points, marker, colour in (
        ("AP", aps, "^", _AP),
        ("surface", surfaces, "s", _SURFACE),
        ("user", users, "o", _USER),
    ):
        axes.scatter(points[:, 0], points[:, 1], s=60, marker=marker, color=colour, label=label, zorder=2)
        for index, point in enumerate(points if len(points) <= _MOST_LABELS else []):
            axes.annotate(str(index), (point[0], point[1]), xytext=(5, 5), textcoords="offset points", color=colour)
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper right", fontsize="small")


def draw_frame(drop: Drop | None, info: dict[str, Any], backhaul: Array) -> Array:
    """An RGB image (480, 960, 3) of the last step: the map, each user's rate and each AP's backhaul load."""
    figure = Figure(figsize=(9.6, 4.8), dpi=100, layout="constrained")
    axes = figure.subplot_mosaic([["map", "rates"], ["map", "load"]])
    draw_map(axes["map"], drop, info["links"])
    axes["map"].set_title(f"worst-case sum rate {info['sum_rate']:.2f} bit/s/Hz")
    for name, values, colour, each in (
        ("rates", info["rates"], _USER, "user"),
        ("load", info["backhaul_load"], _AP, "AP"),
    ):
        axes[name].bar(np.arange(len(values)), values, color=colour)
        axes[name].locator_params(axis="x", integer=True, min_n_ticks=1)
        axes[name].set_xlabel(each)
    limited = np.flatnonzero(np.isfinite(backhaul))
    if len(limited):
        axes["load"].hlines(backhaul[limited], limited - 0.45, limited + 0.45, color="black", label="limit")
        axes["load"].margins(y=0.35)
        axes["load"].legend(loc="upper right", fontsize="small")
    axes["rates"].set(ylabel="rate (bit/s/Hz)", ylim=(0, None))
    axes["load"].set(ylabel="backhaul load (bit/s/Hz)", ylim=(0, None))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
