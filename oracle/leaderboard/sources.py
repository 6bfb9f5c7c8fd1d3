"""Where entries come from: reports, the folders that hold them, and the published rows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ris_cf_env.support.files import PathLike
from ris_cf_env.support.notices import warn

from ..benchmark.intervals import ratio_of
from ..benchmark.plots import BLIND_ROWS
from ..benchmark.report import Report
from ..benchmark.report_data import ACTION
from ..benchmark.results import BLANKS, read_blanks
from ..benchmark.suite import BEST_KNOWN
from ..benchmark.tasks import SUITES
from ..optimisers.methods import METHODS
from .entry import BLIND, ENTRANT, LEADS, METHOD, ROW_ESTIMATES, SETTING, Entry

PUBLISHED = Path(__file__).with_name("rows")
BEST_RIVAL = "best rival"
BEST_KNOWN_ROW = "best known"
_BEST_KNOWN_NAMES = {BEST_KNOWN: BEST_KNOWN_ROW, BEST_KNOWN + ACTION: "best-known actions"}
_RESERVED = {*METHODS, *BLIND_ROWS, *_BEST_KNOWN_NAMES.values(), BEST_RIVAL}
_FOLDERS = re.compile(r"(?<![^\s='])(?:[~/]|[A-Z]:\\)(?:[^\s=]*[/\\])?(?=[^\s/])")  # of an absolute path in a command
_DECIMALS = 4  # of an episode's reward, which keeps a file small and moves no share by 0.001 points


def _identity(report: Report, name: str) -> dict[str, Any]:
    """A row's name on the leaderboard, and its kind. Whoever played it may have said both, or left it out."""
    if name in report.settings.get("entries", {}):
        return report.settings["entries"][name]
    if name in _BEST_KNOWN_NAMES:
        return {"name": _BEST_KNOWN_NAMES[name], "kind": METHOD}
    if setting := report.methods.get(name):
        runner = METHODS.get(setting.optimiser or setting.method)
        is_default = runner is None or setting.starts == runner.default_starts
        shown = setting.method if is_default and name in report.curve else name
        return {"name": shown, "kind": METHOD if is_default else SETTING, "method": setting.method}
    if name in report.settings.get("equal_time", {}).get("rows", []):
        return {"name": name, "kind": ENTRANT}
    if name in BLIND_ROWS:
        return {"name": name, "kind": BLIND}
    if not report.methods and (name in METHODS or name in report.curve):  # an older report, which has only names
        return {"name": name, "kind": METHOD if name in METHODS else SETTING, "method": name}
    return {"name": name, "kind": ENTRANT}


def report_entries(report: Report) -> list[Entry]:
    settings = report.settings
    shared = {"task": settings["task"], "suite": settings["suite"], "report_version": report.format_version}
    shared |= {"cpu": settings.get("cpu", ""), "command": _FOLDERS.sub("", settings.get("command", ""))}
    shared["release"] = settings.get("versions", {}).get("ris-cf-env", "")
    identities = {name: _identity(report, name) for name in report.rewards}
    entries = []
    for name, row in report.rows.items():
        if not identities[name]:
            continue
        figures = {key: getattr(row, key) for key in ("sees", "seconds", *ROW_ESTIMATES)}
        if name in report.true_sum_rates:
            true_rates = report.true_sum_rates
            figures["true_share"] = ratio_of(true_rates[name].mean(axis=-1), true_rates[BEST_KNOWN].mean(axis=(0, 2)))
        for key in LEADS:
            if lead := getattr(row, key):
                methods = dict.fromkeys(identities[each].get("method", each) for each in lead.rows)
                figures[key] = lead._replace(rows=tuple(methods))
        rewards = report.seed_rewards.get(name, report.rewards[name][None]).mean(axis=-1).round(_DECIMALS)
        is_rival = name in report.curve and identities[name]["kind"] in (METHOD, SETTING)
        entries.append(Entry(**shared, **identities[name], **figures, is_rival=is_rival, rewards=rewards))
    return entries


def _file_entries(path: Path) -> list[Entry]:
    if path.name == BLANKS:
        blanks = read_blanks(path)
        task, suite = blanks["task"], blanks["suite"]
        if task in SUITES.get(suite, ()):
            return [Entry(name, task, suite, blank=reason or "not played") for name, reason in blanks["rows"].items()]
    else:
        report = Report.load(path)
        if report.settings.get("task") in SUITES.get(report.settings.get("suite", 0), ()):
            return report_entries(report)
    warn(f"{path} is left out: it is not a result of `bench` on a task of this release's suites")
    return []


def read_results(folders: Iterable[PathLike]) -> list[tuple[Path, Entry]]:
    """Every row of every report under these folders, with its result's folder: that above a task's own."""
    paths: dict[Path, Path] = {}
    for folder in map(Path, folders):
        found = [folder] if folder.is_file() else sorted([*folder.rglob("report.json"), *folder.rglob(BLANKS)])
        if not found:
            raise ValueError(f"{folder}: there is no report.json in or under it. `ris-oracle bench` writes one")
        paths |= {path.resolve(): path for path in found}
    results = []
    for path in paths.values():
        for entry in _file_entries(path):
            results.append((path.parent.parent if path.parent.name == entry.task else path.parent, entry))
    return results


def read_published() -> list[Entry]:
    return [Entry.load(path) for path in sorted(PUBLISHED.glob("*/[!.]*.json"))]


def _worth(entry: Entry) -> tuple[bool, int]:
    return entry.is_rival, entry.episodes


def distinct(entries: Iterable[Entry]) -> list[Entry]:
    """Every report has the heuristic and the like. Keep the one timed among the rivals, or else the longest."""
    kept: dict[tuple[str, str], Entry] = {}
    for entry in sorted(entries, key=_worth, reverse=True):
        kept.setdefault((entry.name, entry.task), entry)
    return list(kept.values())


def _is_ours(entry: Entry) -> bool:
    return entry.kind in (BLIND, METHOD, SETTING)


def joined(published: Sequence[Entry], results: Sequence[tuple[Path, Entry]]) -> list[Entry]:
    """What the results add to the published rows. A row whose name is taken gets its folder's name too."""
    known = {(entry.name, entry.task) for entry in published}
    ours = distinct(entry for _, entry in results if _is_ours(entry) and entry.kind != SETTING)
    added = [replace(entry, is_rival=False) for entry in ours if (entry.name, entry.task) not in known]
    own = [(folder, entry) for folder, entry in results if not _is_ours(entry)]
    counts = Counter((entry.name, entry.task) for _, entry in own)
    taken = _RESERVED | {entry.name for entry in (*published, *added)}
    taken |= {name for (name, _), count in counts.items() if count > 1}
    for folder, entry in own:
        name = f"{entry.name} ({folder.as_posix()})" if entry.name in taken else entry.name
        added.append(replace(entry, name=name))
    return added


def publish(entries: Sequence[Entry], ours: bool, overwrite: bool) -> list[Path]:
    """Write a file for each entrant. With `ours` do so for every row, and drop the rivals that these supersede."""
    for entry in entries:
        if entry.kind == ENTRANT and entry.name in _RESERVED:
            raise ValueError(f"{entry.name!r} is the name of a row of ours: give yours another")
    chosen = [entry for entry in entries if not _is_ours(entry)]
    if ours:
        chosen += distinct(filter(_is_ours, entries))
    if not chosen:
        raise ValueError("these results have no row of yours on a standard task")
    files: dict[Path, Entry] = {}
    for entry in chosen:
        if files.setdefault(path := _path(entry), entry) is not entry:
            raise ValueError(f"two rows would be written to {path}: publish one of them, or rename it")

    old = {_path(entry): entry for entry in read_published()}
    names = {entry.name for entry in old.values()}
    for path, entry in files.items():
        if not overwrite and (path in old or entry.name in names):
            raise ValueError(f"{entry.name!r} is published already: give another name, or --replace if it is yours")
    rivals_played = {entry.task for entry in chosen if entry.is_rival}
    for path, entry in old.items():
        if entry.task in rivals_played:
            if entry.is_rival and path not in files:
                path.unlink()
        elif path in files and _is_ours(entry) and _worth(entry) > _worth(files[path]):
            del files[path]
    for path, entry in files.items():
        entry.save(path)
    return list(files)


def _path(entry: Entry) -> Path:
    stem = re.sub(r"[^a-z0-9+-]+", "_", entry.name.lower())
    return PUBLISHED / entry.task / f"{stem[:80]}.json"
