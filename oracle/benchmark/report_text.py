"""A report in words: its title, its table and the notes under it."""

from collections.abc import Callable, Iterator

from ris_cf_env.support.arrays import Array

from ..running.latex import Selection, latex_table, select
from ..running.output import objective_words
from .intervals import caution
from .leads import EQUAL_TIME, QUICKER, SLOWER, Lead
from .players import HEURISTIC
from .plots import BLIND_ROWS, milliseconds
from .report_data import ReportData, Row, env_arguments
from .tasks import SURFACES_DO_HARM

INTERVALS = ", 95% intervals"  # ends a title
NOTABLE_GAIN = 0.01  # of the mean best-known reward. A smaller gain on a channel is kept, but not reported
_PAPER_COLUMNS = ("sees", "reward", "share", "ms")
_CONTROLS = {"phases": "phase control", "links": "link control", "joint": "joint control"}
_OLD_FORMATS = {
    1: "Format 1: an optimiser's row is its action as the env completed it; times leave that out.",
    2: "Format 2: times are by the wall. A row X_action is X's action, with the env's precoder in place of its own.",
    **dict.fromkeys((3, 4), "Before format 5, a time is the median decision's."),
}


def title(report: ReportData) -> str:
    settings = report.settings
    arguments = env_arguments(report)
    parts = [settings["env_id"], _CONTROLS[arguments["control"]]]
    if arguments["objective"] != "sum_rate":
        parts.append(objective_words(arguments["objective"]))
    if "knowledge" in arguments:
        parts.append(f"knowledge: {arguments['knowledge']}")
    if "site" in arguments:
        parts.append(f"{arguments['speed_kmh']:g} km/h, blocks of {arguments['block_ms']:g} ms")
    if "delay" in arguments:
        parts.append(f"delay {arguments['delay']}")
    if "outage" in settings:
        parts.append(f"outage target {100 * settings['outage']:g}%")
    if "view" in settings:
        parts.append("teams")
    if "channels" in settings:
        parts.append("own channels")

    episodes, steps = report.rewards[report.oracle].shape
    whole = settings.get("suite_episodes", episodes)
    played = f"{episodes} episodes" if whole == episodes else f"the first {episodes} of {whole} episodes"
    text = f"{', '.join(parts)}: {episodes * steps} channels in {played}"
    if "task" in settings:
        return f"Task {settings['task']}, suite {settings['suite']}. {text}"
    return text


def row_label(report: ReportData, name: str) -> str:
    label = name
    if name in report.seed_rewards:
        label += f" ({len(report.seed_rewards[name])} seeds)"
    if report.failures[name]:
        label += f" (solver failed {report.failures[name]} times)"
    return label


def row_order(report: ReportData) -> list[str]:
    """As played, but with the optimisers on the curve together, from the quickest."""
    optimisers = [name for name in report.curve if name not in (*BLIND_ROWS, HEURISTIC)]
    names = []
    for name in report.rewards:
        names += optimisers if name in optimisers else [name]
    return list(dict.fromkeys(names))


def notable_gains(gains: Array, best_known: Array) -> Array:
    """Those that matter, beside the best-known rewards of all the episodes."""
    return gains[gains > NOTABLE_GAIN * best_known.mean()]


def _record_notes(report: ReportData) -> Iterator[str]:
    known = report.rewards[report.oracle][:, 0]
    for name in report.records:
        rewards = report.seed_rewards.get(name, report.rewards[name][None])
        gains = notable_gains(rewards[..., 0].max(axis=0) - known, known)
        if len(gains):
            channels = "channel" if len(gains) == 1 else "channels"
            yield f"{name} beats the best known on {len(gains)} {channels}, by up to {gains.max():.2g} {report.unit}."


def outage_note(report: ReportData) -> str:
    """It is empty unless some row's measured outage passes the target."""
    if not report.outages:
        return ""
    target = report.settings["outage"]
    missed = [f"{name} ({row.outage.percent()}%)" for name, row in report.rows.items() if row.outage.value > target]
    return f"The measured outage passes the target of {100 * target:g}% for {', '.join(missed)}." if missed else ""


def _lead_note(report: ReportData, name: str, lead: Lead) -> str:
    own = milliseconds(report.seconds[name])
    note = f"{name}: a lead of {lead.share.percent('+')} points against {' and '.join(lead.rows)}"
    if lead.against == EQUAL_TIME:
        return f"{note} at equal time, {own} ms."
    if lead.against == QUICKER:
        quickest = lead.rows[0] if report.format_version >= 5 else report.curve[0]
        least = milliseconds(report.seconds[quickest])
        return f"{note}. It takes {own} ms, and no rival is that quick: the quickest needs {least}."
    quicker = [report.seconds[each] for each in report.curve if report.seconds[each] < report.seconds[name]]
    most = milliseconds(max(quicker))
    return f"{note}, though it takes longer: {own} ms against at most {most}."


def _twice_note(name: str, lead: Lead) -> str:
    limits = {QUICKER: " No rival is that quick.", SLOWER: " No rival takes that long."}
    rivals = " and ".join(lead.rows)
    note = f"{name}, if the rivals get twice its time: {lead.share.percent('+')} against {rivals}."
    return note + limits.get(lead.against, "")


def notes(report: ReportData) -> Iterator[str]:
    yield f"share: of {report.oracle}'s mean. score: 0 is {report.floor}, 1 is {report.oracle}."
    if report.settings.get("task") in SURFACES_DO_HARM:
        yield "On this task, removing the surfaces beats the best design. In a paper, report the core tasks."
    if report.format_version in _OLD_FORMATS:
        yield _OLD_FORMATS[report.format_version]
    if report.true_sum_rates and report.unit != "bit/s/Hz":
        yield "The true sum rate is in bit/s/Hz, and not in the reward's unit."
    if report.user_rates:
        yield "unserved: the users who get no rate."
    if report.outages:
        yield "outage: the served users whose true channel cannot carry their rate."
    if missed := outage_note(report):
        yield missed
    arguments = env_arguments(report)
    if arguments.keys() & {"knowledge", "delay"} and "channel" in report.sees.values():
        yield "A row that sees the channel is given what the policies are not: it is an upper reference."
    if "delay" in arguments and arguments["control"] != "joint":
        yield "The env's precoder is not late, which hides most of the delay's cost. Joint control shows it."
    if "own_step" in report.settings:
        yield "The env's own step scores every row's action. The optimisers do not know of it."
    for name, description in report.descriptions.items():
        yield f"{name}: {description}."
    yield from _record_notes(report)
    yield from caution(len(report.rewards[report.oracle]))
    for name, row in report.rows.items():
        if row.lead is not None:
            yield _lead_note(report, name, row.lead)
        if row.lead_2x is not None:
            yield _twice_note(name, row.lead_2x)


def _columns(report: ReportData) -> dict[str, tuple[str, Callable[[Row], str]]]:
    """The heading and the cells of each column that the report has figures for."""
    columns: dict[str, tuple[str, Callable[[Row], str]]] = {
        "sees": ("sees", lambda row: row.sees),
        "reward": (report.unit or "reward", lambda row: row.reward.text()),
        "share": ("share, %", lambda row: row.share.percent()),
        "score": ("score", lambda row: row.score.text(3)),
        "versus_oracle": (f"less {report.oracle}", lambda row: row.versus_oracle.text(2, "+")),
        "true_sum_rate": ("true sum rate", lambda row: row.true_sum_rate.text()),
    }
    if report.user_rates:
        columns["unserved"] = ("unserved, %", lambda row: f"{100 * row.unserved.value:.1f}")
    if report.outages:
        columns["outage"] = ("outage, %", lambda row: row.outage.percent())
    columns["ms"] = ("ms", lambda row: milliseconds(row.seconds))
    if report.curve:
        columns["lead"] = ("lead, points", lambda row: row.lead.text() if row.lead else "")
    if report.curve and report.format_version >= 5:
        columns["lead_2x"] = ("lead at twice the time", lambda row: row.lead_2x.text() if row.lead_2x else "")
    return columns


def _table(report: ReportData, rows: Selection, columns: Selection) -> tuple[list[str], list[list[str]]]:
    known = _columns(report)
    headings = select("columns", columns, {key: heading for key, (heading, _) in known.items()})
    labels = select("rows", rows, {name: row_label(report, name) for name in row_order(report)})
    cells = [known[key][1] for key in headings]
    figures = report.rows
    lines = [[label, *(cell(figures[name]) for cell in cells)] for name, label in labels.items()]
    return ["", *headings.values()], lines


def screen_table(report: ReportData) -> tuple[list[str], list[list[str]]]:
    """The header and the lines. The notes give the leads."""
    return _table(report, None, [key for key in _columns(report) if not key.startswith("lead")])


def paper_table(report: ReportData, rows: Selection, columns: Selection) -> str:
    header, lines = _table(report, rows, _PAPER_COLUMNS if columns is None else columns)
    failed = [row_label(report, name) for name, count in report.failures.items() if count]  # a new label would hide it
    return latex_table([title(report) + INTERVALS, *notes(report), *failed], header, lines, fit=columns is None)
