"""The formulas by which users' code combines its links, and how each maps to a Problem's.

A Problem's user hears (conj(direct) + sum_m theta_m cascaded_m) w. In the column forms it hears h^H w, where theta
comes conjugated. Negating the phases would undo that, but a lossy element's amplitude is not even in its phase. So
those forms are conjugated whole, as |h^H w| = |h^T conj(w)|: the phases stay the user's, and the precoder is conj(w).
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..model.problem import Problem
from ..support.arrays import Array
from ..support.checks import one_of


class Convention(NamedTuple):
    formula: str  # what a user hears of the beam w
    cascaded_formula: str  # the same, from the cascaded channel Z
    conjugated_links: tuple[str, ...]  # on the way into a Problem
    conjugates_precoder: bool = False


CONVENTIONS = {
    "rows": Convention("(hd + hr diag(theta) G) w", "(hd + theta^T Z) w", ("direct", "ris_user")),
    "vectors": Convention("(hd^H + hr^H diag(theta) G) w", "(hd^H + theta^T Z) w", ()),
    "columns": Convention("(hd + G diag(theta) hr)^H w", "(hd + Z theta)^H w", ("direct", "ris_user"), True),
    "columns_hermitian": Convention(
        "(hd + G^H diag(theta) hr)^H w", "(hd + Z^H theta)^H w", ("direct", "ris_user", "ap_ris", "cascaded"), True
    ),
}
FORMULAS = "; ".join(f"{name}, {each.formula}" for name, each in CONVENTIONS.items())


def choose_convention(convention: Any, conjugated: Any) -> str:
    """`conjugated` is the older way to say rows or vectors. With neither, a Problem's own formula holds."""
    implied = "rows" if conjugated is True else "vectors"
    if convention is None:
        return implied
    if one_of("convention", convention, CONVENTIONS) != implied and conjugated is not None:
        raise ValueError(f"convention is {convention}, but conjugated={conjugated} means {implied}: give only one")
    return convention


def convert_precoder(precoder: Array, convention: str) -> Array:
    """From a Problem's formula to the user's, or back."""
    return precoder.conj() if CONVENTIONS[convention].conjugates_precoder else precoder


def note_convention(problems: Iterable[Problem], convention: str | None) -> None:
    """Note on each Problem how it was read, so that a slice of a list still knows. It changes no result."""
    for problem in problems:
        vars(problem)["_convention"] = convention


def noted_convention(problems: Iterable[Problem]) -> str | None:
    """The convention in which they were all read. None if they differ, or if any was made or changed by hand."""
    noted = {vars(problem).get("_convention") for problem in problems}
    return noted.pop() if len(noted) == 1 else None
