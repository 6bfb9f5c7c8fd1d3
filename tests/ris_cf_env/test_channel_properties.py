"""Random layouts, damaged and huge files, and tables as people save them."""

import json
import subprocess
import sys
import warnings
import zipfile
import zlib
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from ris_cf_env import load_channels
from ris_cf_env.inputs import memory
from ris_cf_env.inputs.array_files import open_arrays
from ris_cf_env.inputs.formats import tree
from ris_cf_env.inputs.notation import AXES, COUNTS
from tests.channel_files import save
from tests.support import gaussian


def random_layout(rng, role, array):
    """Store `array` with its axes shuffled, stacked, padded and peeled off: the files, their description and counts."""
    axes, counts = list(AXES[role]), {}
    if rng.random() < 0.3:
        array, axes = np.stack([array.real, array.imag]), ["part", *axes]
    for _ in range(rng.integers(3)):
        array, axes = np.stack([array, -array, 2 * array][: rng.integers(1, 4)]), ["first", *axes]
    order = [at for at in rng.permutation(len(axes)) if array.shape[at] > 1 or rng.random() < 0.7]
    ones = [at for at in range(len(axes)) if at not in order]
    array, axes = array.transpose(order + ones).reshape([array.shape[at] for at in order]), [axes[at] for at in order]
    if rng.random() < 0.5 and len(axes) > 1:
        at = rng.integers(len(axes) - 1)
        counts = {COUNTS[axes[i]]: array.shape[i] for i in (at, at + 1) if axes[i] in COUNTS and rng.random() < 0.8}
        array = array.reshape(*array.shape[:at], -1, *array.shape[at + 2 :])
        axes[at : at + 2] = ["*".join(axes[at : at + 2])]
    end = rng.choice(["v6.mat", "v7.mat", "v73.mat", ".npz", ".h5", ".pt"])
    ways = ["numbers"] * 2 + ["struct"] * (end != ".npz") + ["cells"] * 2 * (end not in (".npz", ".h5"))
    steps, join = [rng.choice(ways) for _ in range(rng.integers(min(3, len(axes) + 1)))], "draw"
    pieces = [array]
    if len(axes) > len(steps) and axes[0] in AXES[role] and rng.random() < 0.3:
        pieces, join = list(array), axes.pop(0)

    def nest(value, steps):
        if not steps:
            return {"h": np.asfortranarray(value) if value.ndim > 1 and rng.random() < 0.5 else value}
        if steps[0] == "numbers":
            return {f"n{at}": nest(value[at], steps[1:]) for at in rng.permutation(len(value))}
        return {"s": nest(value, steps[1:]) if steps[0] == "struct" else [nest(each, steps[1:]) for each in value]}

    def flat(value, before=""):
        if not isinstance(value, dict):
            return {before[1:]: value}
        return {name: each for key, item in value.items() for name, each in flat(item, f"{before}.{key}").items()}

    name = "".join({"struct": "s.", "cells": "s{%s}.", "numbers": "n{%s}."}[step] for step in steps) + "h"
    outer = name.count("%s")
    files = {f"{at:02}{end}": nest(np.asarray(piece), steps) for at, piece in enumerate(pieces)}
    files = {key: flat(content) for key, content in files.items()} if end == ".npz" else files
    return files, {role: f"{name % tuple(axes[:outer])}:{','.join(axes[outer:])}", "join": join}, counts


@pytest.mark.slow
def test_random_layouts_give_exactly_their_channels_or_a_refusal(tmp_path):
    refusals = Counter()
    for seed in range(150):
        rng, role = np.random.default_rng(seed), ("direct", "cascaded")[seed % 2]
        shape = rng.integers(1, 4 if role == "direct" else 3, len(AXES[role]))
        shape[rng.integers(len(shape))] += 10 * (seed % 10 == 0)
        array = 1e-6 * gaussian(rng, *shape)
        files, arguments, counts = random_layout(rng, role, array)
        try:
            with warnings.catch_warnings(action="ignore"):
                problems = load_channels(save(tmp_path, files), **arguments, conjugated=False, scenario=counts)
        except ValueError as error:
            refusals["splits" if "cannot tell how" in str(error) else f"{seed} {arguments}: {error}"] += 1
            continue
        wanted = array if role == "direct" else array.reshape(*shape[:2], -1, *shape[4:])
        assert np.array_equal([getattr(problem, role) for problem in problems], wanted), (seed, arguments)
    assert list(refusals) == ["splits"]
    assert refusals["splits"] < 30


@pytest.mark.parametrize("name", ["v6.mat", "v7.mat", "a.npz"])
def test_a_corner_is_read_across_chunks(tmp_path, monkeypatch, name):
    array = gaussian(np.random.default_rng(0), 5, 4, 7, 3)
    with tree.Handle() as handle:
        stored = open_arrays(*save(tmp_path, {name: {"h": array}}), handle).variables["h"]()
        for chunk in (8, 100, 700):
            monkeypatch.setattr(tree, "CHUNK", chunk)
            assert np.array_equal(stored.read((4, 1, 7, 2)), array[:4, :1, :, :2])


def same_as_scipy(node, value):
    """How many arrays were compared."""
    if isinstance(node, tree.Stored):
        assert np.array_equal(node.read(node.shape), value) or not (value.size or np.prod(node.shape))
        return 1
    if isinstance(node, tree.Cells):
        return sum(same_as_scipy(item(), each) for item, each in zip(node.items, value.T.flat, strict=True))
    if isinstance(node, dict):
        return sum(same_as_scipy(item(), np.ravel(value)[0][name]) for name, item in node.items())
    return 0


SCIPY_FILES = sorted((Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob("test*_[4-7].*.mat"))


@pytest.mark.skipif(not SCIPY_FILES, reason="this SciPy comes without its test files")
def test_files_that_matlab_wrote_read_as_scipy_reads_them():
    """Of versions 4 to 7 and both byte orders, with every kind of nesting."""
    compared = 0
    with tree.Handle() as handle:
        for path in (path for path in SCIPY_FILES if "hdf5" not in path.name):
            theirs, ours = scipy.io.loadmat(path), open_arrays(path, handle).variables
            assert list(ours) == [name for name in theirs if not name.startswith("__")]
            compared += sum(same_as_scipy(item(), theirs[name]) for name, item in ours.items())
    assert compared > 100


@pytest.mark.parametrize(("name", "variable"), [("v7.mat", "h"), ("v7.mat", "s.h"), ("a.npz", "h")])
def test_a_flipped_bit_is_noticed_beyond_the_part_that_is_kept(tmp_path, name, variable):
    array = gaussian(np.random.default_rng(0), 40, 50)
    (path,) = save(tmp_path, {name: {"h": array} if variable == "h" else {"s": {"h": array}}})
    content = bytearray(path.read_bytes())
    content[-1000] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}: damaged"):
        load_channels(path, direct=f"{variable}:first,antenna", conjugated=False)


def test_a_file_that_the_user_holds_open_still_reads(tmp_path):
    (path,) = save(tmp_path, {"a.h5": {"h": np.full(3, 1e-5j)}})
    with h5py.File(path, "a"):
        assert load_channels(path, direct="h:antenna", conjugated=False)[0].shape == (1, 0, 1, 3)


@pytest.mark.filterwarnings("ignore:.*purely real")
def test_torch_files_old_and_narrow_and_without_torch(tmp_path, monkeypatch):
    import torch

    values = torch.tensor([2**-16, -(2**-17)], dtype=torch.bfloat16, requires_grad=True)
    torch.save(
        {"h": values, "c": (1j * values.float()).conj()}, tmp_path / "a.pt", _use_new_zipfile_serialization=False
    )
    for name, factor in (("h", 1), ("c", -1j)):
        (problem,) = load_channels(tmp_path / "a.pt", direct=f"{name}:antenna", conjugated=False)
        assert problem.direct.ravel().tolist() == [factor * 2**-16, factor * -(2**-17)]
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"a\.pt: a PyTorch file needs torch.*pip install"):
        load_channels(tmp_path / "a.pt", direct="h:antenna", conjugated=False)


def test_too_many_draws_for_the_memory_are_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e6)
    with pytest.raises(ValueError, match=r"a.npy \(a\): 500 draws need .* over the limit"):
        load_channels(save(tmp_path, {"a.npy": np.ones((500, 2))}), direct="a:draw,user", conjugated=False)


CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
from ris_cf_env import load_channels
for path, direct in json.loads(sys.argv[1]):
    try:
        print(load_channels(path, direct=direct, conjugated=False)[0].shape)
    except ValueError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_huge_variables_under_a_cap_of_one_gigabyte(tmp_path, monkeypatch):
    """The files are small or sparse, but each holds 300 million numbers."""
    small, shape = np.full((2, 3), 1e-6), (300_000, 10, 100)
    save(tmp_path, {"v73.mat": {"s": {"small": small}}, "a.npz": {"small": small}, "v6.mat": {"small": small}})
    with h5py.File(tmp_path / "v73.mat", "a") as file:
        file.create_dataset("s/huge", shape[::-1], "f8", chunks=True)
    with zipfile.ZipFile(tmp_path / "a.npz", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:  # noqa: SIM117
        with archive.open("huge.npy", "w") as member:
            np.lib.format.write_array_header_1_0(member, {"descr": "|u1", "fortran_order": False, "shape": shape})
            for _ in range(300):
                member.write(bytes(10**6))
    with open(tmp_path / "v6.mat", "ab") as file:  # tag, flags of class double, shape, name, and the data's tag
        size = 8 * np.prod(shape)
        file.write(np.array([14, 56 + size, 6, 8, 6, 0, 5, 12, *shape, 0, 0x40001], "<u4").tobytes())
        file.write(b"huge" + np.array([9, size], "<u4").tobytes())
        file.truncate(file.tell() + size)
    wanted = {}
    for path, before in (("v73.mat", "s."), ("a.npz", ""), ("v6.mat", "")):
        wanted[path, f"{before}small:user,antenna"] = "(2, 0, 1, 3)"
        wanted[path, f"{before}huge:user,ap,antenna"] = f"{path} ({before}huge): num_users is 300,000, over the limit"
        wanted[path, f"{before}huge:draw,ap,antenna"] = f"{path} ({before}huge): 300,000 draws need about"
    wanted["v73.mat", "s.huge:first,ap,antenna"] = "(1, 0, 10, 100)"
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # each thread reserves memory
        monkeypatch.setenv(variable, "1")
    words = [sys.executable, "-c", CAPPED, json.dumps(list(wanted))]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=True)
    for line, start in zip(done.stdout.splitlines(), wanted.values(), strict=True):
        assert line.startswith(start)


@pytest.mark.parametrize("size", [512, 4096, 2**16])
def test_hdf5_behind_a_user_block_of_text(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["h"] = [1e-5j, 2e-5]
    with open(tmp_path / "a.h5", "r+b") as file:
        file.write(b"<html>notes".ljust(size))
    (problem,) = load_channels(tmp_path / "a.h5", direct="h:antenna", convention="vectors")
    assert problem.direct.ravel().tolist() == [1e-5j, 2e-5]


def test_octaves_overstated_size_of_a_short_text(tmp_path):
    """It counts four bytes too many for the text, and for each struct around it."""
    (path,) = save(tmp_path, {"v6.mat": {"s": {"inner": {"text": "abcd"}, "h": np.array([1e-5j, 2e-5])}}})
    content = path.read_bytes()
    words = np.frombuffer(content[128:], "<u4").copy()
    words[np.flatnonzero((words[:-2] == 14) & (words[2:] == 6))[:3] + 1] += 4  # the first three arrays' sizes
    packed = zlib.compress(words.tobytes())
    path.write_bytes(content[:128] + np.array([15, len(packed)], "<u4").tobytes() + packed)
    (problem,) = load_channels(path, direct="s.h:antenna", convention="vectors")
    assert problem.direct.ravel().tolist() == [1e-5j, 2e-5]


def test_a_numbered_file_that_is_left_out_is_warned_of(tmp_path):
    first, _ = save(tmp_path, {f"user{k}_h.npy": np.full(2, 1e-5j) for k in (1, 2)})
    with pytest.warns(UserWarning, match=r"the file user2_h\.npy is not"):
        load_channels(first, direct="user1_h:antenna", convention="rows")
