"""Tables and figures for a paper. What needs pdflatex and IEEEtran is skipped without them."""

import html
import re
import shutil
import subprocess
from dataclasses import replace

import markdown
import matplotlib
import numpy as np
import pytest

import oracle
from oracle.running.latex import latex_table
from oracle.running.output import markdown_table
from oracle.study.sweeps import field_words, sweep_figure
from ris_cf_env.envs.knowledge import PILOT_DEFAULTS
from ris_cf_env.model.scenario import FIELDS
from tests.support import ROOT

COLUMN_POINTS = 252
AWKWARD = [
    "PPO γ=0.9",  # noqa: RUF001
    "R&D",
    "[x]*~^<|>#%{}$\\",
    "λΩ ≤ 10⁻³ x₁ é ß µ −1",  # noqa: RUF001
    "强化学习强化学习强化学习 🙂",
    "W" * 60,
    "out/runs/blocked/seed_0/a_long_name/policy.npz",
]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The folder in which the how-to has run, and the how-to's variables."""
    folder = tmp_path_factory.mktemp("paper")
    text = (ROOT / "docs" / "how-to" / "paper.md").read_text(encoding="utf-8")
    script = "".join(re.findall(r"```python\n(.*?)```", text, re.S))
    names = {}
    with pytest.MonkeyPatch.context() as patch, matplotlib.rc_context():
        patch.chdir(folder)
        exec(re.sub(r"(episodes|draws)=\d+", r"\1=2, workers=1", script), names)
    return folder, names


def cells(latex):
    return [line.removesuffix(r" \\").split(" & ") for line in latex.splitlines() if line.endswith(r"\\")]


def typeset(folder, tables, figures=(), kind="table"):
    """Compile a paper that holds them, and return each table's width in points."""
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("needs pdflatex and IEEEtran")
    lines = [r"\documentclass[journal]{IEEEtran}\usepackage{booktabs,graphicx}\begin{document}Text."]
    for table in tables:
        lines.append(rf"\begin{{{kind}}}\sbox0{{{table}\unskip}}\typeout{{WIDTH \the\wd0}}\usebox0\end{{{kind}}}")
    lines += [rf"\begin{{figure}}\includegraphics[width=\columnwidth]{{{path}}}\end{{figure}}" for path in figures]
    (folder / "paper.tex").write_text("\n".join([*lines, r"\end{document}"]), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=100)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    return [float(width) for width in re.findall(r"WIDTH ([\d.]+)pt", done.stdout)]


@pytest.mark.slow
def test_the_how_tos_tables_and_figures_fit_ieeetran(page):
    folder, names = page
    tables = [names["latex"], *(path.read_text(encoding="utf-8") for path in folder.rglob("out/*/*.tex"))]
    widths = typeset(folder, tables, [path.relative_to(folder).as_posix() for path in folder.rglob("out/*/*.pdf")])
    assert len(widths) == 3
    assert 100 < min(widths) <= max(widths) <= COLUMN_POINTS


def test_any_names_and_any_number_of_curves_compile_and_fit(page, tmp_path):
    _, names = page
    tables = [names["report"].to_latex(rows={"ours": label, "fast": "fast"}) for label in AWKWARD]
    crowded = replace(names["sweep"], curves=dict.fromkeys(AWKWARD, names["sweep"].curves["ours"]))
    tables.append(crowded.to_latex())
    assert tables[-1].count("observation") == len(AWKWARD)
    assert max(typeset(tmp_path, tables)) <= COLUMN_POINTS


def test_no_pdf_has_a_type_3_font(page):
    folder, _ = page
    files = {path.name: path.read_bytes() for path in folder.rglob("out/*/*.pdf")}
    assert set(files) == {"report.pdf", "rates.pdf", "sweep.pdf", "mine.pdf"}
    assert [name for name, data in files.items() if b"/Type3" in data or b"/FontFile2" not in data] == []


def test_characters_become_their_commands():
    latex = latex_table([], ["", "é²"], [[AWKWARD[0], "-1 ± 2"], ["中", ""]], fit=False)
    assert cells(latex) == [["", r"\'{e}\textsuperscript{2}"], [r"PPO $\gamma$=0.9", r"$-$1 $\pm$ 2"], ["U+4E2D", ""]]


def test_a_reports_rows_and_columns_are_picked_and_renamed(page):
    report = page[1]["report"]
    latex = report.to_latex(rows={"no_ris": "R&D", "ours": "Ours"}, columns={"score": "Score", "sees": "Sees"})
    scores = {name: row.score.text(3).replace("±", r"$\pm$").replace("-", "$-$") for name, row in report.rows.items()}
    assert cells(latex) == [
        ["", "Score", "Sees"],
        [r"R\&D", scores["no_ris"], "channel"],
        ["Ours", scores["ours"], "observation"],
    ]
    failing = replace(report, failures=report.failures | {"fast": 3})
    assert "% fast (solver failed 3 times)" in failing.to_latex(rows={"fast": "Optimiser"})


def test_a_sweeps_rows_and_columns_are_picked_and_renamed(page):
    sweep = page[1]["sweep"]
    means = [sweep.means(name)[1].text().replace("±", r"$\pm$") for name in ("ours", "fast")]
    latex = sweep.to_latex(rows={16.0: "4 by 4"}, columns=["ours", "fast"])
    assert cells(latex) == [["elements per surface", "ours", "fast"], ["4 by 4", *means]]


@pytest.mark.parametrize("result", ["report", "sweep"])
@pytest.mark.parametrize("argument", ["rows", "columns"])
@pytest.mark.parametrize("selection", ["sees", [], 3, ["nothing"], {"sees": 1, "fast": 1}])
def test_a_bad_selection_is_refused_by_name(page, result, argument, selection):
    with pytest.raises(ValueError, match=argument):
        page[1][result].to_latex(**{argument: selection})


def test_the_optimisers_on_the_curve_are_listed_from_the_quickest():
    seconds = {"random_phases": 5, "mine": 9, "fast_1_start": 1, "fast_8_starts": 8, "no_ris": 3, "fast": 4}
    curve = ["random_phases", "fast_1_start", "fast_8_starts", "fast"]
    settings = {"env_id": "", "env_arguments": {}, "equal_time": {"curve": curve, "rows": []}}
    rewards = dict.fromkeys(seconds, np.ones((2, 1)))
    report = oracle.Report(settings, "fast", rewards, seconds, dict.fromkeys(seconds, 0))
    names = [line[0].replace("\\", "") for line in cells(report.to_latex())[1:]]
    assert names == ["random_phases", "mine", "fast_1_start", "fast", "fast_8_starts", "no_ris"]


def test_curves_differ_without_colour_and_axes_have_words(page):
    sweep = page[1]["sweep"]
    (axes,) = sweep_figure(replace(sweep, curves=dict.fromkeys("abcd", sweep.curves["ours"]) | sweep.curves)).axes
    assert len({line.get_marker() for line in axes.lines}) == 7
    assert len({line.get_linestyle() for line in axes.lines}) == 4
    for field in (*FIELDS, *PILOT_DEFAULTS):
        has_unit = field.rpartition("_")[2] in ("m", "db", "dbm", "mhz", "mbps")
        assert field_words(field).endswith(")") or not has_unit, field


@pytest.mark.parametrize("name", ["R&D", "&amp;", "<b>x</b>", "[a](b) | `c`", "~a~ *b* _c_ $d$", r"\(a\)"])
def test_a_name_shows_as_it_is_on_the_site(name):
    extensions = {"tables": {}, "pymdownx.arithmatex": {"generic": True}}
    site = markdown.markdown(markdown_table(["a"], [[name]]), extensions=list(extensions), extension_configs=extensions)
    (shown,) = re.findall(r"<td>([^<]*)</td>", site)
    assert html.unescape(shown) == name
