"""Users' own channels, as Problems."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..model.drop import limits
from ..model.problem import LIMITS, RADII, Problem
from ..model.scenario import Scenario
from ..support.arrays import Array
from ..support.checks import brief, one_of, whole
from ..support.files import PathLike
from ..support.notices import quietly
from .array_files import ArrayFile, open_arrays
from .assembly import plan_arrays
from .conventions import CONVENTIONS, FORMULAS, choose_convention, note_convention, noted_convention
from .formats.tree import Handle
from .listing import listing_on_error
from .memory import check_room
from .notation import AXES, COUNTS, parse_variable
from .partial_reads import warn_of_files, warn_of_partial_reads
from .problem_files import holds_problems, read_problems
from .problem_files import save_problems as save_problems
from .review import review, say_convention
from .scenario_files import ScenarioLike, scenario_values
from .values import APPLIES, check_applies, scenario_of, with_values

Channels = PathLike | Sequence[PathLike] | Mapping[str, Any] | Problem | Sequence[Problem]
JOINS = ("draw", *COUNTS)
_SURFACE_ROLES: tuple[set[str], ...] = (set(), {"cascaded"}, {"ap_ris", "ris_user"})


@dataclass(frozen=True)
class KeptChannels:
    """Channels as they were given or read. An env makes its Problems again from these, and never from the files."""

    problems: Callable[[Mapping[str, Any]], list[Problem]]  # under the given scenario values
    bare: bool  # whether they are arrays, which take everything else from the scenario


def _problems(
    arrays: dict[str, Array], lengths: dict[str, int], convention: str, scale: Array | None
) -> Iterator[Problem]:
    """One at a time, so that only the finished Problems pile up. `scale` (K,) multiplies each user's channels."""
    users, aps, antennas = lengths["user"], lengths["ap"], lengths["antenna"]
    blank: dict[str, Any] = dict.fromkeys((*RADII, *LIMITS), 1.0)
    for draw in range(lengths["draw"]):
        links = {"direct": np.zeros((users, aps, antennas), complex)}
        for role, array in arrays.items():
            link = array[draw % len(array)].astype(complex)
            link = link.conj() if role in CONVENTIONS[convention].conjugated_links else link
            links[role] = link if scale is None or role == "ap_ris" else (link.T * scale).T
        if "ap_ris" in links:
            yield Problem.from_links(**links, **blank)
        else:
            shape = users, lengths["surface"] * lengths["element"], aps, antennas
            yield Problem(links["direct"], links.get("cascaded", np.empty(0)).reshape(shape), **blank)


def _shape(lengths: dict[str, int]) -> tuple[int, int, int, int]:
    return lengths["user"], lengths["surface"] * lengths["element"], lengths["ap"], lengths["antenna"]


def _from_arrays(
    arrays: dict[str, Array], lengths: dict[str, int], stated: str | None, normalised: bool, values: Mapping[str, Any]
) -> list[Problem]:
    scenario = scenario_of(_shape(lengths), values)
    scale = np.sqrt(limits(scenario)["noise"]) if normalised else None
    every = {name: getattr(Scenario, name) for name in APPLIES} | dict(values)
    problems = with_values(_problems(arrays, lengths, stated or "vectors", scale), every)
    note_convention(problems, stated)
    return problems


def _named(
    files: list[ArrayFile],
    names: dict[str, str],
    convention: str | None,
    join: str,
    normalised: bool,
    values: dict[str, Any],
) -> tuple[list[Problem], KeptChannels]:
    counts = {axis: whole(field, values[field], 0) for axis, field in COUNTS.items() if field in values}
    with listing_on_error(files):
        if not names or set(names) - {"direct"} not in _SURFACE_ROLES:
            raise ValueError(
                "name the variables and their axes, as in NAME:antenna,user,draw: direct, and for a surface either "
                "cascaded, or ap_ris and ris_user"
            )
        variables = {role: parse_variable(role, text) for role, text in names.items()}
        plans, lengths = plan_arrays(files, variables, counts, join)
        if convention is None and set(names) != {"cascaded"}:
            raise ValueError(
                f"convention must say what a user hears of a beam w in your code: {FORMULAS}. Or else "
                "conjugated must say true for rows, or false for vectors"
            )
    shape = _shape(lengths)
    source = f"{plans[0].grids[0].files[0].path} ({', '.join(plan.name for plan in plans)})"
    check_room(source, lengths["draw"], shape, sum(plan.stored_bytes for plan in plans))
    with quietly():  # refuse bad values before the arrays are read
        scenario_of(shape, values)
    warn_of_files(files, plans)
    halves = warn_of_partial_reads(files, plans)
    try:
        arrays = {plan.role: plan.read() for plan in plans}
        kept = KeptChannels(partial(_from_arrays, arrays, lengths, convention, normalised), bare=True)
        problems = kept.problems(values)
        say_convention(convention or "vectors", names)
        review(problems, arrays, values, halves)
    except MemoryError:
        raise ValueError(f"{source}: too large for the memory that is left") from None
    return problems, kept


def load_channels(
    files: PathLike | Sequence[PathLike],
    *,
    direct: str | None = None,
    cascaded: str | None = None,
    ap_ris: str | None = None,
    ris_user: str | None = None,
    conjugated: bool | None = None,
    join: str = "draw",
    normalised: bool = False,
    scenario: ScenarioLike = None,
    convention: str | None = None,
) -> list[Problem]:
    """Problems from .mat, .npz, .npy, HDF5, .pt or CSV files, one per draw.

    Name each variable and its axes, as in `direct="ch.Hd{draw}:ap*antenna,user"` (see docs/own-data.md): `direct`,
    unless there is no such link, and for a surface either `cascaded`, or `ap_ris` and `ris_user`.

    convention: what a user hears of a beam w in your code. "rows" is `(hd + hr diag(theta) G) w`, "vectors" is
        `(hd^H + hr^H diag(theta) G) w`, "columns" is `(hd + G diag(theta) hr)^H w`, and "columns_hermitian" is
        `(hd + G^H diag(theta) hr)^H w`. A Problem's phases are always yours. With the last two, **its precoder is
        the conjugate of your w**: use `solution.precoder.conj()` in your formula, and give `evaluate` `w.conj()`.
        A UserWarning says so.
    conjugated: True means "rows", and False "vectors".
    join: the axis along which a variable that is in several files is joined.
    normalised: the channels are already over the noise amplitude.
    scenario: gives powers, noise, backhaul, error levels, and the counts that split stacked axes.

    With no variable named, the files must hold arrays named after Problem's fields, and `scenario` changes only what it
    sets. Likely mistakes give a UserWarning, and what was read goes to the logger "ris_cf_env.inputs" at level INFO.
    """
    variables = {"direct": direct, "cascaded": cascaded, "ap_ris": ap_ris, "ris_user": ris_user}
    return _load(files, scenario, conjugated, join, normalised, convention, **variables)[0]


def _load(
    files: PathLike | Sequence[PathLike],
    scenario: ScenarioLike,
    conjugated: bool | None = None,
    join: str = "draw",
    normalised: bool = False,
    convention: str | None = None,
    **variables: str | None,
) -> tuple[list[Problem], KeptChannels]:
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    names = {role: text for role in AXES if (text := variables.get(role)) is not None}
    values = scenario_values(scenario)
    check_applies(values)
    one_of("join axis", join, JOINS)
    if not isinstance(normalised, bool):
        raise ValueError(f"normalised must be true or false, got {brief(normalised)}")
    chosen = choose_convention(convention, conjugated)
    stated = convention is not None or isinstance(conjugated, bool)
    with Handle() as handle:
        opened = [open_arrays(path, handle) for path in paths]
        if names or not all(map(holds_problems, opened)):
            return _named(opened, names, chosen if stated else None, join, normalised, values)
        if normalised or join != "draw" or convention is not None:
            raise ValueError(
                "convention, normalised and join describe named variables, and these files hold whole Problems"
            )
        kept = _keep_whole([problem for file in opened for problem in read_problems(file)])
    problems = kept.problems(values)
    review(problems, {}, None)
    return problems, kept


def _finish(problems: Sequence[Problem], values: Mapping[str, Any]) -> list[Problem]:
    if not problems:
        raise ValueError("channels holds no draw")
    if len({(problem.shape, problem.phase_bits) for problem in problems}) > 1:
        raise ValueError("channels must all have the same shape and phase_bits")
    scenario_of(problems[0].shape, values)  # for its warnings
    finished = with_values(problems, values)
    for given, problem in zip(problems, finished, strict=True):
        note_convention([problem], noted_convention([given]))
    return finished


def _keep_whole(problems: Sequence[Problem]) -> KeptChannels:
    return KeptChannels(partial(_finish, list(problems)), bare=False)


def are_bare_arrays(channels: Channels | KeptChannels) -> bool:
    if isinstance(channels, KeptChannels):
        return channels.bare
    return isinstance(channels, Mapping) and any(channels.get(role) for role in AXES)


def resolve_channels(
    channels: Channels | KeptChannels, values: Mapping[str, Any]
) -> tuple[list[Problem], KeptChannels]:
    """The env's `channels` argument: Problems, paths, or the arguments of `load_channels` as a dict."""
    if isinstance(channels, KeptChannels):
        return channels.problems(values), channels
    if isinstance(channels, Mapping):
        for key in channels:
            one_of("channels key", key, ("files", *AXES, "convention", "conjugated", "join", "normalised"))
        if "files" not in channels:
            raise ValueError("channels needs the key 'files'")
        return _load(**channels, scenario=values)
    items: Any = [channels] if isinstance(channels, str | os.PathLike | Problem) else channels
    if isinstance(items, Sequence) and all(isinstance(item, Problem) for item in items):
        return resolve_channels(_keep_whole(items), values)
    if isinstance(items, Sequence) and all(isinstance(item, str | os.PathLike) for item in items):
        return _load(items, values)
    raise ValueError(f"channels must be Problems, paths or a dict, got {brief(channels)}")
