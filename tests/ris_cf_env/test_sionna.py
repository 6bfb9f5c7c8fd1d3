"""Our channels against Sionna RT's own, for explicit arrays and a moving receiver. It skips without Sionna."""

import runpy

import gymnasium as gym
import numpy as np
import pytest

from ris_cf_env import Site
from tests.sites import EXACT, SITE, array_points, how_to_blocks, users_of
from tests.support import ROOT

rt = pytest.importorskip("sionna.rt")

OPTIONS = {"max_depth": 2, "diffraction": False, "refraction": False, "samples_per_src": 100_000}
AP, AP_NORMAL = [120.0, -10.0, 12.0], [-1.0, 0.4, 0.0]
SURFACE, SURFACE_NORMAL = [-40.0, 25.0, 8.0], [1.0, -0.7, 0.0]
POINT = [30.0, -5.0, 1.5]
BOXES = [((-300, -300, -1), (300, 300, 0)), ((-200, 40, 0), (200, 50, 40)), ((-200, -50, 0), (200, -30, 40))]


def element_pattern(**_):
    import drjit as dr
    import mitsuba as mi

    def field(zenith, azimuth):
        return mi.Complex2f(dr.sqrt(dr.pi * dr.maximum(dr.sin(zenith) * dr.cos(azimuth), 0)), 0)

    return rt.antenna_pattern.PolarizedAntennaPattern(v_pattern=field, polarization="V")


def array(rows, columns, pattern):
    """Sionna's array, and the order that lists its antennas as ours are."""
    planar = rt.PlanarArray(num_rows=rows, num_cols=columns, pattern=pattern, polarization="V")
    theirs = np.array(planar.normalized_positions).T
    ours = array_points([1, 0, 0], rows, columns)
    return planar, np.linalg.norm(ours[:, None] - theirs, axis=2).argmin(axis=1)


def sionnas_link(scene, sender, receiver, moved=(0, 0, 0)):
    """(receiver's antennas, sender's), each traced by itself, after one second at the velocity `moved`."""
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    orders = []
    for kind, side, (position, normal, *shape) in ((rt.Receiver, "rx", receiver), (rt.Transmitter, "tx", sender)):
        planar, order = array(*shape)
        setattr(scene, f"{side}_array", planar)
        orders.append(order)
        scene.add(kind(side, position=position, orientation=[float(np.arctan2(normal[1], normal[0])), 0, 0]))
    scene.get("rx").velocity = [float(part) for part in moved]
    paths = rt.PathSolver(deterministic=True)(scene, synthetic_array=False, **OPTIONS)
    gains, _ = paths.cir(sampling_frequency=1, num_time_steps=2, normalize_delays=False, out_type="numpy")
    return gains[0, :, 0, :, :, 1].sum(axis=-1)[np.ix_(*orders)]


def test_channels_match_sionnas_own():
    script = runpy.run_path(str(ROOT / "examples" / "trace_site.py"))
    scene = script["concrete_scene"](BOXES)
    links = {"direct": (AP, POINT), "ap_ris": (AP, SURFACE), "ris_user": (SURFACE, POINT)}
    paths = {name: script["trace"](scene, [a], [b], count=32, **OPTIONS) for name, (a, b) in links.items()}
    assert all(4 < np.count_nonzero(each.gain) < 32 for each in paths.values())  # none was dropped
    places = {"ap_positions_m": [AP], "ris_positions_m": [SURFACE], "user_positions_m": [POINT]}
    site = Site(carrier_ghz=3.5, ap_normals=[AP_NORMAL], ris_normals=[SURFACE_NORMAL], **places, **paths)
    env = gym.make(SITE, site=site, num_users=1, num_antennas=4, num_elements=6, ris_rows=2, **EXACT)
    env.reset(seed=0)

    rt.register_antenna_pattern("element", element_pattern)
    ap = AP, AP_NORMAL, 1, 4, "iso"
    surface = SURFACE, SURFACE_NORMAL, 2, 3, "element"
    user = POINT, [1, 0, 0], 1, 1, "iso"
    incoming = sionnas_link(scene, ap, surface)
    for _ in range(3):
        moved = users_of(env)[1][0] - POINT
        problem = env.unwrapped.problem
        direct = sionnas_link(scene, ap, user, moved)[0]
        cascaded = sionnas_link(scene, surface, user, moved).T * incoming
        for ours, theirs in ((problem.direct[0, 0].conj(), direct), (problem.cascaded[0, :, 0], cascaded)):
            assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)
        env.step(np.ones(12))


def test_a_points_paths_do_not_depend_on_the_other_points():
    script = runpy.run_path(str(ROOT / "examples" / "trace_site.py"))
    scene = script["quarter"]()
    points = script["street_points"]()[100:116]
    options = {"count": 200, "samples_per_src": 50_000}
    together = script["trace"](scene, [(50, -62, 8)], points, **options).gain
    alone = [script["trace"](scene, [(50, -62, 8)], [point], **options).gain[0] for point in points]
    np.testing.assert_array_equal(np.count_nonzero(together, axis=2), np.count_nonzero(alone, axis=2))
    np.testing.assert_allclose(together, alone, rtol=1e-5)


def test_the_how_tos_recipe_gives_a_site_that_plays(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    names = {"Site": Site}
    exec(next(code for code, _ in how_to_blocks() if "sionna" in code), names)
    env = gym.make(SITE, site=names["site"], num_users=1)
    env.reset(seed=0)
    assert env.unwrapped.problem.cascaded.any()
    assert env.step(np.ones(256))[1] > 5
