import errno
import gc
import itertools
import os
import runpy
import shutil
import subprocess
import sys
import zipfile

import numba
import pytest

from ris_cf_env.kernels.compiler import cache
from ris_cf_env.support import compiling
from tests.support import ROOT

SOURCE = "from ris_cf_env.kernels.compiler.jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def use(tmp_path, monkeypatch):
    """Call a kernel as a new process would, and say whether it had to be compiled."""
    (tmp_path / "small.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiling, "_state", compiling._State())

    def call():
        double = runpy.run_path(tmp_path / "small.py", run_name="ris_cf_env.kernels.basics")["double"]
        assert double(21) == 42
        return not double._cache_hits

    return call


@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[:-200], lambda code: code[:-300] + bytes(100) + code[-200:]]
)
def test_a_damaged_file_is_compiled_again_and_replaced(use, tmp_path, damage):
    assert [use(), use()] == [True, False]
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [use(), use()] == [True, False]


def test_a_folder_over_its_quota_only_costs_time(use, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr("os.fsync", full)
    assert [use(), use()] == [True, True]
    assert [path for path in (tmp_path / "cache").rglob("*") if path.is_file() and path.suffix != ".lock"] == []


def test_processors_that_share_a_folder_never_load_each_others_code(use, tmp_path, monkeypatch):
    use()
    (first,) = tmp_path.rglob("*.nbc")
    monkeypatch.setattr(numba.core.codegen.JITCPUCodegen, "magic_tuple", lambda self: ("another", "processor", ""))
    assert [use(), use()] == [True, False]
    (second,) = set(tmp_path.rglob("*.nbc")) - {first}
    second.write_bytes(first.read_bytes())
    assert use()


def test_the_cache_moves_out_of_a_read_only_install(use, tmp_path, monkeypatch, capsys):
    """A file in a folder's place stops even root from writing there."""
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(cache, "_KERNELS", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path / name)
    assert [use(), use()] == [True, False]
    assert list((tmp_path / "ris-cf-env").rglob("*.nbc"))
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path / "__pycache__" / name)
    monkeypatch.setattr(compiling, "_state", compiling._State())
    capsys.readouterr()
    assert [use(), use()] == [True, True]
    notice = capsys.readouterr().err
    assert notice.count("compiling kernels") == 1
    assert "set NUMBA_CACHE_DIR" in notice
    assert gc.isenabled()


def test_a_change_to_a_callee_starts_a_new_file(tmp_path):
    digests = []
    for number, (callee, stranger) in enumerate(itertools.product("ab", "ab")):
        (folder := tmp_path / str(number)).mkdir()
        for name, text in {"top": "from .middle import f", "middle": "from .low import g", "low": callee}.items():
            (folder / f"{name}.py").write_text(text)
        (folder / "stranger.py").write_text(stranger)
        digests.append(cache.source_digest(folder / "top.py"))
    assert digests[0] == digests[1] != digests[2] == digests[3]


def test_a_change_to_the_compilers_pipeline_starts_a_new_file(tmp_path, monkeypatch):
    digests = set()
    for change in ("first", "second"):
        kernels = tmp_path / change / "kernels"
        shutil.copytree(ROOT / "ris_cf_env/kernels/compiler", kernels / "compiler")
        with open(kernels / "compiler/pipelines.py", "a") as file:
            file.write(f"# {change}")
        monkeypatch.setattr(cache, "_KERNELS", kernels)
        digests.add(cache.source_digest(kernels / "compiler/jit.py"))
    assert len(digests) == 2


def test_kernels_run_and_are_kept_with_no_home_directory(use, tmp_path, monkeypatch):
    def no_home(name):
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setattr(cache, "_KERNELS", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_path", no_home)
    assert [use(), use()] == [True, False]


ONE_KERNEL = "from ris_cf_env.model.portable import phasors; print(phasors([0.0])[0], phasors([0.0])[0])"


def python(code, folder, stderr=subprocess.PIPE, **variables):
    """In a new process with an empty cache."""
    variables = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=stderr, text=True)


@pytest.mark.slow
def test_kernels_run_and_are_kept_when_imported_from_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
        for path in (ROOT / "ris_cf_env").rglob("*.py"):
            archive.write(path, path.relative_to(ROOT))
    code = f"import ris_cf_env; assert 'code.zip' in ris_cf_env.__file__; {ONE_KERNEL}"
    done = python(code, tmp_path, PYTHONPATH=str(tmp_path / "code.zip"))
    assert done.stdout == "(1+0j) (1+0j)\n"
    assert done.stderr == "ris-cf-env: compiling kernels on first use; later runs reuse them.\n"
    assert list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_a_numba_without_the_caches_hooks_runs_and_says_so_once(tmp_path):
    done = python(f"import numba; del numba.core.compiler.CompileResult._rebuild; {ONE_KERNEL}", tmp_path)
    assert done.stdout == "(1+0j) (1+0j)\n"
    assert done.stderr.count("cannot keep its compiled kernels") == 1


def test_numba_disable_jit_is_refused_by_name_at_the_first_kernel(tmp_path):
    done = python(f"import ris_cf_env; print('imported'); {ONE_KERNEL}", tmp_path, NUMBA_DISABLE_JIT="1")
    assert done.stdout == "imported\n"
    assert done.stderr.splitlines()[-1].startswith("RuntimeError: NUMBA_DISABLE_JIT is set")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_each_kernel(tmp_path):
    reader, terminal = os.openpty()
    python(ONE_KERNEL, tmp_path, stderr=terminal, TERM="xterm")
    shown = os.read(reader, 65536).decode()
    for descriptor in (reader, terminal):
        os.close(descriptor)
    assert "kernel 1: elementwise.phasors" in shown


@pytest.mark.slow
@pytest.mark.skipif(compiling.usable_cores() < 2, reason="needs a second core")
def test_an_expected_call_is_compiled_by_a_second_process_only_if_the_cache_lacks_something(use, tmp_path, monkeypatch):
    (tmp_path / "later.py").write_text(f"{SOURCE}\ndef call():\n    double(1.5)\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    later = __import__("later")
    use()
    compiling.expect(later.call)
    assert not use()
    assert compiling._state.child is None
    next(tmp_path.rglob("*.nbc")).unlink()
    assert use()
    compiling._state.child.wait(120)
    later.call()
    assert sum(later.double.stats.cache_hits.values()) == 1


def test_two_helpers_that_got_one_name_in_two_processes_stay_apart(use, tmp_path, monkeypatch):
    """numba tells helpers apart by a counter of the process. This helper is too long to be pasted into its caller."""
    steps = "    x = math.sin(x)\n" * 200
    results = []
    for offset in (1, 2):
        helper = f"@helper\ndef shift(x):\n{steps}    return x + {offset}\n"
        caller = f"@kernel\ndef add_{offset}(x):\n    return shift(x) + shift(-x)\n"
        path = tmp_path / f"offset_{offset}.py"
        path.write_text(f"import math\nfrom ris_cf_env.kernels.compiler.jit import helper, kernel\n{helper}{caller}")
        monkeypatch.setattr(numba.core.bytecode.FunctionIdentity, "_unique_ids", itertools.count(10**9))
        results.append(runpy.run_path(path, run_name="ris_cf_env.kernels.basics")[f"add_{offset}"](0.0))
    assert results == [2, 4]
