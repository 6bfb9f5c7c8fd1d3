"""Checking a dataset against its checksums and against the env."""

import numpy as np

from ris_cf_env.support.checks import whole
from ris_cf_env.support.files import PathLike

from .manifest import CHANNELS, Manifest, Shard

_REWARD_TOLERANCE = 1e-3  # relative: `precode` amplifies the rounding differences between processors


def verify_dataset(path: PathLike, *, episodes: int = 8, seed: int = 0) -> list[str]:
    """What is wrong with a dataset, if anything: checks every checksum, and replays `episodes` through the env."""
    manifest, rng = Manifest.read(path), np.random.default_rng(whole("seed", seed, 0))
    states = {shard: manifest.fault(shard) for shard in sorted(manifest.checksums)}
    faults = [fault for fault in states.values() if fault]
    faults += [f"episodes {gap.first} to {gap.stop - 1} are not made yet" for gap in manifest.gaps()]
    recipe = manifest.recipe()
    if recipe.describe().get("channels") != manifest.content.get("channels"):
        return [*faults, f"{manifest.folder / CHANNELS} is damaged: its checksum is wrong"]
    sound: list[tuple[Shard, int]] = [(shard, i) for shard, fault in states.items() if not fault for i in range(*shard)]
    for choice in sorted(rng.permutation(len(sound))[: whole("episodes", episodes, 0)]):
        shard, number = sound[choice]
        arrays = manifest.load(shard)
        env, observation = recipe.episode("dataset", manifest.content["seed"], number).start()
        for step, sample in enumerate(np.flatnonzero(arrays["episode"] == number)):
            same_channel = np.allclose(observation, arrays["observations"][sample], rtol=0, atol=1e-5)
            observation, reward, *_ = env.step(arrays["actions"][sample])
            if not same_channel or not np.isclose(float(reward), arrays["rewards"][sample], rtol=_REWARD_TOLERANCE):
                what = f"reward ({reward:.6g}, not {arrays['rewards'][sample]:.6g})" if same_channel else "observation"
                faults.append(f"{shard.file}: episode {number}, step {step} replays to another {what}")
                break
    return faults
