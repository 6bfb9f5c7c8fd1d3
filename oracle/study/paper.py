"""The whole study: the figures, the verdict on each claim, and how those depend on the blockage."""

from ris_cf_env import episode_seed
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import check_writable, write_bytes

from .blockage import make_blockage
from .claims import blockage_table, claims_table  # noqa: TID251
from .figures import FIGURES, FigureOptions, make_figure, make_topology

NAMES = ("2", *FIGURES, "blockage")


def make_figures(name: str, options: FigureOptions) -> None:
    """Write one figure, or "all" of them and claims.md, which has the claims' table and then the blockage's."""
    name = one_of("figure", name.lower().removeprefix("fig"), (*NAMES, "all"))
    one_of("optimiser", options.optimiser, ("fast", "ao"))
    draws = 0 if options.draws is None else whole("draws", options.draws, 1, 10**8)
    episode_seed("evaluation", options.seed, draws)  # refuses a bad seed before any work
    check_writable(options.folder)
    if name in ("2", "all"):
        make_topology(options.folder, options.seed)
    results = {key: make_figure(key, options) for key in FIGURES if name in (key, "all")}
    if name in ("blockage", "all"):
        sensitivity = blockage_table(make_blockage(options))
        write_bytes(options.folder / "blockage.md", sensitivity.encode())
    if name == "all":
        write_bytes(options.folder / "claims.md", f"{claims_table(results)}\n{sensitivity}".encode())
