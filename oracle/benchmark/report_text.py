"""A report in words: its title, its table and the notes under it."""

from collections.abc import Callable

from .intervals import caution
from .leads import EQUAL_TIME, QUICKER, Lead
from .plots import milliseconds
from .report_data import ReportData, Row, env_arguments

INTERVALS = ", 95% intervals"  # ends a title
_CONTROLS = {"phases": "phase control", "links": "link control", "joint": "joint control"}
_OLD_FORMATS = {
    1: "Format 1: an optimiser's row is its action as the env completed it; times leave that out.",
    2: "Format 2: times are by the wall. A row X_action is X's action, with the env's precoder in place of its own.",
}


def title(report: ReportData) -> str:
    settings = report.settings
    arguments = env_arguments(report)
    parts = [settings["env_id"], _CONTROLS[arguments["control"]]]
    if arguments["objective"] != "sum_rate":
        parts.append(arguments["objective"])
    if "knowledge" in arguments:
        parts.append(f"knowledge: {arguments['knowledge']}")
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


def _lead_note(report: ReportData, name: str, lead: Lead) -> str:
    own = milliseconds(report.seconds[name])
    note = f"{name}: {lead.share.percent('+')} points of share against {' and '.join(lead.rows)}"
    if lead.against == EQUAL_TIME:
        return f"{note} at equal time, {own} ms."
    if lead.against == QUICKER:
        least = milliseconds(report.seconds[report.curve[0]])
        return f"{note}. It takes {own} ms, and no rival is that quick: the quickest needs {least}."
    most = milliseconds(report.seconds[report.curve[-1]])
    return f"{note}, though it takes longer: {own} ms against at most {most}."


def notes(report: ReportData) -> list[str]:
    found = [f"share: of {report.oracle}'s mean. score: 0 is {report.floor}, 1 is {report.oracle}."]
    if report.format_version in _OLD_FORMATS:
        found.append(_OLD_FORMATS[report.format_version])
    if report.true_sum_rates and report.unit != "bit/s/Hz":
        found.append("The true sum rate is in bit/s/Hz, and not in the reward's unit.")
    if report.user_rates:
        found.append("unserved: the users who get no rate.")
    if report.outages:
        found.append("outage: the served users whose true channel cannot carry their rate.")
    if "knowledge" in env_arguments(report):
        found.append("A row that sees the channel is given what the policies are not: it is an upper reference.")
    if "own_step" in report.settings:
        found.append("The env's own step scores every row's action. The optimisers do not know of it.")
    for name, description in report.descriptions.items():
        found.append(f"{name}: {description}.")
    for name, episodes in report.records.items():
        channels = "channel" if len(episodes) == 1 else "channels"
        found.append(f"{name} beats the mark on {len(episodes)} {channels}.")
    found.extend(caution(len(report.rewards[report.oracle])))
    for name, row in report.rows.items():
        if row.lead is not None:
            found.append(_lead_note(report, name, row.lead))
    return found


def table(report: ReportData, for_page: bool) -> tuple[list[str], list[list[str]]]:
    """The header and the lines. A page has less room than a screen, and no notes to give the leads."""
    columns: list[tuple[str, Callable[[Row], str]]] = [
        ("sees", lambda row: row.sees),
        (report.unit or "reward", lambda row: row.reward.text()),
        ("share, %", lambda row: row.share.percent()),
    ]
    if not for_page:
        columns.append(("score", lambda row: row.score.text(3)))
        columns.append((f"less {report.oracle}", lambda row: row.versus_oracle.text(2, "+")))
    columns.append(("true sum rate", lambda row: row.true_sum_rate.text()))
    if report.user_rates:
        columns.append(("unserved, %", lambda row: f"{100 * row.unserved.value:.1f}"))
    if report.outages:
        columns.append(("outage, %", lambda row: row.outage.percent()))
    columns.append(("ms", lambda row: milliseconds(row.seconds)))
    if for_page and report.curve:
        columns.append(("lead, points", lambda row: row.lead.text() if row.lead else ""))

    header = ["", *(heading for heading, _ in columns)]
    lines = [[row_label(report, name), *(cell(row) for _, cell in columns)] for name, row in report.rows.items()]
    return header, lines
