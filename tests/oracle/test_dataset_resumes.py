"""A dataset belongs to its settings: any other value of any argument is refused, whichever came first."""

import inspect
import shutil
from dataclasses import fields, replace

import pytest

import oracle
from ris_cf_env import Scenario, load_site
from ris_cf_env.envs.settings import Settings
from ris_cf_env.inputs.values import APPLIES
from tests.support import ENV_IDS, STORED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TINY = {"num_aps": 2, "num_antennas": 2, "num_ris": 1, "num_elements": 2, "num_users": 1}


def draw(rng):
    return Scenario(**TINY).sample(rng)


def other_draw(rng):
    return Scenario(**TINY, power_dbm=20).sample(rng)


SOURCES = {
    "drawn": TINY,
    "listed": {"channels": [Scenario(**TINY).sample(seed) for seed in range(2)]},
    "function": {"channels": draw},
}
# Any other number grows by one.
OTHER_VALUES = {
    "direct_error": 0.03,
    "cascaded_error": 0.03,
    "ap_positions_m": [(0, 50), (0, -50)],
    "ris_positions_m": [(10, 0)],
    "user_positions_m": [(0, 10)],
    "phase_bits": 2,
    "fading_correlation": 0.5,
    "min_amplitude": 0.2,
    "outage": 0.05,
    "scenario": {"power_dbm": 20},
    "control": "joint",
    "worst_case": "exact",
    "channels": other_draw,
    "preset": "blocked",
    "observation": "dict",
    "objective": "min_rate",
    "knowledge": "feedback",
    "num_pilots": 2,
    "pilot_length": 2,
    "pilot_power_dbm": 2,
    "env_id": ENV_IDS[1],
    "steps": 2,
    "seed": 1,
    "method": "ao",
    "starts": 2,
    "delay": 1,
    "speed_kmh": 1,
    "block_ms": 1,
    "site": load_site(STORED.parent / "v4" / "site.npz"),
    "task": "fair",
}
ON_A_SITE = ("site", "speed_kmh", "block_ms")
NOT_SETTINGS = {"out", "episodes", "workers", "scheduler", "verbose", "env_arguments", "fields"}
ARGUMENTS = [
    name
    for function in (Settings.parse, oracle.make_dataset)
    for name in inspect.signature(function).parameters
    if name not in NOT_SETTINGS
]
# A preset and a site change only how channels are drawn.
ARGUMENTS_BESIDE_CHANNELS = [name for name in ARGUMENTS if name not in ("preset", *ON_A_SITE)]
CASES = [("drawn", name) for name in (*(field.name for field in fields(Scenario)), *ARGUMENTS)]
CASES += [
    (source, name) for source in ("listed", "function") for name in (*APPLIES, "num_ris", *ARGUMENTS_BESIDE_CHANNELS)
]


def make(folder, arguments, episodes=1):
    return oracle.make_dataset(folder, **{"steps": 1} | arguments, episodes=episodes, workers=1, verbose=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


@pytest.mark.slow
@pytest.mark.parametrize(("source", "name"), CASES)
def test_any_other_setting_is_refused_in_both_directions(tmp_path, source, name):
    usual = SOURCES[source]
    if "pilot" in name:
        usual = usual | {"knowledge": "pilots"}
    if name in ON_A_SITE:
        usual = usual | {"preset": "site"}
    value = OTHER_VALUES[name] if name in OTHER_VALUES else getattr(Scenario(**TINY), name) + 1
    changed = usual | {name: value}
    make(tmp_path / "usual", usual)
    make(tmp_path / "changed", changed)
    for folder, wanted in ((tmp_path / "usual", changed), (tmp_path / "changed", usual)):
        before = contents(folder)
        with pytest.raises(ValueError, match="holds a dataset with other settings"):
            make(folder, wanted)
        assert contents(folder) == before

        orphans = folder.with_name(f"{folder.name} shards")
        shutil.copytree(folder, orphans, ignore=shutil.ignore_patterns("manifest.json"))
        before = contents(orphans)
        with pytest.raises(ValueError, match="belongs to a dataset with other settings"):
            make(orphans, wanted)
        assert contents(orphans) == before


@pytest.mark.parametrize("arguments", [*SOURCES.values(), {"preset": "site", "site": OTHER_VALUES["site"]}])
def test_the_same_settings_adopt_shards_that_have_no_manifest(tmp_path, arguments):
    make(tmp_path, arguments)
    (shard,) = tmp_path.glob("shard-*")
    written = shard.stat().st_mtime_ns
    (tmp_path / "manifest.json").unlink()
    assert len(make(tmp_path, arguments, episodes=2)) == 2
    assert shard.stat().st_mtime_ns == written
    assert oracle.verify_dataset(tmp_path) == []


@pytest.mark.parametrize("name", ["site.npz", "channels.npz"])
def test_a_users_file_is_not_taken_for_a_datasets_copy(tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(ValueError, match="holds other files"):
        make(tmp_path, SOURCES["listed"])


def test_problems_that_differ_only_in_their_outage_target_are_refused(tmp_path):
    bounded = SOURCES["listed"]["channels"]
    gaussian = [replace(problem, outage=0.05) for problem in bounded]
    assert make(tmp_path / "bounded", {"channels": bounded}).manifest["format_version"] == 3
    assert make(tmp_path / "gaussian", {"channels": gaussian}).manifest["format_version"] == 4
    for folder, channels in (("bounded", gaussian), ("gaussian", bounded)):
        with pytest.raises(ValueError, match="outage is"):
            make(tmp_path / folder, {"channels": channels})
