"""What each agent sees by itself.

An AP sees the channels that start at its antennas. A surface sees those through its elements, the direct ones, and its
own last phases. Both see the limits and the radii. The rest is cut away before anything is scaled, so none of it leaks.
"""

import numpy as np

from ..kernels.channels.coding import observe
from ..kernels.types import Batch
from ..model.scenario import Scenario
from ..support.arrays import Array
from ..support.checks import one_of
from .full import Layout
from .observer import HEADER

KINDS = ("ris", "ap")


def agent_counts(scenario: Scenario) -> dict[str, int]:
    """How many there are of each kind. A surface with no elements has nothing to decide."""
    return {"ris": scenario.num_ris if scenario.num_elements else 0, "ap": scenario.num_aps}


def local_layout(scenario: Scenario, kind: str) -> Layout:
    surfaces = agent_counts(scenario)["ris"]
    return Layout(*scenario.shape, scenario.switching_cost > 0, kind, surfaces, scenario.min_amplitude < 1)


def _visible(batch: Batch, previous: Array, kind: str, count: int) -> tuple[Batch, Array]:
    """A batch with an entry for each problem and agent, which holds only that agent's channels; and its phases."""
    size, users, elements, width = batch.cascaded.shape
    shared = {name: array.repeat(count, axis=0) for name, array in batch._asdict().items() if name != "cascaded"}
    if kind == "ris":
        elements //= count
        cascaded = batch.cascaded.reshape(size, users, count, elements, width).swapaxes(1, 2)
    else:
        width //= count
        direct = batch.direct.reshape(size, users, count, width).swapaxes(1, 2)
        shared["direct"] = direct.copy().reshape(size * count, users, width)
        cascaded = batch.cascaded.reshape(size, users, elements, count, width).transpose(0, 3, 1, 2, 4)
        previous = np.zeros((size, count * elements))
    visible = Batch(cascaded=cascaded.copy().reshape(size * count, users, elements, width), **shared)
    return visible, np.array(previous, float, order="C").reshape(size * count, elements)


def local_observations(batch: Batch, scenario: Scenario, previous: Array, kind: str) -> Array:
    """The flat views (B, L or N, size) of every surface ("ris") or AP ("ap"), after the phases `previous` (B, E)."""
    count = agent_counts(scenario)[one_of("kind", kind, KINDS)]
    if not count:
        raise ValueError('kind "ris" has no agents: the scenario has no elements')
    layout = local_layout(scenario, kind)
    visible, previous = _visible(batch, previous, kind, count)
    header, *parts, _ = layout.sizes
    body = sum(parts)
    # The kernel writes an ordinary observation of the visible part, always with room for its phases.
    plain = np.empty((len(previous), HEADER + sum(parts[:-1]) + 2 * previous.shape[1]), np.float32)
    observe(visible, scenario.phase_bits or 0, scenario.switching_cost, previous, plain)
    views: Array = np.empty((len(previous), layout.ends[-1]), np.float32)
    views[:, :HEADER] = plain[:, :HEADER]
    views[:, header : header + body] = plain[:, HEADER : HEADER + body]
    if layout.lossy:
        views[:, -1] = scenario.min_amplitude
    views = views.reshape(-1, count, views.shape[1])
    layout.write_sizes(views)
    views[..., HEADER + 1 : header] = np.eye(count, header - HEADER - 1, layout.surfaces if kind == "ap" else 0)
    return views
