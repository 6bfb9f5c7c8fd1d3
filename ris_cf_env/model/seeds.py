"""Env seeds for datasets, training, evaluation and the suite that cannot coincide."""

from ..support.checks import one_of, whole

STREAMS = ("dataset", "training", "evaluation", "suite")
MAX_SEED = 2**32 - 1
MAX_INDEX = 2**29 - 1


def episode_seed(stream: str, seed: int, index: int) -> int:
    """The env seed of episode `index` of a run: `stream` is "dataset", "training", "evaluation" or "suite".

    The three numbers are packed into separate bits, not hashed, so different arguments always give different seeds,
    all above 2**61. All but the suite's fit an int64, and the env's SeedSequence makes their draws independent.
    """
    code = 1 + STREAMS.index(one_of("stream", stream, STREAMS))
    return code << 61 | whole("seed", seed, 0, MAX_SEED) << 29 | whole("index", index, 0, MAX_INDEX)


def without_stream(env_seed: int) -> int:
    """What an `episode_seed` holds of its seed and index."""
    return env_seed % 2**61
