"""`ris-oracle figure`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..study.figures import FigureOptions
from ..study.paper import NAMES, make_figures  # noqa: TID251
from . import common as c
from .groups import with_groups


@with_groups(where=c.worker_options)
def figure_command(
    name: Annotated[str, Argument(help=f"One of {', '.join(NAMES)}; or all, which also judges the paper's claims.")],
    quick: Annotated[bool, Option("--quick", help="Very few draws: a preview.")] = False,
    draws: Annotated[int | None, Option(help="Per point. Default: 100, and fewer where convex optimisers run.")] = None,
    seed: c.Seed = 0,
    optimiser: Annotated[str, Option(help="What draws Figs. 4 to 8: fast or ao.")] = "fast",
    out: Annotated[Path, Option(help="Folder for the plots and their numbers.")] = Path("out/figures"),
    where: Any = None,
) -> None:
    """Redraw the paper's figures, for its table and for blocked direct links. The same command resumes."""
    make_figures(name, FigureOptions(out, quick, draws, seed, optimiser, **where))
    print(f"Figures: {out}")
