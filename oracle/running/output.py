"""Tables and plots on disk, in which users' text stays text."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ris_cf_env.model.objectives import Objective, objective_name, objective_unit
from ris_cf_env.support.files import PathLike, atomic, write_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATE_LABEL = "worst-case sum rate (bit/s/Hz)"
_OBJECTIVE_WORDS = {
    "sum_rate": "worst-case sum rate",
    "min_rate": "lowest worst-case rate",
    "energy_efficiency": "energy efficiency",
}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}
# Okabe and Ito's palette, which colour-blind readers can tell apart, and greys. One colour per method throughout.
COLOURS = {
    "fast": "#0072B2",
    "ao": "#56B4E9",
    "fast_exact": "#332288",
    "s_procedure": "#882255",
    "non_robust": "#E69F00",
    "random_phases": "#888888",
    "random_phases:fast": "#555555",
    "random_action": "#AAAAAA",
    "hold_phases": "#A69580",
    "lookahead": "#332288",
    "lookahead_action": "#9990C4",
    "lmmse": "#56B4E9",
    "bayes": "#882255",
    "ideal_surface": "#E69F00",
    "best_known": "#222222",
    "best_known_action": "#BBBBBB",
    "fast_action": "#8FB8DE",
    "no_ris": "#000000",
    "small_cell": "#009E73",
    "centralised": "#CC79A7",
    "heuristic": "#999933",
}
POLICY_COLOUR = "#D55E00"
_OWN_COLOURS = (POLICY_COLOUR, "#117733", "#AA4499", "#DDAA33", "#44AA99", "#661100", "#EE7799", "#6644DD", "#99CC44")


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """A method's own colour, and for each other name the next of ours."""
    spare = itertools.cycle(_OWN_COLOURS)
    return {name: COLOURS.get(name) or next(spare) for name in dict.fromkeys(names)}


def reward_label(objective: Objective, charged: bool = False, unit: str | None = None) -> str:
    """The objective's name and unit. `unit` is for a user's function of which only the name is left."""
    name = objective_name(objective)
    if unit is None:
        unit = objective_unit(objective)
    words = _OBJECTIVE_WORDS.get(name, name)
    if charged:
        words = words.replace("worst-case ", "") + " less switching charge"
    if unit:
        words += f" ({unit})"
    return printable(words)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def legend_text(text: str) -> str:
    """Matplotlib reads dollars as mathematics, and leaves a label that starts with "_" out of the legend."""
    shown = printable(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], notes: Sequence[str] = ()) -> None:
    """At its full width, however narrow the terminal: a cut name or number would mislead."""
    table = Table(box=None, pad_edge=False)
    for place, heading in enumerate(header):
        table.add_column(Text(printable(heading)), justify="right" if place else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=10_000)
    for part in (Text(printable(title)), table, *(Text(printable(note)) for note in notes)):
        console.print(part)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        """A leading quote stops a spreadsheet from running a label as a formula."""
        return "'" + value if isinstance(value, str) and re.match(r"[\t\r]|\s*[=+\-@]", value) else value

    text = io.StringIO()
    csv.writer(text).writerows([header, *([cell(value) for value in row] for row in rows)])
    write_bytes(path, text.getvalue().encode())


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (re.sub(r"([\\`*\[\]<>|$&~]|\b_|_\b)", r"\\\1", printable(cell)) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))


def latex_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], notes: Sequence[str] = ()) -> str:
    """A `tabular` with the rules of booktabs. The title and the notes are comments above it, for a caption."""

    def line(cells: Sequence[str]) -> str:
        escaped = ("".join(_LATEX.get(character, character) for character in printable(cell)) for cell in cells)
        return " & ".join(re.sub(r"^-(?=\d)", "$-$", cell) for cell in escaped) + r" \\"

    lines = [f"% {printable(text)}" for text in (title, *notes)]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\toprule", line(header), r"\midrule"]
    return "\n".join([*lines, *map(line, rows), r"\bottomrule", r"\end{tabular}", ""])


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: "Figure", path: PathLike) -> None:
    kind = str(path).rpartition(".")[2]
    with atomic(path) as file:
        figure.savefig(file, format=kind, dpi=130, metadata={"CreationDate": None} if kind == "pdf" else None)
