"""The equal-time curve: our methods that know no more than a policy, each at several settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ..optimisers.method import Method
from ..optimisers.methods import suited_methods
from ..optimisers.playing import MethodSetting
from ..running.episodes import Recipe
from .row_specs import RowSpec, RowSpecs, method_row


@dataclass(frozen=True)
class Rivals:
    strongest: str = ""  # the method that earns most, given time
    judged: list[str] = field(default_factory=list)  # the user's rows that get a lead
    shared: list[str] = field(default_factory=list)  # the rows on the curve that are played anyway
    cheaper: RowSpecs = field(default_factory=dict)  # further rows, always played
    dearer: RowSpecs = field(default_factory=dict)  # further rows, played in order while a judged row is slower


def setting_name(method: str, starts: float | None) -> str:
    if starts is None:
        return method
    if starts < 1:
        return f"{method}_1/{1 / starts:g}_start"
    return f"{method}_1_start" if starts == 1 else f"{method}_{starts}_starts"


def _is_played(method: Method, starts: float | None, rows: Mapping[str, RowSpec]) -> bool:
    """Whether one of these rows is the method at this setting."""
    settings = [row.setting for row in rows.values() if row.setting and row.setting.name == method.name]
    return (starts or method.default_starts) in [setting.starts or method.default_starts for setting in settings]


def _setting_rows(method: Method, settings: Iterable[float | None], played: Mapping[str, RowSpec]) -> RowSpecs:
    rows = RowSpecs()
    for starts in settings:
        name = setting_name(method.name, starts)
        if name not in played and not _is_played(method, starts, played):
            rows[name] = method_row(name, MethodSetting(method.name, starts=starts))
    return rows


def choose_rivals(recipe: Recipe, own: Mapping[str, RowSpec], played: Mapping[str, RowSpec]) -> Rivals:
    """`played` holds every row so far, and `own` those of the user's among them."""
    hidden = recipe.settings.knowledge.hides_channel

    def may_compare(sees: str) -> bool:
        return not hidden or sees != "channel"

    methods = [method for method in suited_methods(recipe.settings) if method.rank and may_compare(method.sees)]
    judged = [name for name, row in own.items() if may_compare(row.sees)]
    if not methods or not judged:
        return Rivals()
    strongest = max(methods, key=lambda method: method.rank)
    shared = [name for name, row in played.items() if row.setting and row.setting.method in methods]
    cheaper = RowSpecs()
    for method in sorted(methods, key=lambda method: method.rank):
        cheaper |= _setting_rows(method, method.cheaper, played)
    return Rivals(strongest.name, judged, shared, cheaper, _setting_rows(strongest, strongest.dearer, played))
