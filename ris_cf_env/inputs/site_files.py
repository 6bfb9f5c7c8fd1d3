"""Site files, and the site that ships with the package."""

import functools
import math
import os
from importlib.resources import as_file, files
from typing import Any

from ..model.site import ARRAY_NAMES, FORMAT_VERSION, Site, check_path_count, site_from_arrays
from ..support.arrays import Array
from ..support.checks import brief
from ..support.files import PathLike, check_version
from .array_files import ArrayFile, open_arrays
from .formats.tree import Handle, Other, Stored

SiteLike = Site | PathLike | None
# The site defines the rewards of RISCellFreeSite-v0, so it never changes.
SHIPPED_DIGEST = "sha256:ad2a2deb7d304265f1b454aeca0d65df75145f7d06551172b03272b36a628ec8"
_ADVICE = "build a Site from your arrays, and call its save method"


def holds_site(file: ArrayFile) -> bool:
    return all(name in file.variables for name in ARRAY_NAMES)


def _header(file: ArrayFile, name: str) -> Stored:
    if name not in file.variables:
        raise ValueError(f"{file.path}: not a site file, since it has no {name}: {_ADVICE}")
    node = file.variables[name]()
    if not isinstance(node, Stored):
        found = f", and is {node.what}" if isinstance(node, Other) else ""
        raise ValueError(f"{file.path}: {name} must be an array of numbers{found}")
    return node


def _read(file: ArrayFile, name: str) -> Array:
    header = _header(file, name)
    holds_vectors = header.shape[-1:] == (3,) and not name.endswith("gain")
    is_links = name.endswith(("gain", "departure", "arrival"))
    shape = header.shape[:-1] if holds_vectors else header.shape
    check_path_count(f"{file.path}: {name}", shape if is_links else (math.prod(shape), 1))
    return header.read(header.shape)


def _one_number(array: Array) -> Any:
    """MATLAB stores it as a matrix."""
    return array.item() if array.size == 1 else array.tolist()


def load_site(file: PathLike) -> Site:
    """Read a file that `Site.save` wrote. It holds only arrays, and nothing in it is ever run."""
    if not isinstance(file, str | os.PathLike):
        raise ValueError(f"file must be the path of a site file, got {brief(file)}")
    with Handle() as handle:
        opened = open_arrays(file, handle)
        check_version(file, _one_number(_read(opened, "format_version")), FORMAT_VERSION)
        arrays = {name: _read(opened, name) for name in ARRAY_NAMES}
    arrays["carrier_ghz"] = _one_number(arrays["carrier_ghz"])
    try:
        return site_from_arrays(arrays)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


@functools.cache
def shipped_site() -> Site:
    """An invented city quarter, which examples/trace_site.py traced."""
    with as_file(files("ris_cf_env") / "sites" / "quarter.npz") as path:
        return load_site(path)


class SiteInSpec(str):
    """How an env's spec holds a Site. JSON keeps its digest, and a copy of the spec keeps the Site too."""

    site: Site

    @classmethod
    def of(cls, site: Site) -> "SiteInSpec":
        digest = cls(site.digest)
        digest.site = site
        return digest


def resolve_site(site: SiteLike) -> Site:
    """The env's argument `site`. Stored settings give a digest, from which only the shipped site can be found."""
    if isinstance(site, Site):
        return site
    if isinstance(site, SiteInSpec):
        return site.site
    if not isinstance(site, str | os.PathLike | None):
        raise ValueError(f"site must be a Site or the path of a site file, got {brief(site)}")
    if site is None or site == SHIPPED_DIGEST:
        return shipped_site()
    if isinstance(site, str) and site.startswith("sha256:"):
        raise ValueError(f"site is only the digest {site[:19]}..., of a site that is not shipped: give its file")
    if not os.path.isfile(site):
        raise FileNotFoundError(f"site {site} is not a file")
    return load_site(site)
