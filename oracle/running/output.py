"""Tables and plots on disk, in which users' text stays text."""

import csv
import io
import itertools
import math
import re
import textwrap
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
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "~": "&#126;"})
# Widths in inches. Set across a column or a page of IEEEtran, a figure shrinks by a fifth, and its text is 8 pt.
COLUMN_WIDTH = 4.4
PAGE_WIDTH = 8.95
MARKERS = "osD^vPX<>p*h"
LINE_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_LONGEST_LABEL = 44
_LINE_HEIGHT = 0.18  # inches, of a line of a title or a legend
_CHARACTER_WIDTH = 0.075  # likewise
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
_OWN_COLOURS: tuple[str, ...] = (
    POLICY_COLOUR,
    "#117733",
    "#AA4499",
    "#DDAA33",
    "#44AA99",
    "#661100",
    "#EE7799",
    "#6644DD",
    "#99CC44",
)
_OWN_COLOURS += ("#332288", "#882255", "#997700")


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """A method's own colour, and for each other name the next of ours."""
    spare = itertools.cycle(_OWN_COLOURS)
    return {name: COLOURS.get(name) or next(spare) for name in dict.fromkeys(names)}


def line_styles(colours: Iterable[str]) -> list[dict[str, Any]]:
    """For curves of these colours, each with a marker and a line that tell it apart in black and white."""
    styles = zip(colours, itertools.cycle(MARKERS), itertools.cycle(LINE_STYLES))
    return [{"color": colour, "marker": marker, "linestyle": line, "markersize": 5} for colour, marker, line in styles]


def objective_words(name: str) -> str:
    return _OBJECTIVE_WORDS.get(name, name)


def reward_label(objective: Objective, charged: bool = False, unit: str | None = None) -> str:
    """The objective's name and unit. `unit` is for a user's function of which only the name is left."""
    if unit is None:
        unit = objective_unit(objective)
    words = objective_words(objective_name(objective))
    if charged:
        words = words.replace("worst-case ", "") + " less switching charge"
    if unit:
        words += f" ({unit})"
    return printable(words)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def shortened(label: str) -> str:
    """Long names, such as paths, differ at either end."""
    half = _LONGEST_LABEL // 2
    return printable(label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}")


def legend_text(text: str) -> str:
    """Matplotlib reads dollars as mathematics, and leaves a label that starts with "_" out of the legend."""
    shown = printable(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], notes: Sequence[str] = ()) -> None:
    """At its full width, however narrow the terminal: a cut name or number would mislead."""
    console = Console(width=10_000)

    def shown(text: str) -> Text:
        """With an escape for each character that the output's encoding lacks."""
        return Text(printable(text).encode(console.encoding, "backslashreplace").decode(console.encoding))

    table = Table(box=None, pad_edge=False)
    for place, heading in enumerate(header):
        table.add_column(shown(heading), justify="right" if place else "left", no_wrap=True)
    for row in rows:
        table.add_row(*map(shown, row))
    for part in (shown(title), table, *map(shown, notes)):
        console.print(part)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        """A leading quote stops a spreadsheet from running a label as a formula."""
        return "'" + value if isinstance(value, str) and re.match(r"[\t\r]|\s*[=+\-@]", value) else value

    text = io.StringIO()
    csv.writer(text).writerows([header, *([cell(value) for value in row] for row in rows)])
    write_bytes(path, text.getvalue().encode())


def markdown_text(text: str) -> str:
    """Some characters become entities, since MkDocs would show a backslash before them."""
    return re.sub(r"([\\`*\[\]|$]|\b_|_\b)", r"\\\1", printable(text)).translate(_ENTITIES)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |\n"

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    return Figure(figsize=(width, height), layout="constrained")


def legend_below(figure: "Figure", axes: Any) -> None:
    """In as many columns as fit. The figure grows to hold it."""
    handles, labels = axes.get_legend_handles_labels()
    entry_width = 0.6 + 0.85 * _CHARACTER_WIDTH * max(map(len, labels))
    most_columns = max(1, int(figure.get_figwidth() / entry_width))
    lines = math.ceil(len(labels) / most_columns)
    columns = math.ceil(len(labels) / lines)
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small", handlelength=3.5
    )
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * lines)


def save_figure(figure: "Figure", path: PathLike, dpi: int = 130) -> None:
    from matplotlib import rc_context

    kind = str(path).rpartition(".")[2]
    with atomic(path) as file, rc_context({"pdf.fonttype": 42}):  # TrueType: IEEE refuses the default, Type 3
        figure.savefig(file, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None)


def save_pdf_and_png(figure: "Figure", stem: PathLike, title: str) -> None:
    """Only the PNG has the title, since a paper gives the PDF a caption."""
    save_figure(figure, f"{stem}.pdf")
    lines = textwrap.wrap(printable(title), int(figure.get_figwidth() / _CHARACTER_WIDTH))
    figure.suptitle("\n".join(lines), fontsize="medium", parse_math=False)
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * len(lines))
    save_figure(figure, f"{stem}.png", dpi=160)
