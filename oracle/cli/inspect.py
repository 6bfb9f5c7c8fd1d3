"""`ris-oracle inspect`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from ris_cf_env.inputs.array_files import open_arrays
from ris_cf_env.inputs.formats.tree import Handle, Other
from ris_cf_env.inputs.listing import Entry, entries, typical_size
from ris_cf_env.inputs.problem_files import holds_problems
from ris_cf_env.inputs.suggestion import suggest

_HEADINGS = ("name", "shape", "type", "typical size")
_CAUTION = """\
The roles and axes are guessed from names and lengths: check each against the code that saved the file.
Give --conjugated instead if the user-side links are rows h^H, and your own --set power_dbm=... and noise_dbm=..."""


def _row(entry: Entry) -> tuple[str, str, str, str]:
    label, node = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in entry.label), entry.nodes[0]
    if isinstance(node, Other):
        return label, "", "", node.what
    sample = entry.sample()
    size = f"= {sample[0]:.6g}" if sample.size == 1 else f"{typical_size(sample):.2g}" if sample.size else ""
    return label, str(node.shape), node.dtype.name, size


def _print_table(rows: list[tuple[str, str, str, str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def inspect_command(
    files: Annotated[list[Path], Argument(help="Channel files: .mat, .npz, .npy, HDF5, .pt or CSV.")],
) -> None:
    """List every array of channel files, and print a command to start from."""
    with Handle() as handle:
        opened, everything = [open_arrays(path, handle) for path in files], []
        for file in opened:
            listed = list(entries(file))
            rows = [_HEADINGS, *map(_row, listed)]
            print(file.path)
            _print_table(rows)
            everything += listed
        whole = all(map(holds_problems, opened))
        variables, normalised = ({}, False) if whole else suggest(everything)
    if not whole and not variables:
        print("\nNo array here looks like a channel.")
        return
    words = ["ris-oracle", "solve", *map(str, files), "--method", "fast"]
    words += [word for role, text in variables.items() for word in (f"--{role.replace('_', '-')}", text)]
    words += ["--not-conjugated"] * (not whole) + ["--normalised"] * normalised
    print(f"\nTo start from:\n{shlex.join(words)}")
    print("These are whole Problems, which need no description." if whole else _CAUTION)
