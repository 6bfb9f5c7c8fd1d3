import re
import shlex

import numpy as np
import pytest

from tests.channel_cases import CASES, HD, deep_mimo
from tests.channel_files import save
from tests.sites import random_site

CFR = HD.astype(np.complex64).transpose(1, 2, 3, 0)[:, None, ..., None] * np.array([1, 2], np.float32)


def quadriga(numbers, paths=1):
    """`numbers` (user, ap) are the channels' own."""
    content = {"ChannelDims": np.array([*numbers.shape, 1, 1]), "Order": numbers.T.ravel()}
    for (k, n), number in np.ndenumerate(numbers):
        snapshots = np.repeat(HD[:, k, n, None, :, None], paths, 1)
        content[f"channel_{number}"] = {
            f"Snap_{t}": {"coeff_re": h.real, "coeff_im": h.imag} for t, h in enumerate(snapshots)
        }
    return {"a.h5": content}


def command_for(cli, paths):
    code, out, _ = cli("inspect", *paths)
    assert code == 0
    return next((shlex.split(line)[1:] for line in out.splitlines() if line.startswith("ris-oracle")), None)


@pytest.mark.parametrize(
    ("files", "wanted"),
    [
        ({"a.npz": {"h": CFR}}, HD),
        ({"cfr.npy": np.stack([CFR.real, CFR.imag])}, HD),
        (quadriga(np.arange(1, 7).reshape(3, 2)), HD[:, :3]),
        (quadriga(np.arange(1, 7).reshape(2, 3).T), HD[:, :3]),
    ],
)
def test_a_known_layout_gets_a_command_that_reads_it_rightly(tmp_path, cli, monkeypatch, files, wanted):
    read = []

    def stop(problems, *_, **__):
        read.extend(problem.direct.conj() for problem in problems)
        raise RuntimeError("read")

    monkeypatch.setattr("oracle.cli.solve.solve_many", stop)
    assert "warning" not in cli(*command_for(cli, save(tmp_path, files)))[2]
    np.testing.assert_allclose(read, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("files", "variable"),
    [
        (CASES["struct v73.mat"].files, "ch.Hd:<3>,<11>,<2>,<4>"),
        (CASES["per user"].files, "h{<11>}:<3>,<2>,<4>"),
        (CASES["cells v7.mat"].files, "Hd{<3>}:<11>,<2>,<4>"),
        (CASES["a number inside"].files, "h{<2>}_d:<3>,<11>,<2>,<4>"),
        (CASES["parts"].files, "H_re+H_im:<3>,<11>,<2>,<4>"),
        (CASES["table"].files, "table:<11>,<4>"),
        ({"a.npz": {"Z": CFR}}, "Z:<11>,first,<2>,<4>,<3>,<2>"),
        ({"a.npz": {"h": CFR.transpose(2, 3, 0, 1, 4, 5)}}, "h:<2>,<4>,<11>,first,<3>,<2>"),  # an uplink
        (quadriga(np.array([[1], [2]])), "channel_{<2>}.Snap_{<3>}.coeff_re+channel_{<2>}.Snap_{<3>}.coeff_im"),
    ],
)
def test_any_other_layout_gets_a_template_that_cannot_run(tmp_path, cli, files, variable):
    words = command_for(cli, save(tmp_path, files))
    (text,) = (word for word in words if word.startswith(variable))
    assert cli(*words)[0] == 2
    code, _, err = cli(*words[:2], "--convention", "rows", "--direct", text)
    assert (code, "unknown direct axis '<" in err) == (2, True)


def test_several_paths_get_no_command(tmp_path, cli):
    assert command_for(cli, save(tmp_path, quadriga(np.arange(1, 5).reshape(2, 2), paths=3))) is None


def test_deep_mimos_command_asks_for_the_noise_that_gives_the_rate_of_the_whole_band(tmp_path, cli):
    stations = [{"user": [{"channel": HD[:2, 0, n].T[None] / np.sqrt(512)}]} for n in range(2)]
    words = command_for(cli, save(tmp_path, {"v7.mat": {"data": stations}}))
    assert cli(*words)[0] == 2
    filled = [re.sub("<.*>", str(-80 - 10 * np.log10(512)), word) for word in words]
    assert cli(*filled, "--set", "direct_error=0", "--set", "backhaul_mbps=inf")[0] == 0
    rate = np.log2(1 + np.linalg.norm(HD[0, 0], axis=1).sum() ** 2 / 1e-11)  # each AP sends 1 W, matched
    assert np.load("out/designs.npz")["sum_rate"] == pytest.approx([rate], rel=1e-4)


def test_deep_mimos_other_layouts_are_not_read_as_its_usual_one(tmp_path, cli):
    first_version = [{"user": [{"channel": HD[:, 0, 0].T}]}]
    assert command_for(cli, save(tmp_path, {"v7.mat": {"data": first_version}}))[7].endswith("channel:<4>,<3>")
    time_domain = [{"user": [{"channel": HD[:, 0, 0].T[None], "ToA": np.array([1e-7, 2e-7, 3e-7])}]}]
    assert command_for(cli, save(tmp_path, {"v7.mat": {"data": time_domain}})) is None


PATHS = "12.5 6.1e-08 -58.2 201.5 14.25 21.5 -14.25\n-77.5 9.4e-08 -66.1 140.75 -20.5 33.5 -20.5\n"


@pytest.mark.parametrize(
    "files",
    [
        {"a.txt": PATHS},
        {"a.txt": f"{PATHS}<ue>\n{PATHS}"},
        {"a.csv": "path,power_db,delay_ns,AoD_az,AoA_az\n1,-80.5,61.5,21.5,201.5\n2,-91.5,94.5,33.5,140.5\n"},
        {"a.npz": {"a": HD, "theta_t": HD.real, "phi_t": HD.imag}},
    ],
)
def test_a_list_of_paths_is_sent_to_the_page_on_sites(tmp_path, cli, files):
    code, out, _ = cli("inspect", *save(tmp_path, files))
    assert (code, "docs/how-to/own-site.md" in out) == (0, True)


def test_a_list_of_paths_is_not_solved_as_channels(tmp_path, cli):
    code, _, err = cli("solve", *save(tmp_path, {"a.txt": PATHS}), "--conjugated", "--direct", "a:user,antenna")
    assert (code, "a list of propagation paths" in err) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        "AoA 30, AoD 20\n1.5e-6,2e-6,3.5e-6,1e-6\n2e-6,1e-6,5e-6,3e-6\n",
        "user,h1,h2,h3\n8,1.5e-6,2e-6,7e-6\n9,2e-6,1e-6,5e-6\n",
        "12.5,-31.5,8.25,0.5\n-7.5,22.5,9.75,1.5\n",
    ],
)
def test_a_table_of_real_channels_is_no_list_of_paths(tmp_path, cli, text):
    assert command_for(cli, save(tmp_path, {"a.csv": text}))


def test_a_site_is_known(cli):
    random_site().save("site.npz")
    assert "--site" in cli("inspect", "site.npz")[1]


def test_inspect_lists_nested_arrays_with_shape_type_and_size(tmp_path, cli):
    content = {"data": deep_mimo(), "mixed": [np.full((2, 3), -5, np.int16), {"noise": 1e-9}]}
    rows = [" ".join(line.split()) for line in cli("inspect", *save(tmp_path, {"v7.mat": content}))[1].splitlines()]
    assert rows[2:6] == [
        f"data{{1x2 cells}}.user{{1x11 cells}}.channel (1, 4, 3) complex128 {np.median(abs(HD)):.2g}",
        "data{1x2 cells}.user{1x11 cells}.note text",
        "mixed{1} (2, 3) int16 5",
        "mixed{2}.noise (1, 1) float64 = 1e-09",
    ]
