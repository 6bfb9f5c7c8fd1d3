"""The whole study: the figures, the verdict on each claim, and how those depend on the blockage."""

from pathlib import Path

from ris_cf_env import episode_seed
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import PathLike, check_writable, write_bytes

from .blockage import make_blockage
from .claims import blockage_table, claims_table
from .figures import FIGURES, FigureOptions, make_figure, make_topology

NAMES = ("2", *FIGURES, "blockage")


def make_figures(
    name: str,
    out: PathLike,
    *,
    quick: bool,
    draws: int | None,
    seed: int,
    optimiser: str,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Write one figure, or "all" of them and claims.md, which has the claims' table and then the blockage's."""
    name = one_of("figure", name.lower().removeprefix("fig"), (*NAMES, "all"))
    one_of("optimiser", optimiser, ("fast", "ao"))
    if draws is not None:
        whole("draws", draws, 1, 10**8)
    episode_seed("evaluation", seed, draws or 0)  # refuses a bad seed before any work
    check_writable(out)
    options = FigureOptions(Path(out), quick, draws, seed, optimiser, workers, scheduler)
    if name in ("2", "all"):
        make_topology(options.folder, seed)
    results = {key: make_figure(key, options) for key in FIGURES if name in (key, "all")}
    if name in ("blockage", "all"):
        sensitivity = blockage_table(make_blockage(options))
        write_bytes(options.folder / "blockage.md", sensitivity.encode())
    if name == "all":
        write_bytes(options.folder / "claims.md", f"{claims_table(results)}\n{sensitivity}".encode())
