"""Refuse channels that cannot fit in memory, before any is read."""

import math
import os
from contextlib import suppress
from pathlib import Path

from ..support.checks import check_size

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_BYTES_PER_PROBLEM = 3000  # beside its channels
_WORKING_COPIES = 4  # of one draw, while its Problem is made


def memory_limit() -> float:
    """The most that this process may hold, in bytes: the machine's memory, its container's, or `ulimit`'s."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, ImportError):  # Windows has neither
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_room(what: str, draws: int, shape: tuple[int, int, int, int], stored_bytes: int) -> None:
    """`draws` Problems of `shape` (K, E, N, Nt), made from arrays of `stored_bytes`, must be within the limits."""
    users, elements, aps, antennas = shape
    try:
        check_size(users, aps, antennas, elements)
    except ValueError as error:
        raise ValueError(f"{what}: {error}") from None
    channel = 16 * users * (elements + 1) * aps * antennas
    need = stored_bytes + draws * (channel + _BYTES_PER_PROBLEM) + _WORKING_COPIES * channel
    if need > (limit := memory_limit()):
        raise ValueError(
            f"{what}: {draws:,} draws need about {need / 1e9:,.1f} GB of memory, over the limit of "
            f"{limit / 1e9:,.1f} GB here. Save fewer draws in a file, or drop an axis with first"
        )
