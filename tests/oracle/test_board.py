"""`Leaderboard`, the published rows, and the pages that are made from them."""

import csv
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image
from scipy import stats

import oracle
from oracle.benchmark.intervals import Estimate
from oracle.benchmark.leads import EQUAL_TIME, Lead
from oracle.benchmark.results import write_blanks
from oracle.benchmark.tasks import CORE_TASKS, SUITE, SURFACES_DO_HARM
from oracle.leaderboard import pages, sources, tables
from oracle.leaderboard.entry import AGENT, METHOD, SETTING, Entry
from oracle.leaderboard.picture import share_against_time
from oracle.leaderboard.summary import mean_share
from oracle.leaderboard.tables import SHIPPED
from tests.oracle.test_paper import typeset
from tests.support import ROOT, STORED

RESULT = STORED.parent / "v5" / "result"  # of `small`: the policy "seeds", with two, and the optimiser "design"
ROW = STORED.parent / "v5" / "row.json"  # that of "seeds"
MARKS = {task: Entry("", task, SUITE, rewards=np.zeros((1, 10_000))).marks for task in CORE_TASKS}
IEEE_PAGE_POINTS = 516
SLOW = {"ao", "wmmse", "manifold", "sdr", "DDPG on each channel"}


def row(name, task, share, episodes=None, **fields):
    """One that earns this share in every episode."""
    fields = {"cpu": "Chip", "report_version": 5, "seconds": 1e-3, "suite": SUITE} | fields
    return Entry(name, task, rewards=share * MARKS[task][None, :episodes], **fields)


def lines(board, **arguments):
    return {line[0]: line[2:] for line in board.table(**arguments).rows}


@pytest.fixture
def published(monkeypatch, tmp_path):
    """An empty folder, in place of the package's rows."""
    monkeypatch.setattr(sources, "PUBLISHED", tmp_path / "rows")
    return tmp_path / "rows"


def test_a_rows_marks_are_those_of_bench_with_the_switching_charge():
    cost = oracle.TASKS["sequential"].arguments["switching_cost"]
    assert MARKS["sequential"] == pytest.approx(oracle.load_marks("sequential").rewards(cost).mean(axis=1), rel=1e-12)


def test_the_mean_shares_interval_is_students_t_of_the_errors_summed_by_episode():
    """The errors are symmetric, so nothing is added for skewness."""
    noise = np.array([1.0, -1.0, 3.0, -3.0, 2.0, -2.0]) / 100
    entries = []
    for task, share, size in (("blocked", 0.9, 1), ("fair", 0.5, 2)):
        marks = MARKS[task][:6]
        entries.append(Entry("mine", task, SUITE, rewards=(share * marks + size * noise * marks.mean())[None]))
    margin = stats.t.ppf(0.975, 5) * stats.sem((noise + 2 * noise) / 2)
    assert mean_share(entries) == pytest.approx((0.7, margin))
    long_and_exact = row("mine", "fair", 0.5)
    margin = stats.t.ppf(0.975, 5) * stats.sem(noise / 2)
    assert mean_share([entries[0], long_and_exact]) == pytest.approx((0.7, margin))


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [1, 3])
def test_the_mean_shares_interval_covers_when_tasks_differ_in_length_and_err_together(seeds):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(400):
        luck = rng.normal(0, 0.1, 1000)
        skill = rng.normal(0, 0.01 * (seeds > 1), (seeds, 1))
        entries = []
        for task, marks in MARKS.items():
            shares = 0.8 + luck[: len(marks)] + skill + rng.normal(0, 0.05, (seeds, len(marks)))
            entries.append(Entry("mine", task, SUITE, rewards=shares * marks))
        value, margin = mean_share(entries)
        covered.append(abs(value - 0.8) <= margin)
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.slow
def test_a_result_has_its_reports_figures_in_every_form(cli, published, tmp_path):
    shutil.copytree(RESULT, tmp_path / "mine" / "small")
    write_blanks(tmp_path / "mine" / "fair", "fair", SUITE, {"seeds": "too large"})
    expected = oracle.Report.load(RESULT).rows["seeds"]
    share = oracle.Leaderboard.load("mine").shares["seeds"]
    assert list(share) == ["small"]
    assert isinstance(share["small"], Estimate)
    assert share["small"] == pytest.approx(expected.share, abs=1e-4)

    code, printed, _ = cli("leaderboard", "mine", "--out", "table")
    written = [(tmp_path / "table" / f"leaderboard.{kind}").read_text(encoding="utf-8") for kind in ("md", "tex")]
    assert code == 0
    for text in (printed, *written):
        assert f"{100 * expected.share.value:.1f}" in text
        assert "Not played: too large." in text
        assert "Only the first" in text
    with (tmp_path / "table" / "leaderboard.csv").open(encoding="utf-8") as file:
        line = {(line["name"], line["task"]): line for line in csv.DictReader(file)}["seeds", "small"]
    figures = [float(line[key]) for key in ("share", "seconds", "lead_2x", "lead_2x_margin", "seeds")]
    assert figures == pytest.approx([expected.share.value, expected.seconds, *expected.lead_2x.share, 2], abs=1e-4)
    assert b"/Type3" not in (tmp_path / "table" / "leaderboard.pdf").read_bytes()


@pytest.mark.parametrize(
    ("change", "cells", "note"),
    [
        ({"suite": 2}, "share", "designs of suite 2"),
        ({"episodes": 5}, "share", "Only the first 5"),
        ({"cpu": "Other"}, "ms", "another machine: Other"),
        ({"cpu": ""}, "ms", "not recorded"),
        ({"report_version": 4}, "ms", "median time"),
    ],
)
def test_rows_that_differ_say_so(change, cells, note):
    alike = [row(name, task, 0.9) for name in ("a", "b") for task in CORE_TASKS]
    assert "(a)" not in oracle.Leaderboard(alike).to_markdown(cells=cells)
    board = oracle.Leaderboard([*alike, row("b", "fair", 0.9, **change)])
    marked = {name: ["(a)" in cell for cell in line] for name, line in lines(board, cells=cells).items()}
    assert not any(marked["a"])
    assert marked["b"] == [task == "fair" for task in CORE_TASKS] + [True] * (cells == "share")
    assert note in board.table(cells=cells).notes[-1]
    assert note in share_against_time({"fair": board.on("fair")}).legends[0].get_title().get_text().replace("\n", " ")


def test_only_a_method_that_played_every_core_task_has_a_mean():
    entries = [row("all", task, place / 10) for place, task in enumerate(CORE_TASKS)]
    entries += [row("most", task, 0.9, blank="why" * (task == "dense")) for task in CORE_TASKS]
    shares = oracle.Leaderboard(entries).shares
    assert shares["all"]["mean"].value == pytest.approx((len(CORE_TASKS) - 1) / 20)
    assert shares["most"].keys() == set(CORE_TASKS) - {"dense"}
    assert oracle.Leaderboard(entries, ["fair"]).table().header == ["Method", "Sees", "fair"]


def test_older_reports_join_and_those_of_no_task_are_left_out(published):
    with pytest.warns(UserWarning, match="left out") as warned:
        board = oracle.Leaderboard.load(*(STORED.parent / f"v{version}" for version in range(1, 5)))
    assert len(warned) == 3
    expected = oracle.Report.load(STORED.parent / "v2" / "bench").rows["seeds"].share.value
    assert board.shares["seeds"]["tight"].value == pytest.approx(expected, abs=1e-4)
    assert "designs of suite 1" in board.to_markdown()


def test_a_published_row_is_its_result_and_is_not_replaced_by_accident(cli, published):
    assert cli("publish", RESULT, "--steps", 7)[0] == 0
    assert sorted(path.name for path in published.glob("small/*")) == ["design.json", "seeds.json"]
    assert Entry.load(published / "small" / "seeds.json").training == {"steps": 7}
    shares = oracle.Leaderboard.load(RESULT).shares
    assert shares["seeds"] == shares[f"seeds ({RESULT.as_posix()})"]
    assert "published already" in cli("publish", RESULT)[2]
    assert "a row of ours" in cli("publish", RESULT, "--name", "fast", "--replace")[2]


def test_new_rivals_replace_all_the_old_and_a_row_of_another_part_replaces_none(published):
    old = [row(name, "fair", 0.9, kind=METHOD, is_rival=True) for name in ("heuristic", "slow")]
    sources.publish(old, ours=True, overwrite=True)
    sources.publish([row("heuristic", "fair", 0.7, kind=METHOD)], ours=True, overwrite=True)
    assert [entry.share.value for entry in sources.read_published()] == pytest.approx([0.9, 0.9])
    sources.publish([row("heuristic", "fair", 0.8, kind=METHOD, is_rival=True)], ours=True, overwrite=True)
    assert [entry.share.value for entry in sources.read_published()] == pytest.approx([0.8])


def test_a_rows_command_keeps_no_folder_of_its_machine():
    report = oracle.Report.load(RESULT)
    report.settings["command"] = r"bench --policy /srv/a/mine.py:f --out=~/b/c/ 'C:\d\e' out/f"
    assert sources.report_entries(report)[0].command == "bench --policy mine.py:f --out=c/ 'e' out/f"


def test_a_stored_row_of_format_1_gives_its_reports_figures():
    entry, expected = Entry.load(ROW), oracle.Report.load(RESULT).rows["seeds"]
    assert entry.share == pytest.approx(expected.share, abs=1e-4)
    assert entry.lead_2x.share == pytest.approx(expected.lead_2x.share)
    assert entry.seconds == expected.seconds


@pytest.mark.parametrize(
    "change",
    [
        {"format_version": 2},
        {"name": None},
        {"suite": 2.5},
        {"suite": 99},
        {"is_rival": "false"},
        {"seconds": -1},
        {"unserved": ["0,1", 0]},
        {"lead": 0},
        {"rewards": [1.0, 2.0]},
        {"rewards": [[1.0] * 401]},
    ],
)
def test_a_damaged_row_is_refused(tmp_path, change):
    (tmp_path / "row.json").write_text(json.dumps(json.loads(ROW.read_text()) | change))
    with pytest.raises(ValueError, match=f"row.json: .*{next(iter(change))}"):
        Entry.load(tmp_path / "row.json")


def test_a_win_needs_a_lead_above_its_margin_at_both_times():
    leads = {"blocked": (3, 2), "fair": (3, 0.5), "dense": (-2, -3), "sequential": (0.9, 1.1), "pilots": (-0.5, -3)}
    tasks = {}
    for task, values in leads.items():
        lead, lead_2x = (Lead(Estimate(value, 1), EQUAL_TIME, ()) for value in values)
        tasks[task] = {SHIPPED: row(SHIPPED, task, 0.9, lead=lead, lead_2x=lead_2x)}
    assert tables.verdict(tasks) == (
        "**Learning wins on 1 of these 5 tasks.** A policy wins on `blocked`. The optimiser is ahead at equal time on "
        "`dense`. Neither is clearly ahead on `fair`, `sequential`, `pilots`."
    )
    assert tables.verdict({"dense": tasks["dense"]}).endswith("The optimiser is ahead at equal time on each.")
    winner = tasks.pop("blocked")[SHIPPED]
    tasks["dense"]["mine"] = replace(winner, sees="channel")  # an optimiser, whose win is not learning's
    assert tables.verdict(tasks).startswith("**No policy wins on any of these 4 tasks. That is the open challenge.**")
    tasks["dense"]["mine"] = winner
    assert "A policy wins on `dense`." in tables.verdict(tasks)


def test_the_headline_has_the_best_row_of_each_kind():
    lead = Lead(Estimate(-0.05, 0.01), EQUAL_TIME, ())
    lucky = Entry("sdr", "fair", SUITE, METHOD, rewards=np.array([[0.6, 1.2, 0.9]]) * MARKS["fair"][:3])
    entries = [row("heuristic", "fair", 0.88, kind=METHOD), row("wmmse", "fair", 0.8, kind=METHOD), lucky]
    entries += [row("PPO", "fair", 0.7, kind=AGENT), row("untimed", "fair", 0.99)]
    entries += [row(name, "fair", share, lead=lead, lead_2x=lead) for name, share in ((SHIPPED, 0.9), ("mine", 0.92))]
    entries.append(row("fast", "fair", 0.98, kind=METHOD, is_rival=True, seconds=0.02))
    (line,) = tables.headline({"fair": oracle.Leaderboard(entries).on("fair")}).rows
    assert line == ["fair", "wmmse: 80.0%", "PPO: 70.0%", "mine: 92.0% in 1.0 ms", "97.0%", "98.0% in 20.0 ms"]


def test_a_true_share_is_over_the_best_known_designs_on_the_same_true_channels(published):
    report = oracle.Report.load(RESULT)
    expected = report.true_sum_rates["seeds"].mean() / report.true_sum_rates["best_known"].mean()
    assert expected != pytest.approx(report.rows["seeds"].share.value, abs=1e-3)
    board = oracle.Leaderboard.load(RESULT)
    assert lines(board, columns=["small"], cells="true_share")["seeds"][0].startswith(f"{100 * expected:.1f}±")
    rate = report.rows["seeds"].true_sum_rate.value
    assert lines(board, columns=["small"], cells="true_rate")["seeds"][0].startswith(f"{rate:.2f}±")


def test_a_users_rows_come_after_the_published_ones():
    assert set(list(oracle.Leaderboard.load(RESULT).entries)[-2:]) == {"seeds", "design"}


def test_the_setting_closest_in_time_is_one_that_no_quicker_setting_beats():
    settings = {"quick": (0.5, 1.0), "poor": (0.4, 2.0), "slow": (0.6, 3.0)}
    rows = {name: row(name, "fair", share, seconds=seconds) for name, (share, seconds) in settings.items()}
    rivals = {name: replace(entry, kind=SETTING, is_rival=True) for name, entry in rows.items()}
    assert tables.closest_in_time(rivals, 2.0).name == "slow"


@pytest.fixture(scope="module")
def board():
    return oracle.Leaderboard.load()


def test_the_published_rows_are_whole_and_from_one_run_of_the_rivals(board):
    assert list(pages.played(board, oracle.TASKS)) == list(oracle.TASKS)
    entries = [entry for entry in sources.read_published() if not entry.blank]
    assert {entry.suite for entry in entries} == {SUITE}
    assert {entry.name for entry in entries if entry.episodes < entry.suite_episodes} <= SLOW
    assert all(entry.command for entry in entries)
    for task in oracle.TASKS:
        timed = [entry for entry in board.on(task).values() if entry.is_rival or entry.name == SHIPPED]
        assert len({(entry.cpu, entry.command) for entry in timed}) == 1


def test_the_tasks_said_to_be_harmed_by_surfaces_are_those_on_which_no_ris_wins(board):
    shares = board.shares["no_ris"]
    assert {task for task in oracle.TASKS if shares[task].value > 1} == set(SURFACES_DO_HARM)
    assert not set(SURFACES_DO_HARM) & set(CORE_TASKS)


def test_the_docs_are_what_make_results_writes(board, tmp_path):
    """Each table is emptied first, so one that has lost its rows is noticed."""
    names = ["README.md", "docs/results.md"]
    texts = {name: (ROOT / name).read_text(encoding="utf-8") for name in names}
    (tmp_path / "docs").mkdir()
    for name, text in texts.items():
        emptied = re.sub(r"(<!-- (?!shifts)(\w+) -->\n).*?(<!-- /\2 -->)", r"\1\3", text, flags=re.S)
        (tmp_path / name).write_text(emptied, encoding="utf-8")
    pages.write_readme(board, tmp_path / names[0])
    pages.write_pages(board, tmp_path / names[1])
    assert {name: (tmp_path / name).read_text(encoding="utf-8") for name in names} == texts
    assert (
        "| Task | Best method from papers | Best agent that learns from rewards | Best policy |" in texts["README.md"]
    )

    pages.draw_plots(board, CORE_TASKS, tmp_path)
    for name in ("leaderboard.png", "learning.png", "imitation.png"):
        with Image.open(tmp_path / name) as drawn, Image.open(ROOT / "docs" / "figures" / name) as kept:
            if drawn.info["Software"] == kept.info["Software"]:  # another Matplotlib sets other pixels
                assert np.array_equal(drawn, kept), name


def test_the_figure_and_the_table_fit_a_page_of_ieeetran(board, tmp_path):
    figure = share_against_time(pages.played(board, CORE_TASKS))
    figure.draw_without_rendering()
    smallest = min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text())
    assert smallest * IEEE_PAGE_POINTS / 72 / figure.get_figwidth() >= 8
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width
    tabulars = [board.to_latex(cells=cells).partition(r"\par\smallskip")[0] for cells in ("share", "lead")]
    assert max(typeset(tmp_path, tabulars, kind="table*")) <= IEEE_PAGE_POINTS
