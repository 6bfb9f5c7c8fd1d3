"""Where a run computes: its device, its precision and its threads."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import torch
from threadpoolctl import threadpool_limits

from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.machine import usable_cores

from ..networks.spec import NetworkSpec

_PRECISIONS = {"double": torch.float64, "single": torch.float32}


def checked_device(name: str, spec: NetworkSpec, algorithm: str) -> torch.device:
    solves = algorithm == "direct" if spec.is_module else spec.has_gradient
    if solves and str(name).partition(":")[0] == "mps":
        raise ValueError(f"device {name} cannot solve the complex systems of network {spec.name}: use cpu")
    try:
        probe = torch.zeros(1, device=name)
        probe.cpu()  # the device "meta" makes tensors, but holds no numbers
    except (RuntimeError, AssertionError, ImportError):
        raise ValueError(f"device {name!r} is not available: try cpu") from None
    return probe.device


def checked_dtype(precision: str | None) -> torch.dtype:
    return _PRECISIONS[one_of("precision", "double" if precision is None else precision, _PRECISIONS)]


class Threads(NamedTuple):
    """Those of torch and BLAS spin while they wait, which ruins a busy machine. The envs' threads sleep."""

    algebra: int
    envs: int

    @classmethod
    def choose(cls, given: int | None) -> "Threads":
        if given is not None:
            count = whole("threads", given, 1)
            return cls(count, count)
        variable = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # it may list nested levels
        if variable.isdecimal() and int(variable) > 0:
            count = min(int(variable), usable_cores())
            return cls(count, count)
        return cls(1, usable_cores())

    @contextmanager
    def limiting_algebra(self) -> Iterator[None]:
        before = torch.get_num_threads()
        try:
            with threadpool_limits(self.algebra, user_api="blas"):
                torch.set_num_threads(self.algebra)
                yield
        finally:
            torch.set_num_threads(before)
