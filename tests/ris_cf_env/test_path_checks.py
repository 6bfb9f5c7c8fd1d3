"""A site's paths against its positions: slips in converting a tracer's output, made on a part of the shipped site."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ris_cf_env import Paths, load_site
from ris_cf_env.inputs.site_files import shipped_site
from ris_cf_env.model.site import LINKS, PARTS
from ris_cf_env.support.notices import quietly
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def part_of_shipped(points=slice(None, None, 8), aps=slice(None), surfaces=slice(None)):
    site = shipped_site()
    ends = {"direct": (points, aps), "ap_ris": (surfaces, aps), "ris_user": (points, surfaces)}
    links = {link: Paths(*(getattr(getattr(site, link), part)[ends[link]] for part in PARTS)) for link in LINKS}
    return replace(
        site,
        ap_positions_m=site.ap_positions_m[aps],
        ap_normals=site.ap_normals[aps],
        ris_positions_m=site.ris_positions_m[surfaces],
        ris_normals=site.ris_normals[surfaces],
        user_positions_m=site.user_positions_m[points],
        **links,
    )


def with_angles(paths, change):
    """`change` takes and gives an azimuth and an elevation."""
    directions = []
    for x, y, z in (np.moveaxis(each, -1, 0) for each in (paths.departure, paths.arrival)):
        azimuth, elevation = change(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)))
        level = np.cos(elevation)
        directions.append(np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1))
    return Paths(paths.gain, *directions)


def padded_with_0_db(paths):
    gain = paths.gain.copy()
    gain[-1, -1, -1] = 1
    return Paths(gain, paths.departure, paths.arrival)


STRONG, WEAK, ASTRAY = "stronger than free space", "weaker than free space", "does not point along"
SLIPS = {
    "padding of 0 dB": (padded_with_0_db, STRONG),
    "30 dB too much": (lambda p: replace(p, gain=p.gain * 10**1.5), STRONG),
    "power as amplitude": (lambda p: replace(p, gain=p.gain * abs(p.gain)), WEAK),
    "no phase": (lambda p: replace(p, gain=abs(p.gain)), "is real"),
    "30 dB too little": (lambda p: replace(p, gain=p.gain / 10**1.5), WEAK),
    "zenith as elevation": (lambda p: with_angles(p, lambda a, e: (a, np.pi / 2 - e)), ASTRAY),
    "radians as degrees": (lambda p: with_angles(p, lambda a, e: np.radians([a, e])), ASTRAY),
    "azimuth from north": (lambda p: with_angles(p, lambda a, e: (np.pi / 2 - a, e)), ASTRAY),
    "swapped ends": (lambda p: Paths(p.gain, p.arrival, p.departure), ASTRAY),
    "arrival along the travel": (lambda p: replace(p, arrival=-p.arrival), ASTRAY),
}
NEED_NO_LINE_OF_SIGHT = list(SLIPS)[:4]  # the site's direct links have none
CASES = [(slip, link) for slip in SLIPS for link in LINKS if link != "direct" or slip in NEED_NO_LINE_OF_SIGHT]


@pytest.mark.parametrize(("slip", "link"), CASES)
def test_a_slip_in_one_hop_is_named(slip, link):
    site = part_of_shipped(points=slice(None))
    change, words = SLIPS[slip]
    with pytest.warns(UserWarning, match=f"{link}.*{words}|no path of {link}") as said:
        replace(site, **{link: change(getattr(site, link))})
    assert words in str(said[0].message)


def test_a_hop_behind_its_surface_is_named():
    site = part_of_shipped()
    departure = site.ris_user.departure.copy()
    departure[:, 2] *= -1
    with pytest.warns(UserWarning, match="no path of ris_user leaves the front of surface 2"):
        replace(site, ris_user=replace(site.ris_user, departure=departure))


@pytest.mark.parametrize("ap", range(4))
def test_sound_paths_draw_no_warning_with_or_without_a_line_of_sight(ap):
    assert len(part_of_shipped(aps=slice(ap, ap + 1), surfaces=slice(0)).ap_normals) == 1
    site = part_of_shipped(points=slice(ap, None, 4))
    for link, db in (("direct", -40), ("ap_ris", 10), ("ris_user", -10)):  # walls, and antennas' patterns
        paths = getattr(site, link)
        assert replace(site, **{link: replace(paths, gain=paths.gain * 10 ** (db / 20))}) != site


def test_a_point_at_an_aps_own_position_is_passed_over():
    site = part_of_shipped()
    positions = np.concatenate([site.ap_positions_m[:1], site.user_positions_m[1:]])
    assert replace(site, user_positions_m=positions) != site


def test_a_stored_site_with_implausible_paths_opens_with_a_warning_and_its_copies_are_quiet():
    with pytest.warns(UserWarning, match=STRONG):
        site = load_site(ROOT / "tests" / "data" / "v4" / "site.npz")
    assert pickle.loads(pickle.dumps(site)) == site


@pytest.mark.parametrize(("magnitude", "length"), [(1 - 1e-12, 1), (0.5, 1.001 - 1e-12)])
def test_paths_at_a_limit_load_as_they_were_saved(tmp_path, magnitude, length):
    site = part_of_shipped()
    shape = site.direct.gain.shape
    gain = magnitude * np.exp(1j * np.arange(site.direct.gain.size).reshape(shape))
    level = length * np.stack([gain.real, gain.imag, np.zeros(shape)], -1) / magnitude
    with quietly():  # such gains pass free space
        site = replace(site, direct=Paths(gain, level, level))
        site.save(tmp_path / "site.npz")
        assert load_site(tmp_path / "site.npz") == site
