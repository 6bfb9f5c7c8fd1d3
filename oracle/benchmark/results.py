"""What a result holds beside its report: the actions of the user's rows, and the blanks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ris_cf_env.support.arrays import Array
from ris_cf_env.support.files import PathLike, read_arrays, read_json, write_arrays, write_json

Decisions = dict[str, tuple[Array, ...]]  # by row: (actions,) or (phases, precoder), each (seeds, episodes, steps, ...)
ACTIONS, ACTIONS_FORMAT, ACTIONS_VERSION = "actions.npz", "ris-cf-env actions", 1
BLANKS, BLANKS_FORMAT, BLANKS_VERSION = "blank.json", "ris-cf-env blank", 1


def _compact(array: Array) -> Array:
    """In single precision, if that loses nothing."""
    with np.errstate(over="ignore"):
        single = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
    return single if np.array_equal(single, array) else array


def write_decisions(folder: PathLike, decisions: Decisions) -> None:
    """The header's `rows` gives the names of each row's arrays, since a row's own name may be any text."""
    arrays: dict[str, Array] = {}
    rows = {}
    for index, (name, parts) in enumerate(decisions.items()):
        rows[name] = [f"actions_{index}"] if len(parts) == 1 else [f"phases_{index}", f"precoder_{index}"]
        arrays.update(zip(rows[name], map(_compact, parts), strict=True))
    header = {"format": ACTIONS_FORMAT, "format_version": ACTIONS_VERSION, "rows": rows}
    write_arrays(Path(folder, ACTIONS), header, arrays)


def read_decisions(folder: PathLike, shapes: Mapping[str, tuple[int, ...]], most_bytes: int) -> Decisions:
    """shapes: the (seeds, episodes, steps) of each row of the report."""
    path = Path(folder, ACTIONS)
    header, arrays = read_arrays(path, ACTIONS_FORMAT, ACTIONS_VERSION, most_bytes)
    try:
        decisions = {name: tuple(arrays[key] for key in keys) for name, keys in header["rows"].items()}
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path}: damaged: its header does not list its arrays ({error!r})") from None
    for name, parts in decisions.items():
        if len(parts) not in (1, 2) or any(part.shape[:3] != shapes.get(name) for part in parts):
            raise ValueError(f"{path}: its row {name!r} does not fit the rows, seeds and episodes of the report")
    return decisions


def write_blanks(folder: PathLike, task: str, suite: int, rows: Mapping[str, str]) -> None:
    """With no `rows` there is no file."""
    path = Path(folder, BLANKS)
    if rows:
        header = {"format": BLANKS_FORMAT, "format_version": BLANKS_VERSION}
        write_json(path, header | {"task": task, "suite": suite, "rows": rows})
    else:
        path.unlink(missing_ok=True)


def read_blanks(path: PathLike) -> dict[str, Any]:
    """blank.json, or its folder's: the `task`, the `suite`, and in `rows` why each method could not play it."""
    path = Path(path, BLANKS) if Path(path).is_dir() else path
    content = read_json(path, BLANKS_FORMAT, BLANKS_VERSION)
    for key, kind in {"task": str, "suite": int, "rows": dict}.items():
        if type(content.get(key)) is not kind:
            raise ValueError(f"{path}: damaged: {key} is missing, or is no {kind.__name__}")
    if not all(isinstance(reason, str) for reason in content["rows"].values()):
        raise ValueError(f"{path}: damaged: each of its rows must give a reason in words")
    return content
