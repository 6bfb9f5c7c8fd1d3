"""Tables and plots on disk, in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ris_cf_env.support.files import PathLike, atomic, write_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATE_LABEL = "worst-case sum rate (bit/s/Hz)"
# Okabe and Ito's palette, which colour-blind readers can tell apart, and greys. One colour per method throughout.
COLOURS = {
    "fast": "#0072B2",
    "ao": "#56B4E9",
    "fast_exact": "#332288",
    "s_procedure": "#882255",
    "non_robust": "#E69F00",
    "random_phases": "#888888",
    "no_ris": "#000000",
    "small_cell": "#009E73",
    "centralised": "#CC79A7",
    "heuristic": "#999933",
}
POLICY_COLOUR = "#D55E00"


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        """A leading quote stops a spreadsheet from running a label as a formula."""
        return "'" + value if isinstance(value, str) and re.match(r"[\t\r]|\s*[=+\-@]", value) else value

    text = io.StringIO()
    csv.writer(text).writerows([header, *([cell(value) for value in row] for row in rows)])
    write_bytes(path, text.getvalue().encode())


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return (
            "| "
            + " | ".join(re.sub(r"([\\`*\[\]<>|$&~]|\b_|_\b)", r"\\\1", printable(cell)) for cell in cells)
            + " |\n"
        )

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: "Figure", path: PathLike) -> None:
    kind = str(path).rpartition(".")[2]
    with atomic(path) as file:
        figure.savefig(file, format=kind, dpi=130, metadata={"CreationDate": None} if kind == "pdf" else None)
