"""`ris-oracle inspect`."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument

from ris_cf_env.inputs.array_files import ArrayFile, open_arrays
from ris_cf_env.inputs.conventions import CONVENTIONS
from ris_cf_env.inputs.designs import holds_designs
from ris_cf_env.inputs.formats.tree import BUILD_A_SITE, DIRECTION_NAME, PATH_LIST, Handle, Other
from ris_cf_env.inputs.listing import ListedArray, entries, typical_size
from ris_cf_env.inputs.notation import AXES
from ris_cf_env.inputs.problem_files import holds_problems
from ris_cf_env.inputs.site_files import holds_site
from ris_cf_env.inputs.suggestion import UNITS, recognise, templates

_HEADINGS = ("name", "shape", "type", "typical size")
_LINKS = {"direct": "hd", "ap_ris": "G", "ris_user": "hr", "cascaded": "Z, in place of G and hr"}


def _row(entry: ListedArray) -> tuple[str, str, str, str]:
    label = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in entry.label)
    node = entry.nodes[0]
    if isinstance(node, Other):
        return label, "", "", node.what
    sample = entry.sample()
    size = ""
    if sample.size == 1:
        size = f"= {sample[0]:.6g}"
    elif sample.size > 1:
        size = f"{typical_size(sample):.2g}"
    return label, str(node.shape), node.dtype.name, size


def _print_table(rows: Sequence[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _print_template(solve: list[str], variables: list[str]) -> None:
    print("The file does not say what its axes are. Fill in this template from the code that saved it:")
    links = [word for text in variables for word in ("--LINK", text)]
    print(shlex.join([*solve, "--convention", "<name>", *links]))
    print("\nDelete what is not a link, and add any link that is missing.")
    print("Put a flag in place of each --LINK, and an axis in place of each <length>:")
    _print_table([(f"--{role.replace('_', '-')}", what, ", ".join(AXES[role])) for role, what in _LINKS.items()])
    print("An axis may also be part (real and imaginary), first (keep its first entry), or stacked, as in ap*antenna.")
    print("The convention says what a user hears of a beam w:")
    _print_table([(name, each.formula, f"or {each.cascaded_formula}") for name, each in CONVENTIONS.items()])
    print(UNITS)


def _print_advice(files: list[ArrayFile], listed: list[ListedArray]) -> None:
    solve = ["ris-oracle", "solve", *(str(file.path) for file in files), "--method", "fast"]
    if all(map(holds_problems, files)):
        print(f"These are whole Problems, which need no description:\n{shlex.join(solve)}")
    elif all(map(holds_designs, files)):
        print("These are designs that solve saved. To score them, give the file to ris-oracle score as --designs.")
    elif all(map(holds_site, files)):
        print("This is a site. To play it, give the file as --site, with --env RISCellFreeSite-v0.")
    elif any(entry.nodes[0] is PATH_LIST for entry in listed):
        print(f"No command reads a list of paths: {BUILD_A_SITE}.")
    elif suggestion := recognise(files, listed):
        print(suggestion.remark)
        if suggestion.words:
            print(shlex.join(solve + suggestion.words))
            print(suggestion.units)
    elif variables := templates(listed):
        if any(DIRECTION_NAME.search(entry.name) for entry in listed):
            print(f"Some names here are those of paths' directions. If the file holds no channels, {BUILD_A_SITE}.\n")
        _print_template(solve, variables)
    else:
        print("No array here looks like a channel.")


def inspect_command(
    files: Annotated[list[Path], Argument(help="Channel files: .mat, .npz, .npy, HDF5, .pt or CSV.")],
) -> None:
    """List every array of channel files, and print a command for a known layout, or else a template."""
    with Handle() as handle:
        opened = [open_arrays(path, handle) for path in files]
        everything = []
        for file in opened:
            listed = list(entries(file))
            rows = [_HEADINGS, *map(_row, listed)]
            print(file.path)
            _print_table(rows)
            everything += listed
        print()
        _print_advice(opened, everything)
