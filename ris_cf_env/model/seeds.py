"""Env seeds for datasets, training, evaluation and the suite that cannot coincide."""

from ..support.checks import brief, whole

STREAMS = ("dataset", "training", "evaluation", "suite")
MAX_SEED = 2**32 - 1
MAX_INDEX = 2**29 - 1


def episode_seed(stream: str, seed: int, index: int) -> int:
    """The env seed of episode `index` of a run: `stream` is "dataset", "training", "evaluation" or "suite".

    The three numbers are packed into separate bits, not hashed, so different arguments always give different seeds,
    all above 2**61. All but the suite's fit an int64, and the env's SeedSequence makes their draws independent.
    """
    if not isinstance(stream, str) or stream not in STREAMS:  # the closest name to "validation" is the wrong advice
        raise ValueError(
            f"unknown stream {brief(stream)}: choose from {', '.join(STREAMS)}. To validate, use 'training' with a "
            "seed that you do not train on, since compare and bench test on the last two"
        )
    code = 1 + STREAMS.index(stream)
    return code << 61 | whole("seed", seed, 0, MAX_SEED) << 29 | whole("index", index, 0, MAX_INDEX)


def without_stream(env_seed: int) -> int:
    """What an `episode_seed` holds of its seed and index."""
    return env_seed % 2**61
