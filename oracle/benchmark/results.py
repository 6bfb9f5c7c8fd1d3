"""What a result holds beside its report."""

from pathlib import Path
from typing import Any

from ris_cf_env.support.files import PathLike, read_json

BLANKS, BLANKS_FORMAT, BLANKS_VERSION = "blank.json", "ris-cf-env blank", 1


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
