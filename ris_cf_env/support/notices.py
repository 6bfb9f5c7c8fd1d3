"""Warnings about input that is allowed, but is probably a mistake."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET = ContextVar("quiet", default=False)
_LIBRARIES = ("ris_cf_env", "oracle", "agents", "gymnasium", "dataclasses", "contextlib")


def warn(message: str) -> None:
    """A UserWarning at the caller's own line, so that Python shows it once however often we meet its cause."""
    if _QUIET.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """No `warn` in here: for building again from values that the user has already been warned of."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
