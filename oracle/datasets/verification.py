"""Checking a dataset against its checksums and against the env."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import evaluate
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import PathLike

from ..benchmark.verification import Verdict
from .manifest import CHANNELS, FIRST_RELEASE, Manifest, Shard
from .shards import ARRAYS, episode_rows


class _Tolerance(NamedTuple):
    observation: float  # absolute; the others are relative
    design: float
    reward: float
    unsteady_reward: float  # in phase control, once the design is found right


# By a shard's format version. The arithmetic of version 1 varied in its last bits, which `precode` can amplify into
# another choice of links.
_TOLERANCES = {1: _Tolerance(1e-5, 1e-5, 1e-3, 0.1), 2: _Tolerance(1e-6, 1e-9, 1e-9, 0.0)}


def _replay(manifest: Manifest, shard: Shard, number: int, tally: Counter[str]) -> str | None:
    """The first step at which the env disagrees with an episode's arrays, if any."""
    arrays = manifest.open(shard).read([*ARRAYS, "format_version"])
    tolerance = _TOLERANCES[1 if arrays.pop("format_version") == 1 else 2]
    stored = episode_rows(arrays, number - shard.first, manifest.content["steps"])
    env, observation = manifest.episode(shard, number).start()
    core: Any = env.unwrapped
    for step, action in enumerate(stored["actions"]):
        if not np.allclose(as_flat(observation), stored["observations"][step], rtol=0, atol=tolerance.observation):
            return f"step {step} replays to another observation"
        phases = stored["phases"][step]
        claimed = stored["sum_rate"][step]
        kept = stored["rewards"][step]
        try:
            rate = evaluate(core.problem, phases, stored["precoder"][step], core.worst_case, core.objective).sum_rate
            played = core.decode(action)[0]
        except ValueError as error:
            return f"step {step} holds an impossible design or action: {error}"
        if not np.isclose(rate, claimed, rtol=tolerance.design, atol=1e-12):
            return f"step {step} holds a design with another sum rate ({rate:.10g}, not {claimed:.10g})"
        if not np.allclose(np.cos(played - phases), 1, rtol=0, atol=1e-9):
            return f"step {step} holds an action with other phases than its design"
        observation, reward, *_ = env.step(action)
        tally["rewards"] += 1
        if not np.isclose(float(reward), kept, rtol=tolerance.reward, atol=1e-12):
            excused = core.control == "phases" and abs(reward - kept) <= tolerance.unsteady_reward * rate
            if not excused:
                return f"step {step} replays to another reward ({reward:.10g}, not {kept:.10g})"
            tally["by design"] += 1
    if not np.allclose(as_flat(observation), stored["final_observations"], rtol=0, atol=tolerance.observation):
        return "its end replays to another observation"
    return None


def check_dataset(path: PathLike, episodes: int, seed: int) -> Verdict:
    manifest = Manifest.read(path)
    rng = np.random.default_rng(whole("seed", seed, 0))
    states = {shard: manifest.fault(shard) for shard in sorted(manifest.entries)}
    faults = [fault for fault in states.values() if fault]
    faults += [f"episodes {gap.first} to {gap.stop - 1} are not made yet" for gap in manifest.gaps()]
    try:
        recipe = manifest.shared_recipe
    except ValueError as error:
        if "site" not in manifest.content["env_arguments"]:
            raise
        return Verdict([*faults, str(error)], [])
    if recipe and recipe.stored.channels != manifest.content.get("channels"):
        return Verdict([*faults, f"{manifest.folder / CHANNELS} is damaged: its checksum is wrong"], [])
    sound = [(shard, number) for shard, number in manifest.stored_episodes() if not states[shard]]
    tally = Counter[str]()
    for choice in sorted(rng.permutation(len(sound))[: whole("episodes", episodes, 0)]):
        shard, number = sound[choice]
        if fault := _replay(manifest, shard, number, tally):
            faults.append(f"{shard.file}: episode {number}, {fault}")
    notes = []
    if len(manifest.releases) > 1:
        notes.append(f"its shards come from the oracles of releases {' and '.join(manifest.releases)}")
    if tally["by design"]:
        notes.append(
            f"{tally['by design']} of {tally['rewards']} rewards, made by release {FIRST_RELEASE} with other rounding, "
            "do not replay to 1e-3; those samples were checked by their stored designs, which are right"
        )
    return Verdict(faults, [f"{path}: {note}" for note in notes])


def verify_dataset(path: PathLike, *, episodes: int = 8, seed: int = 0) -> list[str]:
    """What is wrong with a dataset, if anything: checks every checksum, and replays `episodes` through the env.

    A sample from release 0.1.0 whose reward does not replay is checked by its design, and a line on stderr says so.
    """
    return check_dataset(path, episodes, seed).announce()
