"""Stored phases and precoders: users' own, named as channels are, or a file that `ris-oracle solve` saved."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..model.portable import amplitudes
from ..model.problem import Problem
from ..support.arrays import Array
from ..support.files import PathLike, check_version
from ..support.notices import warn
from .array_files import ArrayFile, open_arrays
from .assembly import ArrayPlan, plan_arrays
from .formats.tree import Handle, Stored
from .listing import listing_on_error
from .notation import parse_variable
from .partial_reads import warn_of_partial_reads

FORMAT_VERSION = 2  # adds reflection and convention; the precoder is for that convention's formula
_SAVED = {"phases": "phases:draw,element", "precoder": "precoder:draw,user,ap,antenna"}
_ROLES = ({"precoder"}, {"precoder", "phases"}, {"precoder", "reflection"})
_MODULUS_TOLERANCE = 1e-3  # for coefficients that were printed with four decimals
_MOST_RADIANS = 8 * np.pi


class StoredDesigns(NamedTuple):
    """Draws come first. An array with one draw serves every draw, unless `draws` is set."""

    phases: Array
    precoder: Array
    draws: int | None  # None if no array has an axis of draws
    claimed: Array | None  # the sum rates that `solve` saved beside them
    from_dataset: bool  # a dataset's precoder is a Problem's, whatever the convention


def holds_designs(file: ArrayFile) -> bool:
    return {"format", "sum_rate", *_SAVED} <= set(file.variables)


def _is_shard(file: ArrayFile) -> bool:
    return {"fingerprint", "episode_seeds", "sum_rate", *_SAVED} <= set(file.variables)


def _numbers(file: ArrayFile, name: str) -> Array:
    node = file.variables[name]() if name in file.variables else None
    if not isinstance(node, Stored) or 0 in node.shape:
        raise ValueError(f"{file.path}: {name} is missing, or holds no numbers")
    return node.read(node.shape).ravel()


def _radians(plan: ArrayPlan) -> Array:
    phases = plan.read()
    if np.iscomplex(phases).any():
        raise ValueError(f"phases must be in radians, and {plan.name} is complex: give it as --reflection")
    if (largest := np.abs(phases).max(initial=0)) > _MOST_RADIANS:
        warn(f"phases must be in radians, and {plan.name} reaches {largest:.0f}, which looks like degrees")
    return phases.real.astype(float)


def _phases_of_reflection(plan: ArrayPlan, min_amplitude: float) -> Array:
    reflection = plan.read().astype(complex)
    sides = [length for name, length in plan.parts[0][0].axes if name == "element"]
    if len(sides) > 1:
        diagonal = np.eye(sides[0], dtype=bool).ravel()
        if sides != [sides[0]] * 2 or reflection[..., ~diagonal].any():
            raise ValueError(f"reflection has the element axis twice, and {plan.name} is not a diagonal matrix")
        reflection = reflection[..., diagonal]
    phases = np.angle(reflection)
    wanted = amplitudes(phases.ravel(), min_amplitude)
    for at in np.flatnonzero(abs(abs(reflection.ravel()) - wanted) > _MODULUS_TOLERANCE):
        raise ValueError(
            f"reflection: {plan.name} has a modulus of {abs(reflection.flat[at]):.4g}, where an element at that phase "
            f"reflects {wanted[at]:.4g}. Check min_amplitude, and give angles as --phases"
        )
    return phases


def read_designs(paths: Sequence[PathLike], names: Mapping[str, str], problem: Problem) -> StoredDesigns:
    """`names` has NAME:AXES for the precoder, and for phases or reflection. A file that `solve` saved needs none."""
    users, elements, aps, antennas = problem.shape
    with Handle() as handle:
        files = [open_arrays(path, handle) for path in paths]
        claimed = None
        if not names and files and all(map(holds_designs, files)):
            for file in files:
                check_version(file.path, _numbers(file, "format_version")[0].item(), FORMAT_VERSION)
            names = _SAVED if elements else {"precoder": _SAVED["precoder"]}
            claimed = np.concatenate([_numbers(file, "sum_rate") for file in files])
        with listing_on_error(files):
            if set(names) not in _ROLES or (elements and len(names) < 2):
                raise ValueError(
                    "name the design as NAME:AXES with --precoder, and for a surface either --phases or --reflection; "
                    "or give a file that solve saved as --designs"
                )
            variables = {role: parse_variable(role, text) for role, text in names.items()}
            plans, lengths = plan_arrays(files, variables, {"user": users, "ap": aps, "antenna": antennas}, "draw")
        warn_of_partial_reads(files, plans)
        phases = np.empty((1, 0))
        for plan in plans:
            if plan.role == "precoder":
                precoder = plan.read().astype(complex)
                from_dataset = all(_is_shard(file) for grid in plan.grids for file in grid.files)
            else:
                phases = _radians(plan) if plan.role == "phases" else _phases_of_reflection(plan, problem.min_amplitude)
    if phases[0].size != elements:
        hint = "" if phases[0].size else ": for a design of no_ris, give the direct channel alone"
        raise ValueError(f"the design has {phases[0].size} elements, and the channels have {elements}{hint}")
    draws = lengths["draw"] if any("draw" in plan.named for plan in plans) or lengths["draw"] > 1 else None
    return StoredDesigns(phases.reshape(len(phases), elements), precoder, draws, claimed, from_dataset)
