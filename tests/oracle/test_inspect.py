import re
import shlex

import numpy as np
import pytest

from tests.channel_cases import CASES, HD, deep_mimo
from tests.channel_files import save


@pytest.mark.parametrize("name", ["struct v73.mat", "nested v7.mat", "per user", "parts", "last axis", "normalised"])
def test_inspect_prints_a_command_that_reads_every_number(tmp_path, cli, name):
    code, out, _ = cli("inspect", *save(tmp_path, CASES[name].files))
    words = shlex.split(next(line for line in out.splitlines() if line.startswith("ris-oracle")))
    solved, _, err = cli(*words[1:], "--draws", 1, "--starts", 1, "--workers", 1)
    counts = re.search(r"(\d+) draws? of (\d+) users?, (\d+) APs? of (\d+) antennas?", err).groups()
    assert (code, solved, np.prod(list(map(int, counts)))) == (0, 0, HD.size)
    assert ("--normalised" in words, "implausible" in err) == (name == "normalised", False)


def test_inspect_lists_nested_arrays_with_shape_type_and_size(tmp_path, cli):
    content = {"data": deep_mimo(), "mixed": [np.full((2, 3), -5, np.int16), {"noise": 1e-9}]}
    rows = [" ".join(line.split()) for line in cli("inspect", *save(tmp_path, {"v7.mat": content}))[1].splitlines()]
    assert rows[2:6] == [
        f"data{{1x2 cells}}.user{{1x11 cells}}.channel (1, 4, 3) complex128 {np.median(abs(HD)):.2g}",
        "data{1x2 cells}.user{1x11 cells}.note text",
        "mixed{1} (2, 3) int16 5",
        "mixed{2}.noise (1, 1) float64 = 1e-09",
    ]
