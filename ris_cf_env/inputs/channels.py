"""Users' own channels, as Problems."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..kernels.types import Batch
from ..model.drop import error_levels, limits
from ..model.problem import LIMITS, RADII, Problem
from ..model.scenario import Scenario
from ..support.arrays import Array
from ..support.checks import brief, numbers, one_of
from ..support.files import PathLike, atomic, check_version
from .array_files import arrange, read_arrays, split_variable
from .scenario_files import ScenarioLike, scenario_values

FORMAT_VERSION = 1
AXES = {
    "direct": ("draw", "user", "ap", "antenna"),
    "cascaded": ("draw", "user", "surface", "element", "ap", "antenna"),
    "ap_ris": ("draw", "surface", "element", "ap", "antenna"),
    "ris_user": ("draw", "user", "surface", "element"),
}
# The scenario fields that mean something for a given channel, and the Problem field that each sets.
_APPLIES = {
    "power_dbm": "power",
    "noise_dbm": "noise",
    "bandwidth_mhz": "backhaul",
    "backhaul_mbps": "backhaul",
    "backhaul_margin": "backhaul",
    "weights": "weights",
    "direct_error": "direct_radius",
    "cascaded_error": "cascaded_radius",
    "phase_bits": "phase_bits",
    "direct_blockage_db": "direct",
    "switching_cost": None,
}
Channels = PathLike | Sequence[PathLike] | Mapping[str, Any] | Problem | Sequence[Problem]


def scenario_for(problem: Problem, values: Mapping[str, Any]) -> Scenario:
    """A scenario of the problem's shape with the given values, which must be ones that apply to a given channel."""
    for name in values:
        if name not in _APPLIES:
            raise ValueError(f"{name} has no effect on given channels; these do: {', '.join(_APPLIES)}")
    users, elements, aps, antennas = problem.shape
    sizes = {"num_users": users, "num_ris": 1, "num_elements": elements, "num_aps": aps, "num_antennas": antennas}
    return Scenario().replace(**{"phase_bits": problem.phase_bits, **sizes, **values})


def with_values(problems: Sequence[Problem], values: Mapping[str, Any]) -> list[Problem]:
    """The problems, with each field that the scenario values bear on worked out from them."""
    scenario = scenario_for(problems[0], values)
    changed = {str(_APPLIES[name]) for name in values if _APPLIES[name]}
    if not changed:
        return list(problems)
    fields: dict[str, Any] = limits(scenario) | {"phase_bits": scenario.phase_bits}
    levels, through = error_levels(scenario), 10 ** (np.reshape(scenario.direct_blockage_db, -1) / -20)
    result = []
    for problem in problems:
        fields["direct"] = problem.direct * through[:, None, None]
        for name, channel, level in zip(RADII, (fields["direct"], problem.cascaded), levels, strict=True):
            fields[name] = level * np.linalg.norm(channel.reshape(len(channel), channel[0].size), axis=1)
        kept = {"direct_radius": problem.direct_radius * through}
        result.append(replace(problem, **(kept | {name: fields[name] for name in changed})))
    return result


def _stored_problems(path: PathLike, arrays: dict[str, Array]) -> list[Problem]:
    """Problems from arrays named after their fields, with or without a first axis of draws."""
    scalars = {name: arrays[name].ravel().tolist() for name in ("format_version", "phase_bits") if name in arrays}
    check_version(path, next(iter(scalars.get("format_version", [])), 1), FORMAT_VERSION)
    many = arrays["direct"].ndim == 4
    count = len(arrays["direct"]) if many else 1
    columns = {}
    for name in (name for name in Batch._fields if name in arrays):
        array = arrays[name]
        each = many and array.ndim > (name not in AXES)
        if each and len(array) != count:
            raise ValueError(f"{path}: {name} has {len(array)} draws, and direct has {count}")
        columns[name] = array if each else [array] * count
    bits = scenario_values({"phase_bits": next(iter(scalars.get("phase_bits", [])), None)})["phase_bits"]
    try:
        return [Problem(**{name: c[i] for name, c in columns.items()}, phase_bits=bits) for i in range(count)]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_problems(path: PathLike, problems: Sequence[Problem]) -> None:
    """Write an .npz that `load_channels` reads back."""
    arrays: dict[str, Any] = {
        name: np.array([getattr(problem, name) for problem in problems]) for name in Batch._fields
    }
    arrays |= {"phase_bits": problems[0].phase_bits} if problems[0].phase_bits else {}
    with atomic(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def _gather(files: list[dict[str, Array]], variables: dict[str, str]) -> dict[str, Array]:
    """Each role's array, joined over the files along the draws, after checking that the roles agree on every axis."""
    arrays, sizes = {}, dict[str, tuple[str, int]]()
    for role, text in variables.items():
        name, axes = split_variable(role, text, AXES[role])
        parts = [arrange(role, found[name], axes, AXES[role]) for found in files if name in found]
        if not parts:
            raise ValueError(f"{role}: no numeric variable is called {name!r}")
        if len({part.shape[1:] for part in parts}) > 1:
            raise ValueError(f"{role}: {name} differs in shape between the files")
        arrays[role] = numbers(f"{role} ({name})", np.concatenate(parts), complex)
        for axis, size in zip(AXES[role], arrays[role].shape, strict=True):
            if axis == "draw" and size == 1 and axis not in axes:
                continue  # the same for every draw
            other, expected = sizes.setdefault(axis, (role, size))
            if size != expected:
                raise ValueError(f"the {axis} axis has length {size} in {role} but {expected} in {other}")
    count = sizes.get("draw", ("", 1))[1]
    return {role: np.broadcast_to(array, (count, *array.shape[1:])) for role, array in arrays.items()}


def _named_problems(arrays: dict[str, Array], conjugated: bool) -> list[Problem]:
    blank: dict[str, Any] = dict.fromkeys((*RADII, *LIMITS), 1.0)
    problems = []
    for i, direct in enumerate(arrays["direct"]):
        direct = direct.conj() if conjugated else direct
        if "ap_ris" in arrays:
            ris_user = arrays["ris_user"][i].conj() if conjugated else arrays["ris_user"][i]
            problems.append(Problem.from_links(direct, arrays["ap_ris"][i], ris_user, **blank))
        else:
            cascaded = arrays["cascaded"][i] if "cascaded" in arrays else np.empty((len(direct), 0, 0))
            shape = len(direct), cascaded.shape[1] * cascaded.shape[2], *direct.shape[1:]
            problems.append(Problem(direct, cascaded.reshape(shape), **blank))
    return problems


def load_channels(
    files: PathLike | Sequence[PathLike],
    *,
    direct: str | None = None,
    cascaded: str | None = None,
    ap_ris: str | None = None,
    ris_user: str | None = None,
    conjugated: bool | None = None,
    scenario: ScenarioLike = None,
) -> list[Problem]:
    """Problems from .mat, .npz or .npy files, one per draw.

    Name each variable and its axes, as in `direct="H_BU_ALL:antenna,user,draw"`: `direct` alone, with `cascaded`, or
    with `ap_ris` and `ris_user`. `conjugated` says whether `direct` and `ris_user` hold the rows h^H or the vectors h.
    Powers, noise, backhaul and error levels come from `scenario`. With no variable named, the files must hold arrays
    named after Problem's fields, and `scenario` changes only what it sets.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    given = {"direct": direct, "cascaded": cascaded, "ap_ris": ap_ris, "ris_user": ris_user}
    variables = {role: text for role, text in given.items() if text is not None}
    contents, values = [read_arrays(path) for path in paths], scenario_values(scenario)
    if not variables and all(set(Batch._fields) - {"weights"} <= set(arrays) for arrays in contents):
        problems = [p for path, arrays in zip(paths, contents, strict=True) for p in _stored_problems(path, arrays)]
    else:
        try:
            if set(variables) not in ({"direct"}, {"direct", "cascaded"}, {"direct", "ap_ris", "ris_user"}):
                raise ValueError(
                    "name the variables and their axes, as in NAME:antenna,user,draw: direct alone, with cascaded, "
                    "or with ap_ris and ris_user"
                )
            arrays = _gather(contents, variables)
            if not isinstance(conjugated, bool):
                raise ValueError(
                    "conjugated must say whether the user-side links are rows h^H (true) or vectors h (false)"
                )
        except ValueError as error:
            found = ", ".join(f"{name} {array.shape}" for arrays in contents for name, array in arrays.items())
            raise ValueError(f"{error}. Found: {found or 'no numeric arrays'}") from None
        problems = _named_problems(arrays, conjugated)
        values = {name: getattr(Scenario, name) for name in _APPLIES} | values
    return _finish(problems, values)


def _finish(problems: Sequence[Problem], values: Mapping[str, Any]) -> list[Problem]:
    if not problems:
        raise ValueError("channels holds no draw")
    if len({(problem.shape, problem.phase_bits) for problem in problems}) > 1:
        raise ValueError("channels must all have the same shape and phase_bits")
    return with_values(problems, values)


def resolve_channels(channels: Channels, values: Mapping[str, Any]) -> list[Problem]:
    """The env's `channels` argument: Problems, paths, or the arguments of `load_channels` as a dict."""
    if isinstance(channels, Mapping):
        for key in channels:
            one_of("channels key", key, ("files", *AXES, "conjugated"))
        if "files" not in channels:
            raise ValueError("channels needs the key 'files'")
        return load_channels(**channels, scenario=values)
    items: Any = [channels] if isinstance(channels, str | os.PathLike | Problem) else channels
    if isinstance(items, Sequence) and all(isinstance(item, Problem) for item in items):
        return _finish(items, values)
    if isinstance(items, Sequence) and all(isinstance(item, str | os.PathLike) for item in items):
        return load_channels(items, scenario=values)
    raise ValueError(f"channels must be Problems, paths or a dict, got {brief(channels)}")
