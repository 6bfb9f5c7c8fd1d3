"""Designs go out, and come in, in the formula of whoever wrote the channels."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.io import loadmat

import oracle
from ris_cf_env import Scenario, episode_seed, evaluate, load_channels
from ris_cf_env.inputs.problem_files import save_problems
from tests.channel_files import save
from tests.support import ROOT, gaussian, literal_amplitudes

IDEAL = ["--set", "direct_error=0", "--set", "cascaded_error=0", "--set", "backhaul_mbps=inf"]
QUICK = ["--method", "fast", "--starts", 1, "--workers", 1]
# One user's row from its own links, as each kind of code writes it. G is (element, antenna), but for columns.
ROWS = {
    "rows": lambda hd, g, hr, theta: hd + hr @ np.diag(theta) @ g,
    "vectors": lambda hd, g, hr, theta: hd.conj() + hr.conj() @ np.diag(theta) @ g,
    "columns": lambda hd, g, hr, theta: (hd + g.T @ np.diag(theta) @ hr).conj(),
    "columns_hermitian": lambda hd, g, hr, theta: (hd + g.conj().T @ np.diag(theta) @ hr).conj(),
}
LINK_AXES = {
    "direct": "draw user ap antenna",
    "ap_ris": "draw element ap antenna",
    "ris_user": "draw user element",
    "cascaded": "draw user element ap antenna",
}


def own_sum_rates(convention, links, theta, w):
    """With the default noise of 1e-11 W."""
    rates = []
    for hd, g, hr, reflection, beams in zip(*links, theta, w, strict=True):
        rows = [ROWS[convention](d.ravel(), g.reshape(len(g), -1), r, reflection) for d, r in zip(hd, hr, strict=True)]
        powers = abs(np.array(rows) @ beams.reshape(len(beams), -1).T) ** 2
        rates.append(np.log2(1 + powers.diagonal() / (powers.sum(1) - powers.diagonal() + 1e-11)).sum())
    return rates


def random_links(rng, draws=2, users=2, elements=5, aps=2, antennas=2):
    shapes = (draws, users, aps, antennas), (draws, elements, aps, antennas), (draws, users, elements)
    return [size * gaussian(rng, *shape) for size, shape in zip((3e-6, 2e-3, 2e-3), shapes, strict=True)]


def write(rng, folder, convention, links):
    """In a random format, with shuffled axes, and any of: parts apart, a cascaded channel, and that over the direct."""
    hd, g, hr = links
    arrays, axes, names = {"direct": hd, "ap_ris": g, "ris_user": hr}, dict(LINK_AXES), {}
    if rng.random() < 0.5:
        factor = hr if convention in ("rows", "columns") else hr.conj()
        arrays = {"direct": hd, "cascaded": np.einsum("tkm,tmna->tkmna", factor, g)}
    if "cascaded" in arrays and rng.random() < 0.5:
        stack = np.moveaxis(np.concatenate([arrays["cascaded"], hd[:, :, None]], 2), 2, 0)
        content = {"H": stack}
        names = {"cascaded": "H[:-1]:element,draw,user,ap,antenna", "direct": f"H[{g.shape[1]}]:draw,user,ap,antenna"}
    else:
        content = {}
        for role, array in arrays.items():
            order = rng.permutation(array.ndim)
            array, listed = array.transpose(order), ",".join(axes[role].split()[at] for at in order)
            parts = {f"{role}_re": array.real, f"{role}_im": array.imag} if rng.random() < 0.3 else {role: array}
            content, names[role] = content | parts, f"{'+'.join(parts)}:{listed}"
    (path,) = save(folder, {f"a{rng.choice(['v6.mat', 'v7.mat', 'v73.mat', '.npz', '.h5'])}": content})
    return [path, *(word for role, text in names.items() for word in (f"--{role.replace('_', '-')}", text))]


@pytest.mark.parametrize("seed", range(32))
def test_saved_designs_get_their_rate_in_the_writers_own_formula(tmp_path, cli, seed):
    rng, convention = np.random.default_rng(seed), list(ROWS)[seed % 4]
    links = random_links(rng, *rng.integers([1, 1, 2, 1, 2], [3, 4, 7, 3, 4]))
    least, out = rng.choice([1, 0.2]), rng.choice(["d.npz", "d.mat"])
    words = [*write(rng, tmp_path, convention, links), "--convention", convention, *IDEAL]
    words += ["--set", f"min_amplitude={least}", "--set", f"phase_bits={rng.choice(['none', 'none', 2])}"]
    code, _, err = cli("solve", *words, *QUICK, "--out", out)
    assert (code, f"read as {convention}: a user hears" in err) == (0, True), err
    saved = np.load(out) if out == "d.npz" else loadmat(out)
    theta = literal_amplitudes(saved["phases"], least) * np.exp(1j * saved["phases"])
    np.testing.assert_allclose(saved["reflection"], theta, atol=1e-12)
    own = own_sum_rates(convention, links, saved["reflection"], saved["precoder"])
    np.testing.assert_allclose(saved["sum_rate"].ravel(), own, rtol=1e-9)
    _, scored, err = cli("score", *words, "--designs", out, "--json")
    assert "were saved with" not in err
    np.testing.assert_allclose(json.loads(scored)["sum_rate"], own, rtol=1e-9)


@pytest.fixture
def own(tmp_path):
    """A user's links and design in one file, with the flags for its links."""
    rng = np.random.default_rng(0)
    links, phases, w = random_links(rng), rng.uniform(0, 6, (2, 5)), 0.2 * gaussian(rng, 2, 2, 2, 2)
    theta = np.exp(1j * phases)
    content = dict(zip(("hd", "G", "hr"), links, strict=True)) | {"phi": phases.T, "W": w.reshape(2, 2, 4).T}
    content |= {"Theta": [np.diag(each) for each in theta], "half": theta / 2, "full": np.ones((5, 5))}
    save(tmp_path, {"v7.mat": content | {"degrees": np.degrees(phases), "loud": 9 * w, "three": np.ones((3, 5))}})
    words = ["v7.mat", "--direct", "hd:draw,user,ap,antenna", "--ap-ris", "G:draw,element,ap,antenna"]
    return [*words, "--ris-user", "hr:draw,user,element"], links, theta, w


W = ["--precoder", "W:ap*antenna,user,draw"]


@pytest.mark.parametrize("convention", ROWS)
@pytest.mark.parametrize("surface", ["--phases phi:element,draw", "--reflection Theta{draw}:element,element"])
def test_score_gives_the_rate_of_the_users_own_code(cli, own, convention, surface):
    words, *design = own
    rate = np.mean(own_sum_rates(convention, *design))
    code, out, err = cli("score", *words, "--convention", convention, *surface.split(), *W)
    assert (code, "warning" in err) == (0, False)
    assert out.startswith(f"nominal sum rate {rate:.6g} bit/s/Hz ({rate * np.log(2):.6g} nats)")
    assert float(out.split()[-2]) < rate


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (W, "either --phases or --reflection"),
        ([*W, "--phases", "half:draw,element"], "give it as --reflection"),
        ([*W, "--phases", "degrees:draw,element"], "warning: phases must be in radians"),
        ([*W, "--phases", "phi:draw,first"], "draw axis has length"),
        ([*W, "--phases", "three:element,first"], "has 3 elements, and the channels have 5"),
        ([*W, "--reflection", "half:draw,element"], "modulus of 0.5"),
        ([*W, "--reflection", "full:element,element"], "not a diagonal matrix"),
        (["--precoder", "loud:draw,user,ap,antenna", "--phases", "phi:element,draw"], "over its power limit"),
        (["--precoder", "W:ap*antenna,user,first", "--phases", "three:draw,element"], "has 3 draws"),
        (["--conjugated"], "convention is columns, but conjugated=True means rows"),
    ],
)
def test_a_design_that_does_not_fit_is_told_why(cli, own, design, message):
    assert message in cli("score", *own[0], "--convention", "columns", *design)[2]


def test_a_design_of_an_earlier_release_is_scored_as_it_stands(cli, own):
    words, links, *_ = own
    cli("solve", *words, "--not-conjugated", *IDEAL, *QUICK, "--out", "new.npz")
    old = {name: array for name, array in np.load("new.npz").items() if name not in ("reflection", "convention")}
    np.savez("old.npz", **old | {"format_version": 1})
    for convention in ("vectors", "columns"):
        _, out, err = cli("score", *words, "--convention", convention, *IDEAL, "--designs", "old.npz", "--json")
        rates = own_sum_rates(convention, links, np.exp(1j * old["phases"]), old["precoder"])
        assert json.loads(out)["sum_rate"] == pytest.approx(rates)
        assert ("were saved with a sum rate" in err) == (convention == "columns")


@pytest.mark.parametrize("sizes", [["num_elements=2"], ["num_ris=0"]])
def test_designs_for_drawn_channels_score_as_saved(cli, sizes):
    words = ["--set", *sizes, "--seed", 3, "--json"]
    solved = json.loads(cli("solve", *words, *QUICK, "--draws", 2)[1])
    scored = json.loads(cli("score", *words, "--designs", "out/designs.npz")[1])
    assert scored["sum_rate"] == pytest.approx(solved["sum_rate"])


def test_a_stored_designs_file_opens(cli):
    """Its one antenna hears (1e-5j + 1e-5 theta)^H w, so 1 W gives an SNR of 40."""
    np.savez("h.npz", hd=[1e-5j], Z=[1e-5 + 0j])
    words = ["h.npz", "--direct", "hd:antenna", "--cascaded", "Z:element", "--convention", "columns", "--json"]
    _, out, _ = cli("score", *words, "--designs", ROOT / "tests" / "data" / "v3" / "designs.npz")
    assert json.loads(out)["nominal_sum_rate"] == pytest.approx([np.log2(41)])


@pytest.mark.filterwarnings("ignore:read as")
def test_the_env_and_the_other_commands_take_a_convention(cli, own):
    words, links, *_ = own
    names = {"ap_ris": "G:draw,element,ap,antenna", "ris_user": "hr:draw,user,element"}
    env = gym.make("RISCellFree-v0", channels={"files": "v7.mat", "convention": "columns_hermitian", **names})
    env.reset(options={"draw": 1})
    wanted = np.einsum("km,mna->kmna", links[2][1], links[1][1].conj())
    np.testing.assert_allclose(env.unwrapped.problem.cascaded, wanted)
    assert cli("dataset", "data", "--channels", *words, "--convention", "columns_hermitian", "--workers", 1)[0] == 0
    np.testing.assert_allclose(load_channels("data/channels.npz")[1].cascaded, wanted)
    with pytest.raises(ValueError, match="these files hold whole Problems"):
        load_channels("data/channels.npz", convention="columns")


NAMES = {"direct": "hd:draw,user,ap,antenna", "ap_ris": "G:draw,element,ap,antenna", "ris_user": "hr:draw,user,element"}


@pytest.mark.parametrize("convention", ROWS)
def test_python_is_told_when_the_precoder_needs_conjugating(tmp_path, own, recwarn, convention):
    load_channels(tmp_path / "v7.mat", convention=convention, **NAMES)
    told = [each for each in recwarn if "the precoder is conj(w)" in str(each.message)]
    assert len(told) == convention.startswith("columns")


def make_dataset(channels, **arguments):
    ideal = {"direct_error": 0, "cascaded_error": 0, "backhaul_mbps": np.inf, "control": "joint"}
    return oracle.make_dataset("data", channels=channels, workers=1, verbose=False, **ideal | arguments)


@pytest.mark.filterwarnings("ignore:read as")
@pytest.mark.parametrize("route", ["command", "dict", "problems"])
def test_the_recipient_of_a_dataset_in_columns_gets_the_stored_reward(cli, own, route):
    words, links, *_ = own
    described = {"files": "v7.mat", "convention": "columns", **NAMES}
    if route == "command":
        cli(
            "dataset",
            "data",
            "--channels",
            *words,
            "--convention",
            "columns",
            *IDEAL,
            "--control",
            "joint",
            "--workers",
            1,
        )
    else:
        make_dataset(described if route == "dict" else load_channels(**described)[:2])

    with pytest.warns(UserWarning, match=r"read as columns.*precoder is conj\(w\)"):
        dataset = oracle.load_dataset("data")
    convention = dataset.manifest["convention"]
    rates = own_sum_rates(convention, links, np.exp(1j * dataset.phases), dataset.precoder.conj())
    assert rates == pytest.approx(dataset.rewards, rel=1e-5)

    design = ["--phases", "phases:draw,element", "--precoder", "precoder:draw,user,ap,antenna"]
    shard = ["--designs", "data/shard-000000000-000000002.npz", *design]
    _, out, _ = cli("score", *words, "--convention", convention, *IDEAL, *shard, "--json")
    assert json.loads(out)["sum_rate"] == pytest.approx(rates)


@pytest.mark.filterwarnings("ignore:read as")
def test_a_resume_adds_a_missing_convention_and_refuses_another(cli, own):
    """Rows and columns give the same Problems, so only the record can tell them apart."""
    described = {"files": "v7.mat", "convention": "columns", **NAMES}
    by_hand = [replace(problem) for problem in load_channels(**described)]
    before = make_dataset(by_hand, episodes=1).manifest
    assert "convention" not in before
    after = make_dataset(described).manifest
    assert (after["convention"], after["fingerprint"]) == ("columns", before["fingerprint"])
    assert make_dataset(by_hand).manifest["convention"] == "columns"
    with pytest.raises(ValueError, match="convention is columns there and rows here"):
        make_dataset(described | {"convention": "rows"})


@pytest.mark.parametrize("source", ["drawn", "named", "problems"])
def test_solve_and_score_keep_an_outage_target(cli, own, source):
    described = {"files": "v7.mat", "convention": "rows", **NAMES}
    problems = load_channels(**described, scenario={"outage": 0.05})
    if source == "drawn":
        words = ["--set", "num_elements=2", "--set", "outage=0.05"]
        problems = [Scenario(num_elements=2, outage=0.05).sample(episode_seed("evaluation", 0, 0))]
    elif source == "named":
        words = [*own[0], "--convention", "rows", "--set", "outage=0.05"]
    else:
        save_problems("whole.npz", problems)
        words = ["whole.npz"]

    assert "at outage 0.05" in cli("solve", *words, *QUICK)[1]
    saved = np.load("out/designs.npz")
    assert saved["outage"] == 0.05
    designs = zip(problems, saved["phases"], saved["precoder"], strict=True)
    rates = [evaluate(*design).sum_rate for design in designs]
    assert saved["sum_rate"] == pytest.approx(rates)
    scoring = ["score", *words, "--designs", "out/designs.npz"]
    assert f"at outage 0.05 and backhaul limits: sum rate {np.mean(rates):.6g}" in cli(*scoring)[1]
    for command in (["solve", *words, *QUICK], scoring):
        code, _, err = cli(*command, "--worst-case", "exact")
        assert code == 2
        assert "outage" in err.splitlines()[-1]
