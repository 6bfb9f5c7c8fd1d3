"""Pictures of the network."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..model.walk import AnyDrop, Walk
from ..support.arrays import Array

_AP, _SURFACE, _USER = "#0072B2", "#009E73", "#D55E00"
_STREET = "#DDDDDD"
_MOST_LABELS = 16  # of a kind
_ROOMY_POINTS = 16
_ROOMY_LINKS = 16  # with more, markers shrink and links fade
_LABEL_GAP = 8  # points from a marker's centre to its label's


class Frame(NamedTuple):
    """What a picture shows of the step just played."""

    step: int  # zero after a reset
    drop: AnyDrop | None  # None with given channels
    info: dict[str, Any]
    backhaul: Array  # (N,)
    phases: Array  # (L, M)


def _ring(count: int, radius: float) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def _label_sides(points: Array) -> Array:
    """For each point (P, 2) in turn, the direction in which its label is farthest from other points and labels."""
    sides = _ring(8, 1.0)
    taken = list(points)
    reach = 0.03 * np.ptp(points, axis=0).max()
    chosen = []
    for index, point in enumerate(points):
        others = np.delete(np.array([*taken, (np.inf, np.inf)]), index, axis=0)
        room = np.linalg.norm((point + reach * sides)[:, None] - others, axis=2).min(axis=1)
        chosen.append(sides[room.argmax()])
        taken.append(point + reach * chosen[-1])
    return np.array(chosen)


def draw_map(axes: Axes, drop: AnyDrop | None, links: Array) -> None:
    """APs, surfaces, users and the active `links` (N, K). With no drop, a diagram."""
    if drop is None:
        aps = _ring(len(links), 1.0)
        surfaces = np.empty((0, 2))
        users = _ring(links.shape[1], 0.5)[:, ::-1]
        axes.set(xticks=[], yticks=[], xlabel="given channels: positions unknown")
    else:
        aps, surfaces, users = drop.aps[:, :2], drop.surfaces[:, :2], drop.users[:, :2]
        axes.set(xlabel="x (m)", ylabel="y (m)")
    if isinstance(drop, Walk):  # the traced points, which fill the streets
        axes.scatter(drop.traced[:, 0], drop.traced[:, 1], s=16, marker="s", color=_STREET, linewidths=0, zorder=0)
    lines = [(aps[n], users[k]) for n, k in zip(*np.nonzero(links), strict=True)]
    fade = np.sqrt(_ROOMY_LINKS / max(len(lines), _ROOMY_LINKS))
    axes.add_collection(LineCollection(lines, color="0.55", linewidth=max(fade, 0.6), alpha=max(fade, 0.1), zorder=1))
    everything = np.concatenate([aps, surfaces, users])
    roomy = len(everything) <= _ROOMY_POINTS
    sides = iter(_label_sides(everything))
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    style["path_effects"] = [withStroke(linewidth=2, foreground="white")]
    for label, points, marker, colour in (
        ("AP", aps, "^", _AP),
        ("surface", surfaces, "s", _SURFACE),
        ("user", users, "o", _USER),
    ):
        if len(points):
            axes.scatter(
                points[:, 0], points[:, 1], s=60 if roomy else 25, marker=marker, color=colour, label=label, zorder=2
            )
        for index, (point, side) in enumerate(zip(points, sides, strict=False)):
            if len(points) <= _MOST_LABELS:
                offset = side * (_LABEL_GAP + 2 if roomy else _LABEL_GAP)
                size = "medium" if roomy else "small"
                axes.annotate(str(index), tuple(point), offset, color=colour, size=size, **style)
    axes.margins(0.1, 0.14)
    axes.set_aspect("equal", adjustable="datalim")
    # Under the axes, where it can hide nothing.
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8}
    axes.legend(ncols=3, fontsize="small", frameon=False, handletextpad=0, **place)


def _draw_bars(axes: Axes, values: Array, colour: str, each: str, title: str) -> None:
    axes.bar(np.arange(len(values)), values, color=colour)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=_MOST_LABELS + 1)
    axes.set(xlabel=each, ylabel="bit/s/Hz", xlim=(-0.6, len(values) - 0.4))
    axes.set_title(title, size="medium", loc="left")


def _draw_phases(axes: Axes, phases: Array) -> None:
    axes.set_title("phases" if phases.size else "no surfaces", size="medium", loc="left")
    if not phases.size:
        axes.set_axis_off()
        return
    turns = phases / (2 * np.pi) % 1
    image = axes.imshow(turns, "twilight", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="element", ylabel="surface")
    scale = axes.figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.025, 1)))
    scale.set_ticks([0, 0.5, 1], labels=["0", "π", "2π"])


@rc_context({"font.size": 9, "axes.labelpad": 1, "axes.titlepad": 3})
def draw_frame(frame: Frame) -> Array:
    """An RGB image (480, 960, 3): the map, each user's rate, each AP's backhaul load and the surfaces' phases."""
    figure = Figure(figsize=(9.6, 4.8), dpi=100, layout="constrained")
    info = frame.info
    axes = figure.subplot_mosaic([["map", "rates"], ["map", "load"], ["map", "phases"]])
    draw_map(axes["map"], frame.drop, info["links"])
    rates = f"sum rate {info['sum_rate']:.2f}, lowest {info['min_rate']:.2f} bit/s/Hz"
    axes["map"].set_title(f"step {frame.step}: {rates if frame.step else 'nothing sent yet'}")
    limited = np.flatnonzero(np.isfinite(frame.backhaul))
    _draw_bars(axes["rates"], info["rates"], _USER, "user", "worst-case rate")
    load_title = "backhaul load, and its limit" if len(limited) else "backhaul load"
    _draw_bars(axes["load"], info["backhaul_load"], _AP, "AP", load_title)
    axes["load"].hlines(frame.backhaul[limited], limited - 0.45, limited + 0.45, color="black")
    for name in ("rates", "load"):
        axes[name].margins(y=0.1)
        axes[name].set_ylim(0, None if frame.step or name == "load" else 1)
    _draw_phases(axes["phases"], frame.phases)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
