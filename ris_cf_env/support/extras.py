"""What to tell a user who lacks an optional library."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata

_NO_CUDA = " (on Linux, first install torch with --index-url and PyTorch's CPU index, or it brings gigabytes of CUDA)"


def install_hint(extra: str) -> str:
    """A command that adds an extra. It names the libraries, as a wheel or git URL leaves no folder to install from."""
    wanted = []
    with suppress(metadata.PackageNotFoundError):
        for requirement in metadata.requires("ris-cf-env") or []:
            library, _, marker = requirement.partition(";")
            if re.search(rf"extra == ['\"]{extra}['\"]", marker):
                wanted.append(library.strip())
    # With no metadata, the code is running straight from a clone.
    return "pip install " + " ".join(f'"{each}"' for each in wanted or [f".[{extra}]"])


@contextmanager
def needs_extra(extra: str, what: str) -> Iterator[None]:
    """Wrap the imports of `what`: a missing library becomes one line that says how to install it."""
    try:
        yield
    except ModuleNotFoundError as error:
        missing = (error.name or "a library").partition(".")[0]
        advice = install_hint(extra)
        if extra == "agents":
            advice += _NO_CUDA
        raise ImportError(f"{what} needs {missing}, of the {extra} extra: run {advice}") from None
