"""The `ris-oracle` command."""

from .commands import app
from .common import run


def main() -> None:
    run(app, "ris-oracle")
