"""Trace the shipped site, an invented city quarter, with Sionna RT: python examples/trace_site.py quarter.npz

It needs `pip install sionna-rt`. `trace` serves any other scene too.

Sionna misses some paths when it traces many receivers at once, so each is traced by itself. That takes seconds a point.
The shipped site was traced 50 points at a time, so about 4% of its direct links differ from a retrace by over 1 dB.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from sionna import rt

from ris_cf_env import Paths, Site

CARRIER_GHZ = 3.5
PATHS_A_LINK = 12
SOLVER = {"max_depth": 4, "diffraction": True, "refraction": False, "samples_per_src": 200_000}


def unit_vectors(zenith, azimuth):
    zenith, azimuth = np.array(zenith), np.array(azimuth)
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1)


def solve(scene, senders, receivers, **options):
    """Every path's gain (receivers, senders, P), departure and arrival, between single isotropic antennas."""
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add([rt.Transmitter(f"tx{i}", position=point) for i, point in enumerate(np.array(senders, float).tolist())])
    scene.add([rt.Receiver(f"rx{i}", position=point) for i, point in enumerate(np.array(receivers, float).tolist())])
    paths = rt.PathSolver(deterministic=True)(scene, **options)
    gain, _ = paths.cir(normalize_delays=False, out_type="numpy")  # normalised delays would lose the phases
    return gain[:, 0, :, 0, :, 0], unit_vectors(paths.theta_t, paths.phi_t), unit_vectors(paths.theta_r, paths.phi_r)


def strongest(gain, departure, arrival, count, weight=1.0):
    """The `count` paths of each link with the most power times `weight`, and the share of that which they hold."""
    power = np.abs(gain) ** 2 * weight
    padding = [(0, 0), (0, 0), (0, max(count - gain.shape[-1], 0))]
    gain = np.pad(np.where(power > 0, gain, 0), padding)
    power = np.pad(power, padding)
    order = np.argsort(-power, axis=-1, kind="stable")[..., :count]
    kept = [np.take_along_axis(gain, order, 2)]
    for directions in (departure, arrival):
        kept.append(np.take_along_axis(np.pad(directions, [*padding, (0, 0)]), order[..., None], 2))
    total = power.sum(-1)
    return kept, np.take_along_axis(power, order, 2).sum(-1)[total > 0] / total[total > 0]


def trace(scene, senders, receivers, *, sender_normals=None, receiver_normals=None, count=PATHS_A_LINK, **options):
    """The strongest Paths (receivers, senders, count). Give the normals of surfaces, which are deaf behind."""
    parts, shares = [], []
    for index, receiver in enumerate(receivers):
        gain, departure, arrival = solve(scene, senders, [receiver], **SOLVER | options)
        weight = 1.0
        if sender_normals is not None:
            weight = np.einsum("rspx,sx->rsp", departure, sender_normals).clip(0)
        if receiver_normals is not None:
            weight = (arrival @ receiver_normals[index]).clip(0)
        kept, share = strongest(gain, departure, arrival, count, weight)
        parts.append(kept)
        shares.extend(share)
    print(f"{len(shares)} links have a path, and keep {np.mean(shares or [1]):.1%} of their power on average")
    return Paths(*map(np.concatenate, zip(*parts, strict=True)))


def box(low, high):
    """A box as the text of an OBJ file."""
    corners = [(x, y, z) for x in (low[0], high[0]) for y in (low[1], high[1]) for z in (low[2], high[2])]
    sides = [(1, 2, 4, 3), (5, 7, 8, 6), (1, 5, 6, 2), (3, 4, 8, 7), (1, 3, 7, 5), (2, 6, 8, 4)]
    lines = [f"v {x} {y} {z}" for x, y, z in corners]
    for a, b, c, d in sides:
        lines += [f"f {a} {b} {c}", f"f {a} {c} {d}"]
    return "\n".join(lines) + "\n"


def concrete_scene(boxes, carrier_ghz=CARRIER_GHZ):
    """A scene of boxes, each given by its lowest and its highest corner."""
    scene = rt.load_scene()
    concrete = rt.ITURadioMaterial("concrete", "concrete", thickness=0.3)
    with tempfile.TemporaryDirectory() as folder:
        objects = []
        for index, (low, high) in enumerate(boxes):
            file = Path(folder, f"{index}.obj")
            file.write_text(box(low, high))
            objects.append(rt.SceneObject(fname=str(file), name=f"box{index}", radio_material=concrete))
        scene.edit(add=objects)
    scene.frequency = carrier_ghz * 1e9
    return scene


def quarter():
    """The ground, and five by five blocks on a 40 m grid. Each is 24 to 26 m wide and 15 to 30 m high."""
    rng = np.random.default_rng(0)
    boxes = [((-150, -150, -1), (150, 150, 0))]
    for x in range(-80, 81, 40):
        for y in range(-80, 81, 40):
            half_x, half_y = rng.uniform(12, 13, 2)
            boxes.append(((x - half_x, y - half_y, 0), (x + half_x, y + half_y, rng.uniform(15, 30))))
    return concrete_scene(boxes)


def four_ways(x, y, z):
    """A vector, and the same a quarter, a half and three quarters of a turn on."""
    return np.array([(x, y, z), (-y, x, z), (-x, -y, z), (y, -x, z)], float)


def street_points():
    """Every 2 m in the four inner streets, at the height of a hand."""
    grid = range(-40, 41, 2)
    return np.array([(x, y, 1.5) for x in grid for y in grid if abs(abs(x) - 20) <= 6 or abs(abs(y) - 20) <= 6])


def main(file):
    scene = quarter()
    # The APs stand round a corner from the inner streets, to leave holes in the coverage. A surface is at each corner.
    aps = four_ways(50, -62, 8)
    surfaces = four_ways(20, -64, 6)
    normals = four_ways(1, 1, 0) / np.sqrt(2)
    points = street_points()
    site = Site(
        carrier_ghz=CARRIER_GHZ,
        ap_positions_m=aps,
        ap_normals=four_ways(-1, 0, 0),
        ris_positions_m=surfaces,
        ris_normals=normals,
        user_positions_m=points,
        direct=trace(scene, aps, points),
        ap_ris=trace(scene, aps, surfaces, receiver_normals=normals),
        ris_user=trace(scene, surfaces, points, sender_normals=normals),
    )
    site.save(file)
    print(site, site.digest)


if __name__ == "__main__":
    main(sys.argv[1])
