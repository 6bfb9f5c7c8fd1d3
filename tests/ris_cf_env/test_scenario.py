import json
import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ris_cf_env import Problem, RISCellFreeEnv, Scenario, episode_seed, evaluate, load_channels, load_scenario
from ris_cf_env.inputs.problem_files import save_problems
from ris_cf_env.model.drop import Drop
from ris_cf_env.model.parameters import FIRST_FIELDS
from ris_cf_env.model.plain import plain_scenario
from tests.support import SMALL, STORED, gaussian, literal_sinr, random_problem

LINE = {"ap_positions_m": [(0, 0)], "ris_positions_m": [(30, 40)], "user_positions_m": [(30, 10), (-40, 0)]}


def blocks(count, **fields):
    env = RISCellFreeEnv(control="joint", num_antennas=2, num_elements=3, **LINE, **fields)
    env.reset(seed=0)
    problems = []
    for _ in range(count):
        problems.append(env.problem)
        env.step(np.zeros(env.action_space.shape))
    return np.array([p.direct for p in problems]), np.array([p.cascaded for p in problems])


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.7])
def test_statistics_match_path_loss_rician_factor_and_correlation(correlation):
    direct, cascaded = blocks(6000, direct_blockage_db=(0, 10), fading_correlation=correlation)
    to_ap = np.linalg.norm([[30, 10, 18.5], [40, 0, 18.5]], axis=1)
    to_surface = np.linalg.norm([[0, 30, 3.5], [70, 40, 3.5]], axis=1)
    hops = 1e-6 * (to_surface * np.linalg.norm([30, 40, 15])) ** -2.2
    power = np.mean(np.abs(direct) ** 2, axis=(0, 2, 3))
    assert power == pytest.approx(1e-3 * to_ap**-3.75 * [1, 0.1], rel=0.05, abs=0)
    assert np.mean(np.abs(direct) ** 4, axis=(0, 2, 3)) / power**2 == pytest.approx([2, 2], rel=0.05)  # Rayleigh
    assert np.mean(np.abs(cascaded) ** 2, axis=(0, 2, 3, 4)) == pytest.approx(hops, rel=0.05, abs=0)
    # Each hop has 3/4 of its power in the line of sight, which the second user is too far to have.
    assert np.mean(np.abs(cascaded.mean(axis=0)) ** 2, axis=(1, 2, 3)) / hops == pytest.approx([0.75**2, 0], abs=0.03)
    assert np.mean(direct[1:, 0] * direct[:-1, 0].conj()).real / power[0] == pytest.approx(correlation, abs=0.04)


def test_line_of_sight_has_half_wavelength_steering():
    cascaded = Scenario().replace(rician_factor=1e12, **LINE).sample(0).cascaded[0, :, 0]
    from_ap, to_user = 40 / np.linalg.norm([30, 40, 15]), -30 / np.linalg.norm([0, 30, 3.5])
    assert cascaded[0, 1] / cascaded[0, 0] == pytest.approx(np.exp(1j * np.pi * from_ap), abs=1e-4)
    assert cascaded[1, 0] / cascaded[0, 0] == pytest.approx(np.exp(1j * np.pi * (to_user - from_ap)), abs=1e-4)


def test_a_planar_surface_steers_by_the_path_length_to_each_element():
    scenario = Scenario().replace(rician_factor=1e12, num_elements=12, ris_rows=3, **LINE)
    places, cascaded = scenario.geometry(0), scenario.sample(0).cascaded[0, :, 0, 0]
    wavelength, (row, column) = 1e-5, np.divmod(np.arange(12), 4)
    elements = places.ris_positions_m + wavelength / 2 * np.stack([0 * row, column, row], axis=1)
    paths = sum(np.linalg.norm(elements - end[0], axis=1) for end in (places.ap_positions_m, places.user_positions_m))
    assert cascaded / cascaded[0] == pytest.approx(np.exp(-2j * np.pi * (paths - paths[0]) / wavelength), abs=1e-4)
    with pytest.raises(ValueError, match="ris_rows is 5, which does not divide num_elements = 12"):
        scenario.replace(ris_rows=5)


@pytest.mark.parametrize("surfaces", [0, 2])
def test_geometry_is_that_of_the_same_seeds_problem(surfaces):
    scenario = Scenario(num_users=3, num_ris=surfaces, rician_factor=1e12, los_range_m=np.inf, direct_blockage_db=10)
    drop = scenario.geometry(7)
    aps, ris, users = drop.ap_positions_m, drop.ris_positions_m, drop.user_positions_m
    assert drop.direct_gain == pytest.approx(1e-4 * cdist(users, aps) ** -3.75, rel=1e-12, abs=0)
    assert drop.ris_user_gain == pytest.approx(1e-3 * cdist(users, ris) ** -2.2, rel=1e-12, abs=0)
    assert drop.ap_ris_gain == pytest.approx(1e-3 * cdist(ris, aps) ** -2.2, rel=1e-12, abs=0)
    drawn = np.abs(scenario.sample(7).cascaded[:, ::16, :, 0]) ** 2
    assert drawn == pytest.approx(drop.ris_user_gain[..., None] * drop.ap_ris_gain, rel=1e-4, abs=0)


def test_later_fields_are_stored_only_where_they_matter():
    assert tuple(plain_scenario(Scenario())) == FIRST_FIELDS
    assert plain_scenario(Scenario(ris_rows=2)).keys() - FIRST_FIELDS == {"ris_rows"}


@pytest.mark.parametrize(("losses", "version"), [((1, 1), 1), ((0.2, 1), 2), ((0.2,), 2)])
def test_lossy_elements_are_kept_in_files_and_pickles(tmp_path, losses, version):
    save_problems(path := tmp_path / "p.npz", [random_problem(0, min_amplitude=least) for least in losses])
    assert np.load(path)["format_version"] == version
    assert tuple(pickle.loads(pickle.dumps(problem)).min_amplitude for problem in load_channels(path)) == losses
    assert load_channels(path, scenario={"min_amplitude": 0.5})[0].min_amplitude == 0.5


def test_a_stored_file_of_lossy_problems_opens():
    problems = load_channels(STORED.parent / "v3" / "problems.npz")
    assert [(problem.shape, problem.min_amplitude) for problem in problems] == [((2, 2, 1, 2), 0.2)] * 2


def test_the_reward_and_the_true_channel_feel_lossy_elements():
    env = RISCellFreeEnv(min_amplitude=0.2, direct_blockage_db=30, control="joint", **SMALL)
    env.reset(seed=0)
    action = np.random.default_rng(0).uniform(-1, 1, env.action_space.shape)
    problem, truth, design = env.problem, env.true_channel, env.decode(action)
    _, reward, _, _, info = env.step(action)
    assert problem.min_amplitude == truth.min_amplitude == 0.2
    assert reward == pytest.approx(evaluate(problem, *design).sum_rate)
    assert info["true_sum_rate"] == pytest.approx(np.log2(1 + literal_sinr(truth, *design)).sum())


def test_topology_and_limits_are_the_papers():
    scenario = Scenario(cell_radius_m=20)
    drops = [Drop(scenario, np.random.default_rng(seed)) for seed in range(500)]
    assert drops[0].aps == pytest.approx(np.array([[100, 0, 20], [0, 100, 20], [-100, 0, 20], [0, -100, 20]]), abs=1e-9)
    for name, radius in (("users", 20), ("surfaces", 100)):
        squares = np.array([(getattr(drop, name)[:, :2] ** 2).sum(axis=1) for drop in drops]) / radius**2
        assert squares.max() <= 1
        assert squares.mean() == pytest.approx(0.5, abs=0.02)
    problem = scenario.sample(0)
    assert (problem.power[0], problem.noise[0] * 1e11, problem.backhaul[0]) == pytest.approx((1, 1, 200 / 11))
    assert problem.direct_radius[1] / np.linalg.norm(problem.direct[1]) == pytest.approx(0.02)
    assert problem.cascaded_radius[1] / np.linalg.norm(problem.cascaded[1]) == pytest.approx(0.04)


def test_the_central_base_station_keeps_users_surfaces_and_total_power():
    scenario = Scenario(power_dbm=(30, 30, 20, 20))
    free, central = (Drop(each, np.random.default_rng(3)) for each in (scenario, scenario.centralised()))
    assert np.array_equal(free.users, central.users)
    assert np.array_equal(free.surfaces, central.surfaces)
    problem = central.first_problem()
    assert (problem.shape, problem.power[0], problem.backhaul[0]) == ((4, 64, 1, 16), pytest.approx(2.2), np.inf)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("num_users", value) for value in (0, -1, 2.5, "4", True, np.nan)),
        *(("power_dbm", value) for value in (np.nan, 1000, (30, 30), "high", None)),
        *(("min_amplitude", value) for value in (-0.1, 1.1, (0.2, 0.2))),
        ("ris_rows", 0),
        ("noise_dbm", 1e-11),
        ("backhaul_mbps", -1),
        ("direct_error", -0.1),
        ("weights", 0),
        ("phase_bits", 5),
        ("fading_correlation", 1.5),
        ("bandwidth_mhz", (1, 2)),
        ("user_positions_m", [(0, 0)]),
    ],
)
def test_bad_scenario_values_name_their_field(field, value):
    with pytest.raises(ValueError, match=f"^{field}[^\n]*$"):
        Scenario(**{field: value})


@pytest.mark.parametrize(
    "size", [{"num_aps": 10**6}, {"num_users": 129}, {"num_elements": 10**9}, {"num_users": 128, "num_elements": 16384}]
)
def test_sizes_over_the_limits_are_refused_with_their_memory(size):
    with pytest.raises(ValueError, match=rf"{next(iter(size))}.* over the limit .* [MG]B of memory"):
        Scenario(**size)


@pytest.mark.parametrize(
    ("field", "value", "hint"),
    [
        ("noise", -80, "dBm"),
        ("power", [1, 2, 3], "per AP"),
        ("backhaul", np.nan, "NaN"),
        ("direct", np.ones((3, 2)), "shape"),
        ("direct", np.full((3, 2, 2), 1e200), "units"),
        ("cascaded", np.ones((3, 4, 2, 3)), "shape"),
        ("direct_radius", -1, "from 0"),
    ],
)
def test_bad_problem_fields_are_named(field, value, hint):
    with pytest.raises(ValueError, match=f"^{field}.*{hint}"):
        random_problem(0, **{field: value})


def test_a_problem_is_a_frozen_copy_even_after_pickling():
    direct = np.ones((3, 2, 2), complex)
    problem = random_problem(0, direct=direct)
    direct[:] = 0
    for each in (problem, pickle.loads(pickle.dumps(problem))):
        assert each.direct.all()
        with pytest.raises(ValueError, match="read-only"):
            each.direct[0] = 0
        with pytest.raises(AttributeError):
            each.power = 2


def test_from_links_gives_equation_1():
    rng = np.random.default_rng(0)
    direct, ap_ris, ris_user, phases = (
        gaussian(rng, 3, 2, 4),
        gaussian(rng, 2, 5, 2, 4),
        gaussian(rng, 3, 2, 5),
        rng.normal(size=(2, 5)),
    )
    problem = Problem.from_links(
        direct, ap_ris, ris_user, direct_radius=0, cascaded_radius=0, power=1, noise=1, backhaul=1
    )
    reflected = sum(ris_user[1, s].conj() @ np.diag(np.exp(1j * phases[s])) @ ap_ris[s, :, 1] for s in range(2))
    assert np.exp(1j * phases.ravel()) @ problem.cascaded[1, :, 1] == pytest.approx(reflected)


TOML = "# café\nformat_version = 1\npower_dbm = [30, 20]\nbackhaul_mbps = inf\nap_positions_m = [[0, 0], [50, 0]]\n"
JSON = json.dumps(
    {"power_dbm": [30, 20], "backhaul_mbps": np.inf, "ap_positions_m": [[0, 0], [50, 0]], "phase_bits": None}, indent=1
)


@pytest.mark.parametrize(
    ("name", "text"), [("a.toml", TOML), ("a.json", JSON), ("A.TOML", TOML.upper()), ("A.JSON", JSON.upper())]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_scenario_files_as_windows_saves_them(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / name) == Scenario(
        num_aps=2, power_dbm=(30, 20), backhaul_mbps=np.inf, ap_positions_m=((0, 0), (50, 0))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("num_user = 3", "did you mean 'num_users'"),
        ("power_dbm = [30,", "not a valid scenario file"),
        ('{"num_aps": 2, "NUM_APS": 3}', "num_aps is given twice"),
        ('{"power_dbm": NaN}', "power_dbm must not hold NaN"),
        ('{"num_aps": 2.0, "num_users": 2.5}', "^num_users"),
        ("format_version = 2", "format_version is 2"),
        ("", "empty"),
    ],
)
def test_bad_scenario_files(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_scenario(tmp_path / "a.toml")


def test_seed_streams_never_meet():
    edges = [
        (stream, seed, index)
        for stream in ("dataset", "training", "evaluation")
        for seed in (0, 1, 2**32 - 1)
        for index in (0, 1, 2**29 - 1)
    ]
    seeds = {episode_seed(*edge) for edge in edges}
    assert len(seeds) == len(edges)
    assert max(seeds) < 2**63
    with pytest.raises(ValueError, match="seed"):
        episode_seed("dataset", 2**32, 0)
