"""The promises that span the packages: layering, packaging, stored formats, the README and the examples."""

import doctest
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import agents
import oracle
import ris_cf_env
from ris_cf_env.kernels import jit
from tests.support import ROOT, SHARED, STORED, needs_shared

# Stands in for an install without the extras.
WITHOUT_EXTRAS = (
    "import sys; sys.modules.update(dict.fromkeys(['torch', 'stable_baselines3', 'minari', 'distributed']))\n"
)


def python(*words, cwd, code=0, **variables):
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert done.returncode == code, done.stderr
    return done


def test_imports_run_one_way(tmp_path):
    loaded = "import sys, {}; print(sorted({{'agents', 'cvxpy', 'oracle', 'torch'}} & set(sys.modules)))"
    assert python("-c", loaded.format("ris_cf_env"), cwd=tmp_path).stdout == "[]\n"
    assert (
        python("-c", loaded.format("oracle.cli, oracle.optimisers.ao.driver"), cwd=tmp_path).stdout
        == "['cvxpy', 'oracle']\n"
    )


@pytest.mark.parametrize("package", [ris_cf_env, oracle, agents])
def test_every_public_name_is_documented(package):
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in package.__all__ if f"`{name}" not in manual or not getattr(package, name).__doc__] == []


def test_doctests():
    assert doctest.testmod(ris_cf_env.model.scenario) == (0, 1)


def test_the_cache_moves_out_of_a_read_only_install(tmp_path, monkeypatch):
    """A file in a folder's place stops even root from writing there."""
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "jit.py"))
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(jit, "user_cache_path", lambda name: tmp_path / name)
    first = jit._cache_folder()
    (tmp_path / "callee.py").write_text("changed")
    assert first.startswith(str(tmp_path / "ris-cf-env"))
    assert jit._cache_folder() != first
    monkeypatch.setattr(jit, "user_cache_path", lambda name: tmp_path / "__pycache__" / name)
    assert jit._cache_folder() is None


def test_a_built_wheel_runs_outside_the_checkout_without_extras(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "out", "build", "tests", "__pycache__", "*.egg-info")
    )
    python(
        "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--target", site, source, cwd=tmp_path
    )
    script = WITHOUT_EXTRAS + "import agents.cli; print(agents.__file__); agents.cli.main()"
    done = python(
        "-c", script, "compare", "--episodes", 2, "--steps", 1, "--workers", 1, cwd=tmp_path, PYTHONPATH=str(site)
    )
    assert str(site) in done.stdout
    assert "learned" in done.stdout
    assert "compiling kernels" in done.stderr
    assert (
        'pip install ".[agents]"'
        in python("-c", script, "train", "run", cwd=tmp_path, code=2, PYTHONPATH=str(site)).stderr
    )


def test_the_readmes_snippets_run(tmp_path):
    text = (ROOT / "README.md").read_text()
    snippets, commands = (
        re.findall(r"```python\n(.*?)```", text, re.S),
        re.findall(r"^ris-(oracle|agents) ([^#\n]*)", text, re.M),
    )
    assert snippets
    assert commands
    (tmp_path / "snippets.py").write_text("\n".join(snippets))
    python("snippets.py", cwd=tmp_path)
    for package, words in commands:
        python("-m", package, *words.split(), cwd=tmp_path)


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_examples_run(tmp_path, path):
    flags = ["--quick"] if path.stem.startswith("benchmark") else []
    if path.stem == "benchmark_quality":  # one tiny case of our own, in the format of the reference cases
        ones = dict.fromkeys(("best_sum_rate", "best_sum_rate_exact", "fixed_sum_rate"), np.ones(1))
        np.savez(tmp_path / "tiny.npz", fixed_phases=np.zeros((1, 2)), **ones, **np.load(STORED / "problems.npz"))
        flags = ["--cases", tmp_path]
    assert python(path, *flags, cwd=tmp_path).stdout


@needs_shared
def test_fast_beats_the_published_rate_on_guos_channels(tmp_path):
    table = python(
        ROOT / "examples" / "benchmark_quality.py",
        "--guo",
        SHARED / "outside" / "guo2020" / "user_channel.mat",
        cwd=tmp_path,
    )
    with_surface, without = map(float, re.findall(r"([\d.]+) \|\n", table.stdout)[-2:])
    assert with_surface >= 0.955
    assert without == pytest.approx(0.58132, rel=0.01)
