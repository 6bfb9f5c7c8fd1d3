"""The promises that span the packages: layering, packaging, stored formats, the README and the examples."""

import doctest
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import jupytext
import numpy as np
import pytest
from packaging.requirements import Requirement

import agents
import oracle
import ris_cf_env
from oracle.benchmark.tasks import TASKS
from tests.support import ROOT, SHARED, STORED, needs_shared

TESTED_ELSEWHERE = ("team_torchrl", "dict_sb3", "own_network", "trace_site")  # here, in test_libraries or _sionna
EXAMPLES = [path for path in sorted((ROOT / "examples").rglob("*.py")) if path.stem not in TESTED_ELSEWHERE]
DATA = ("oracle/leaderboard/rows/*/*.json", "oracle/benchmark/suite*/*.npz", "agents/shipped/*.npz")
# For each example: a pattern for what it prints, in which # is a number, and what must hold of those numbers.
PRINTED = {
    "annealing": (r"\| 1 \| #%", lambda gain: 0 <= gain < 2),
    "clone": (r"\nuntrained +\w+ +#.*\ncloned +\w+ +#", lambda before, after: after > before),
    "dataset": (r"mean reward #.*\n# rewards read", lambda reward, count: reward > 15 and count == 40),
    "error_models": (r"Default \| # \(#\)", lambda promised, earned: 0 < promised < earned),
    "huang_ddpg": (r"steps: # bit", lambda rate: rate > 1),
    "intervals": (r"Blocked-v0 \| 20 \| 1 \| #", lambda coverage: coverage >= 60),
    "knowledge_speed": (r"vector joint .*pilots #", lambda ratio: ratio > 0),
    "lookahead": (r"\| lookahead \| #.*\| fast \| #", lambda planned, greedy: planned > greedy),
    "mobility": (r"joint control \| # ± \S+ \| #", lambda stale, predicted: predicted > stale),
    "objectives": (r"on the grid #, fast #", lambda grid, fast: fast > grid),
    "own_objective": (r"fairness: # -> #", lambda before, after: after > before),
    "own_policy": (r"\nrandom_phases +\w+ +#.*\nweakest +\w+ +#", lambda random, own: own > random),
    "published_methods": (r"\| #, 0 capped \| #, 0 capped", lambda wmmse, manifold: min(wmmse, manifold) > -0.1),
    "published_pilots": (r"num_pilots=20 +# ± \S+ +#", lambda whole, estimated: whole > estimated > 0),
    "quality": (r"\| fast \| #%.*?\| ao \| #%", lambda fast, ao: fast == pytest.approx(ao, rel=0.01)),
    "release": (r"default \| 2 \| #% \| \S+ \| \S+ \| #%", lambda now, then: now == then),
    "speed": (r"\| fast \| #.*?16 starts \| #", lambda usual, longer: longer >= usual),
    "stock_sb3": (r" 0  #.*49152  #", lambda first, last: last > first + 0.15),
    "tight_backhaul": (r"blocked +#%", lambda share: 90 < share < 100.1),
}
# Blocking the imports stands in for an install without the extras.
FROM_A_BARE_WHEEL = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "minari", "distributed", "pettingzoo"]))
import agents.cli
print(agents.__file__)
for words in sys.argv[1:]:
    sys.argv[1:] = words.split()
    try:
        agents.cli.main()
    except SystemExit as stop:
        print("exit", stop.code)
"""


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Run a script as Python would, but in this process and as if on one core: what it printed."""

    def call(path, *words):
        monkeypatch.setattr(sys, "argv", [str(path), *map(str, words)])
        runpy.run_path(str(path), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    return call


def python(*words, cwd, **variables):
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_imports_run_one_way(tmp_path):
    loaded = "print(sorted({'agents', 'cvxpy', 'oracle', 'torch'} & set(sys.modules)))"
    steps = "import sys, ris_cf_env", loaded, "import oracle.cli, oracle.optimisers.ao.driver", loaded
    assert python("-c", "; ".join(steps), cwd=tmp_path).stdout == "[]\n['cvxpy', 'oracle']\n"


@pytest.mark.parametrize("package", [ris_cf_env, oracle, agents])
def test_every_public_name_is_documented(package):
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in package.__all__ if f"`{name}" not in manual or not getattr(package, name).__doc__] == []


def test_doctests():
    assert doctest.testmod(ris_cf_env.model.scenario) == (0, 1)


@pytest.mark.slow
def test_a_built_wheel_runs_outside_the_checkout_without_extras(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "out", "build", "tests", "__pycache__", "*.egg-info")
    )
    flags = "--quiet", "--no-deps", "--no-build-isolation", "--no-compile", "--disable-pip-version-check"
    python("-m", "pip", "install", *flags, "--target", site, source, cwd=tmp_path)
    cache = os.environ.get("NUMBA_CACHE_DIR") or Path(ris_cf_env.__file__).parent / "kernels" / "__pycache__"
    tasks = ("small", "mobile")  # which read best-known designs, a policy and the site
    commands = [f"bench {task} --episodes 2 --workers 1 --no-equal-time" for task in tasks] + ["train run"]
    done = python("-c", FROM_A_BARE_WHEEL, *commands, cwd=tmp_path, PYTHONPATH=str(site), NUMBA_CACHE_DIR=str(cache))
    assert str(site) in done.stdout
    assert re.findall(r"^exit (\d+)", done.stdout, re.M) == ["0"] * len(tasks) + ["2"], done.stderr
    assert done.stdout.count("learned") >= len(tasks)
    assert 'pip install "torch>=' in done.stderr
    for pattern in DATA:
        assert len(list(site.glob(pattern))) == len(list(ROOT.glob(pattern))) >= len(TASKS)


@pytest.mark.slow
def test_make_installs_into_a_venv_without_pip_as_uv_makes_it(tmp_path):
    venv.create(tmp_path / ".venv", symlinks=True)
    (tmp_path / "pyproject.toml").touch()
    no_download = "INSTALL=.venv/bin/python -m pip install --help"
    done = subprocess.run(["make", "-f", ROOT / "Makefile", ".venv/.core", no_download], cwd=tmp_path, timeout=200)
    assert done.returncode == 0


def test_no_threadpoolctl_is_allowed_that_finds_no_blas():
    wanted = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (versions,) = (each.specifier for each in wanted if each.name == "threadpoolctl")
    assert list(versions.filter(["3.4.0", "3.5.0"])) == ["3.5.0"]


@pytest.mark.parametrize("page", ["README.md", "docs/oracle.md", "docs/how-to/own-system.md"])
def test_a_page_shows_what_its_code_prints(tmp_path, script, page):
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", text, re.S)
    (tmp_path / "page.py").write_text("".join(code for code, _ in blocks), encoding="utf-8")
    assert script("page.py") == "".join(shown for _, shown in blocks) != ""


@pytest.mark.slow
def test_the_example_of_a_module_trains_three_ways(tmp_path, script):
    source = (ROOT / "examples" / "own_network.py").read_text().replace("= 256, 500", "= 8, 48")
    brief = '{"direct": 4096, "ppo": 512, "clone": 64}'
    (tmp_path / "short.py").write_text(re.sub(r"(?<=STEPS = ).*", brief, source))
    script("short.py")
    rows = oracle.Report.load(tmp_path / "out" / "mine" / "result").rows
    assert rows["direct"].share.value > rows["untrained"].share.value > 0.8
    assert {"ppo", "clone"} < rows.keys()


@pytest.mark.slow
def test_the_how_to_of_a_module_runs_as_it_is_written(tmp_path, script, monkeypatch):
    page = (ROOT / "docs" / "how-to" / "own-network.md").read_text(encoding="utf-8")
    module, *programs = re.findall(r"```python\n(.*?)```", page, re.S)
    (tmp_path / "mine.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    for program, row in zip(programs, ["clone", "mine"], strict=True):
        (tmp_path / "page.py").write_text(program.replace("=2048", "=64").replace("episodes=50", "episodes=2"))
        assert re.search(rf"^{row} +observation", script("page.py"), re.M)


@pytest.mark.slow
def test_the_tutorial_runs_as_a_notebook_and_its_agent_learns(tmp_path, script):
    page = ROOT / "docs" / "tutorial.md"
    cells = [cell.source for cell in jupytext.read(page).cells if cell.cell_type == "code"]
    (tmp_path / "tutorial.py").write_text("\n".join(cells).replace("workers=1", "workers=1, episodes=100"))
    printed = script("tutorial.py")
    assert [line for line in printed.splitlines()[:2] if line not in page.read_text(encoding="utf-8")] == []
    shares = {name: float(share) for name, share in re.findall(r"^(\w+) +share ([\d.]+)", printed, re.M)}
    assert shares["random_phases"] + 15 < shares["ppo"] < shares["fast_1_start"]
    assert (tmp_path / "out" / "tutorial" / "report" / "report.png").exists()


def test_no_formula_has_an_escape_that_markdown_would_swallow():
    pages = (ROOT / "docs").rglob("*.md")
    formulas = [each for page in pages for each in re.findall(r"\$[^$`\n]+\$", page.read_text(encoding="utf-8"))]
    assert len(formulas) > 50
    assert [formula for formula in formulas if re.search(r"\\[^A-Za-z ]", formula)] == []


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").rglob("*.md")]
    prose = {page: re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S) for page in pages}
    links = [page.parent / link for page, text in prose.items() for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    assert links
    assert [link for link in links if not link.exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_prints_what_it_should(tmp_path, script, path):
    flags = ["--quick"] if path.parent.name == "benchmarks" else []
    if path.stem == "quality":  # one tiny case of our own, in the format of the reference cases
        ones = dict.fromkeys(("best_sum_rate", "best_sum_rate_exact", "fixed_sum_rate"), np.ones(1))
        np.savez(tmp_path / "tiny.npz", fixed_phases=np.zeros((1, 2)), **ones, **np.load(STORED / "problems.npz"))
        flags = ["--cases", tmp_path]
        (tmp_path / "min_rate.json").write_text('{"tiny": [1.0]}')
    if path.stem == "published_methods":
        flags = ["--textbook", 1]
    if path.stem == "speed":  # the sections that start no process
        flags += ["optimisers", "replay", "envs"]
    if path.stem == "release":  # against itself
        flags.append(ROOT)
    pattern, holds = PRINTED[path.stem]
    printed = script(path, *flags)
    assert holds(*map(float, re.search(pattern.replace("#", r"([-+\d.]+)"), printed, re.S).groups())), printed


@pytest.mark.slow
@needs_shared
def test_the_optimisers_reach_the_published_rates_on_guos_channels(script):
    channels = SHARED / "outside" / "guo2020" / "user_channel.mat"
    table = script(ROOT / "examples" / "benchmarks" / "published_methods.py", "--guo", channels)
    with_surface, without, wmmse, manifold = map(float, re.findall(r"([\d.]+) \|\n", table)[-4:])
    assert min(wmmse, manifold) >= 0.98 * 0.92945
    assert with_surface >= 0.955
    assert without == pytest.approx(0.58132, rel=0.01)
