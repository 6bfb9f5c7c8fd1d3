"""The equal-time curve: our methods that know no more than a policy, at several settings, and the user's rivals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ris_cf_env.support.checks import brief

from ..optimisers.compiling import expect_quick_search
from ..optimisers.method import Method
from ..optimisers.methods import suited_methods
from ..optimisers.playing import MethodSetting
from ..running.episodes import Recipe
from .leads import MORE_TIME
from .row_specs import RowSpec, RowSpecs, free_name, method_row


@dataclass(frozen=True)
class Rivals:
    strongest: str = ""  # the method that earns most, given time
    judged: list[str] = field(default_factory=list)  # the user's rows that get a lead
    entered: list[str] = field(default_factory=list)  # those of them that also join the curve
    shared: list[str] = field(default_factory=list)  # the rows on the curve that are played anyway
    blind: list[str] = field(default_factory=list)  # the random and held rows, which a rival must beat
    # The further rows, each a method at one setting.
    usual: RowSpecs = field(default_factory=dict)  # always played
    cheaper: RowSpecs = field(default_factory=dict)  # all are timed, and those that `needed` picks play on
    dearer: RowSpecs = field(default_factory=dict)  # played in order until one takes twice as long as every judged row

    def needed(self, rows: Mapping[str, RowSpec], seconds: Mapping[str, float]) -> RowSpecs:
        """Each method's cheaper settings, down to the first that takes under half the time of every judged row.

        A setting that is only just quicker may be slower in some turns. The lead's margin would then count a fall to
        the heuristic, where a real setting lies between.
        """
        short_time = min((seconds[name] for name in self.judged), default=0) / MORE_TIME
        played = (*self.shared, *self.usual)
        quick_enough = {_method_of(rows[name]) for name in played if seconds[name] < short_time}
        needed = RowSpecs()
        for name, row in self.cheaper.items():
            if _method_of(row) not in quick_enough:
                needed[name] = row
            if seconds[name] < short_time:
                quick_enough.add(_method_of(row))
        return needed


def _method_of(row: RowSpec) -> str | None:
    return None if row.setting is None else row.setting.name


def setting_name(method: str, starts: float | None) -> str:
    if starts is None:
        return method
    if starts < 1:
        return f"{method}_1/{1 / starts:g}_start"
    return f"{method}_1_start" if starts == 1 else f"{method}_{starts}_starts"


def _setting_rows(method: Method, settings: Iterable[float | None], played: RowSpecs) -> RowSpecs:
    """A row for each of the method's `settings` that is not `played` already."""
    same_method = [row.setting for row in played.values() if row.setting and row.setting.name == method.name]
    rows = RowSpecs()
    for starts in settings:
        if all(each.starts_played != (starts or method.default_starts) for each in same_method):
            name = free_name(setting_name(method.name, starts), played)
            rows[name] = method_row(name, MethodSetting(method.name, starts=starts))
    return rows


def choose_rivals(recipe: Recipe, own: RowSpecs, asked: RowSpecs, standing: RowSpecs, entered: Sequence[str]) -> Rivals:
    """The curve goes on down through the methods among the `standing` rows, such as the heuristic."""
    hidden = recipe.settings.hides_present

    def may_compare(sees: str) -> bool:
        return not hidden or sees != "channel"

    methods = [method for method in suited_methods(recipe.settings) if method.rank and may_compare(method.sees)]
    methods.sort(key=lambda method: method.rank)
    judged = [name for name, row in own.items() if may_compare(row.sees)]
    for name in entered:
        if name not in list(own):
            raise ValueError(f"rivals must name rows of yours, which are {list(own)}, got {brief(name)}")
        if name not in judged:
            raise ValueError(f"rivals: {own[name].label} sees the present channel, and the policies here do not")
    if not judged or not (methods or entered):
        return Rivals()
    comparable = {name: row for name, row in standing.items() if may_compare(row.sees)}
    blind = [name for name, row in comparable.items() if row.setting is None]
    shared = [name for name in comparable if name not in blind]
    for name, row in asked.items():
        if row.setting is None or not may_compare(row.sees):
            continue
        if row.setting.method in methods or row.setting.method.plays == "always":
            shared.append(name)

    expect_quick_search()
    played = own | asked | standing
    usual = RowSpecs()
    cheaper = RowSpecs()
    dearer = RowSpecs()
    strongest = ""
    for method in methods:
        usual |= _setting_rows(method, method.usual, played)
        cheaper |= _setting_rows(method, method.cheaper, played)
        dearer = _setting_rows(method, method.dearer, played)  # the last, which is the strongest, remains
        strongest = method.name
    return Rivals(strongest, judged, list(dict.fromkeys(entered)), shared, blind, usual, cheaper, dearer)
