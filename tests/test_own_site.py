"""The code of the how-to "My own site". Its recipe for Sionna runs in test_sionna.py."""

import gymnasium as gym
import numpy as np
import pytest

from tests.sites import EXACT, SITE, how_to_blocks, users_of
from tests.support import SHARED, needs_shared


def test_the_page_shows_what_its_code_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = [(code, shown) for code, shown in how_to_blocks() if "sionna" not in code]
    exec("".join(code for code, _ in blocks), {})
    assert capsys.readouterr().out == "".join(shown for _, shown in blocks) != ""


def listed(name, link):
    """Each path's amplitude, and its directions at the receiver and at the sender, straight from the text."""
    text = (SHARED / "outside" / "wisecom2024" / name).read_text()
    for line in text.split("<ue>")[link].strip().splitlines():
        phase, _, dbm, *degrees = map(float, line.split())
        a, b, c, d = np.radians(degrees)
        arrival = np.array([np.cos(a) * np.cos(b), np.sin(a) * np.cos(b), np.sin(b)])
        departure = np.array([np.cos(c) * np.cos(d), np.sin(c) * np.cos(d), np.sin(d)])
        yield np.sqrt(10 ** (dbm / 10) / 1000) * np.exp(1j * np.pi * phase / 180), arrival, departure


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The names that the page defines."""
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(code for code, _ in how_to_blocks() if "sionna" not in code), names)
    return names


def test_listed_links_keep_their_own_paths_however_many(page, tmp_path):
    counts = [7, 0, 13]
    links = [f"90 1e-7 {10 - 20 * link} 0 0 90 0\n" * count for link, count in enumerate(counts)]
    (tmp_path / "paths.txt").write_text("<ue>\n".join(links))
    paths = page["listed_paths"]("paths.txt")
    assert paths.gain.sum(axis=(1, 2)) == pytest.approx([0.7j, 0, 0.013j], rel=1e-5)
    assert paths.departure[2, 0, 12] == pytest.approx([0, 1, 0])


@needs_shared
@pytest.mark.filterwarnings("error::UserWarning")
def test_one_users_rate_in_the_factory_is_the_literal_one(page):
    site = page["factory"](SHARED / "outside" / "wisecom2024")
    sizes = {"num_users": 1, "num_antennas": 2, "num_elements": 256, "ris_rows": 1}
    env = gym.make(SITE, site=site, direct_blockage_db=50, backhaul_mbps=np.inf, block_ms=1, **sizes, **EXACT)
    along_x = np.arange(256) - 127.5  # the elements, in half wavelengths
    along_y = np.array([0.5, -0.5])  # the antennas
    for seed in range(3):
        env.reset(seed=seed)
        (point,), (position,) = users_of(env)
        moved = (position - site.user_positions_m[point]) / (0.299792458 / 60)
        direct = np.zeros(2, complex)
        for gain, arrival, departure in listed("Info_BM.txt", point):
            direct += 10**-2.5 * gain * np.exp(1j * np.pi * (2 * arrival @ moved + along_y * departure[1]))
        incoming = np.zeros((256, 2), complex)
        for gain, arrival, departure in listed("Info_BR.txt", 0):
            turns = along_x[:, None] * arrival[0] + along_y * departure[1]
            incoming += gain * np.sqrt(np.pi * max(-arrival[1], 0)) * np.exp(1j * np.pi * turns)
        outgoing = np.zeros(256, complex)
        for gain, arrival, departure in listed("Info_RM.txt", point):
            turns = 2 * arrival @ moved + along_x * departure[0]
            outgoing += gain * np.sqrt(np.pi * max(-departure[1], 0)) * np.exp(1j * np.pi * turns)
        phases = np.angle(direct[0]) - np.angle(outgoing * incoming[:, 0])
        row = direct + (outgoing * np.exp(1j * phases)) @ incoming
        rate = np.log2(1 + 10 ** ((10 + 94) / 10) * np.linalg.norm(row) ** 2)
        assert env.step(env.unwrapped.encode(phases))[1] == pytest.approx(rate, rel=1e-4)
        assert np.linalg.norm(row) > 2 * np.linalg.norm(direct)
