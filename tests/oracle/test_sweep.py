import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from gymnasium.wrappers import TransformAction

import oracle
from oracle.benchmark.intervals import mean_of
from ris_cf_env import Scenario, episode_seed
from tests.support import ENV_IDS, QUIET, SMALL, SMALL_FLAGS, STORED, random_problem

MINE = """
import numpy as np
from gymnasium.wrappers import TransformAction
from ris_cf_env import Scenario

def act(observation):
    return [1.0, 0.0]

def wrap(env):
    return TransformAction(env, lambda pair: np.tile(pair, 6), None)

def design(problem):
    return np.zeros(6), None

seeds, draw = [act, act], Scenario(num_aps=1, num_ris=1, num_elements=6, num_users=2).sample
"""


@pytest.mark.slow
def test_users_rows_are_those_of_compare_at_each_value(tmp_path, capsys):
    own = {
        "policies": {"_$x^$": [lambda _: np.ones(18), lambda _: np.r_[-np.ones(12), np.ones(6)]]},
        "wrappers": {"_$x^$": lambda env: TransformAction(env, lambda action: np.r_[action[:-1], -1], None)},
        "optimisers": {"mine": lambda _: (np.zeros(6), None)},
        "control": "links",
        "objective": "min_rate",
        "scenario": SMALL,
    }
    found = oracle.sweep("power_dbm", [10, 30], ["fast", "heuristic"], draws=3, out=tmp_path, workers=1, **own)
    report = oracle.compare(ENV_IDS[0], power_dbm=10, episodes=3, steps=1, **own, **QUIET)
    for name in ("heuristic", "_$x^$", "mine"):
        assert np.array_equal(found.rates(name)[0], report.rewards[name][:, 0])
    assert found.means("_$x^$")[0] == pytest.approx(mean_of(report.seed_rewards["_$x^$"][..., 0]))
    seed = episode_seed("evaluation", 0, 2)
    solution = oracle.solve(Scenario(**SMALL).sample(seed), "fast", objective="min_rate")
    assert found.rates("fast")[1, 2] == solution.evaluation.min_rate
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("power_dbm=10"))
    assert all(found.means(name)[0].text() in line for name in found.curves)
    assert ",min_rate," in (tmp_path / "sweep.csv").read_text()
    with pytest.raises(ValueError, match="no 'exact' scores"):
        found.rates("mine", "exact")
    summed = oracle.sweep("power_dbm", [30], ["fast"], draws=3, scenario=SMALL, out=tmp_path, **QUIET)
    assert (summed.rates("fast") > 2 * found.rates("fast")[1]).all()  # not the other objective's chunks


@pytest.mark.parametrize("listed", [True, False])
def test_own_channels_are_swept_and_never_cached(tmp_path, listed):
    for problem in (random_problem(0), random_problem(1)):
        channels = [problem] if listed else lambda _, problem=problem: problem
        arguments = {
            "channels": channels,
            "preset": "blocked",
            "draws": 1 + listed,
            "out": tmp_path if listed else None,
        }
        found = oracle.sweep("power_dbm", [20], ["fast"], **arguments, **QUIET)
        expected = oracle.solve(replace(problem, power=0.1), "fast", seed=episode_seed("evaluation", 0, 0)).value
        assert found.rates("fast").tolist() == [[pytest.approx(expected, rel=1e-3)]]
    with pytest.raises(ValueError, match="centralised"):
        oracle.sweep("power_dbm", [20], ["centralised"], channels=channels)
    with pytest.raises(ValueError, match="cell_radius_m"):
        oracle.sweep("cell_radius_m", [20, 50], channels=channels)


def test_a_scenario_with_its_own_sample_is_refused():
    class Mine(Scenario):
        def sample(self, seed=None):
            return random_problem(0)

    with pytest.raises(ValueError, match=r"channels=scenario\.sample"):
        oracle.sweep("power_dbm", [20], scenario=Mine())


@pytest.mark.slow
def test_the_commands_reach_users_code(cli, tmp_path, monkeypatch):
    (tmp_path / "my_methods.py").write_text(MINE)
    monkeypatch.setattr("sys.path", list(sys.path))
    own = ["--policy=my_methods:seeds", "--wrapper=my_methods:wrap", "--optimiser=my_methods:design"]
    own += ["--json", "--workers=1"]
    played = ["--rival=my_methods:design", "--episodes", 2, "--steps", 1, "--starts", 1]
    out = cli("compare", *own, "--channel-model", "my_methods:draw", *played)[1]
    assert "my_methods:design" in json.loads(out)["settings"]["equal_time"]["curve"]
    rows = json.loads(out)["rows"]
    assert rows["my_methods:seeds"]["seed_rewards"] == [rows["my_methods:design"]["rewards"]] * 2
    out = cli("sweep", "power_dbm", "--values", 30, "--methods", "heuristic", "--draws", 2, *own, *SMALL_FLAGS)[1]
    curves = json.loads(out)["panels"]["sweep"]["curves"]
    assert curves["my_methods:seeds"][0]["bound"] == curves["my_methods:design"][0]["bound"]


@pytest.mark.parametrize(
    ("package", "words", "named"),
    [
        ("oracle", "compare --policy model.zip", "PPO.load('model.zip')"),
        ("agents", "compare model.zip", "--policy mine:model"),
        ("oracle", "compare --policy absent_module:act", "absent_module"),
        ("oracle", "compare --optimiser json:absent", "nothing called absent"),
        ("oracle", "compare --wrapper json:loads", "--wrapper"),
        ("oracle", "sweep power_dbm --values 1 --methods heuristics", "'heuristic'"),
        ("oracle", "sweep power_dbm --values 1 --methods ao --objective min_rate", "ao cannot"),
        ("oracle", "compare --scenario a.toml --scenario b.toml", "--scenario"),
        ("oracle", "bench link", "'links'"),
        ("oracle", "bench links --episodes 100000", "episodes"),
    ],
)
def test_mistakes_in_commands_give_one_line(cli, package, words, named):
    code, out, err = cli(*words.split(), package=package)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert named in err


@pytest.mark.parametrize(
    ("field", "values", "arguments"),
    [
        ("num_elements", [8, 16, 32, 64], {"channels": Scenario().sample}),
        ("num_ris", [1, 2], {"channels": [random_problem(0)]}),
        ("fading_correlation", [0, 0.9], SMALL),
        ("num_pilots", [1, 2], {"knowledge": "pilots", **SMALL}),  # every default method sees the channel
        ("rician_factor", [0, 3], SMALL | {"num_ris": 0, "los_range_m": 0}),
    ],
)
def test_a_value_that_would_draw_a_flat_line_is_refused(field, values, arguments):
    with pytest.raises(ValueError, match=f"{field} has no effect"):
        oracle.sweep(field, values, draws=2, **arguments, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "values", "methods", "arguments"),
    [
        ("num_pilots", [1, 8], ["fast", "lmmse"], {"knowledge": "pilots"}),
        ("fading_correlation", [0.9, 0.5], ["lookahead"], {"switching_cost": 3}),
    ],
)
def test_methods_that_need_the_env_are_those_of_compare(field, values, methods, arguments):
    found = oracle.sweep(field, values, methods, draws=1, **arguments, **SMALL, **QUIET)
    name, steps = methods[-1], 16 if "switching_cost" in arguments else 1
    arguments = arguments | {field: values[1], "episodes": 1, "steps": steps}
    report = oracle.compare(ENV_IDS[0], methods=[name], **arguments, **SMALL, **QUIET)
    assert found.rates(name)[0, 0] != found.rates(name)[1, 0] == pytest.approx(report.rewards[name].mean())
    assert (found.values, found.curves[name].sees) == (values, report.rows[name].sees)


def test_with_feedback_every_curve_plays_whole_episodes():
    mine = {"mine": lambda problem: oracle.solve(problem, "fast", starts=1)}
    found = oracle.sweep("power_dbm", [30], "fast", optimisers=mine, knowledge="feedback", draws=1, **SMALL, **QUIET)
    assert found.rates("fast") == pytest.approx(found.rates("mine"), rel=0.01)


def test_each_point_can_have_a_model_of_its_own():
    models = {count: lambda _, count=count: np.ones(2 * count) for count in (2, 4)}
    arguments = {"policies": {"mine": models}, "draws": 2, "scenario": SMALL, **QUIET}
    found = oracle.sweep("num_elements", [2, 4], [], **arguments)
    alone = oracle.sweep("num_elements", [4], [], **arguments | {"policies": {"mine": models[4]}})
    assert np.array_equal(found.rates("mine")[1:], alone.rates("mine"))
    with pytest.raises(ValueError, match="'mine' is given by value, and has none for 8"):
        oracle.sweep("num_elements", [2, 8], [], **arguments)


@pytest.mark.slow
def test_a_function_is_swept_under_its_name_and_the_files_load_back(tmp_path):
    def doubled(_, evaluation):
        return 2 * evaluation.sum_rate

    doubled.name, doubled.unit = "twice $it_", "50% & more"
    arguments = {"draws": 2, "scenario": SMALL, "out": tmp_path, **QUIET}
    plain = oracle.sweep("backhaul_mbps", [50, np.inf], ["random_phases"], **arguments)
    found = oracle.sweep("backhaul_mbps", [50, np.inf], ["random_phases"], objective=doubled, **arguments)
    assert found.rates("random_phases:fast") == pytest.approx(2 * plain.rates("random_phases"), rel=0.02)
    loaded = oracle.Sweep.load(tmp_path)
    assert (loaded.to_dict(), loaded.values) == (found.to_dict(), [50, np.inf])
    assert (tmp_path / "sweep.tex").read_text() == found.to_latex()
    assert found.to_latex().startswith("% twice $it_ (50% & more): 2 draws")
    assert r" & random\_phases:fast \\" in found.to_latex()


@pytest.mark.parametrize("path", [STORED / "sweep" / "finished.json", STORED.parent / "v3" / "sweep.json"])
def test_a_stored_sweep_opens(path, tmp_path):
    content, found = json.loads(path.read_text()), oracle.Sweep.load(path)
    for name, points in content["panels"]["sweep"]["curves"].items():
        assert [mean.value for mean in found.means(name)] == pytest.approx([point["mean"][0] for point in points])
    del points[0]["bound"]
    (tmp_path / "sweep.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="damaged sweep"):
        oracle.Sweep.load(tmp_path)


def test_a_sweep_of_delay_may_start_at_zero_where_the_estimate_is_the_present_one():
    played = {"fading_correlation": 0.5, "control": "joint", "draws": 2, "workers": 1, "verbose": False, **SMALL}
    swept = oracle.sweep("delay", [0, 1], ["stale", "predict", "fast"], **played)
    for name in ("stale", "predict"):
        assert swept.rates(name)[0] == pytest.approx(swept.rates("fast")[0], rel=0.01)
        assert (swept.rates(name)[1] < 0.95 * swept.rates("fast")[1]).all()
