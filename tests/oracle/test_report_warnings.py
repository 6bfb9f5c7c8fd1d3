"""What a comparison says when its figures do not mean what they seem to."""

from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

import oracle
from tests.oracle.test_rows import ENV, QUICK, still
from tests.support import QUIET, SMALL


def test_with_no_channel_error_there_is_no_outage(recwarn):
    exact = {"outage": 0.05, "direct_error": 0, "cascaded_error": 0, "episodes": 12}
    report = oracle.compare(ENV, **QUICK | exact)
    assert {row.outage.value for row in report.rows.values()} == {0}
    assert not recwarn


def test_an_outage_over_the_target_is_warned_of(tmp_path):
    """On a site the design depends on the estimate's error, and for one user it adds that error up."""
    played = {"num_users": 1, "episodes": 12, "steps": 1, "starts": 1}
    with pytest.warns(UserWarning, match=r"outage passes the target of 5% for .*fast \(") as caught:
        report = oracle.compare("RISCellFreeSite-v0", **played, **QUIET)
    assert report.rows["fast"].outage.value > 0.05
    assert str(caught[-1].message) in report.notes


def test_pairs_that_clipping_turns_are_warned_of():
    """(4, 1) is clipped to (1, 1), which turns it from 14.04 degrees to 45. The other pairs keep their angles."""
    pairs = {"long": [4, 1], "unit": [0.8, -0.6], "diagonal": [-3, 3], "along_an_axis": [-5, 0]}
    policies = {name: lambda _, pair=pair: np.tile(pair, 6) for name, pair in pairs.items()}
    with pytest.warns(UserWarning, match="'long': clipping turned .* by 31.0 degrees") as caught:
        report = oracle.compare(ENV, policies, **QUICK)
    assert len(caught) == 1
    assert [note.partition(":")[0] for note in report.notes if "clipping" in note] == ["long"]
    with pytest.warns(UserWarning, match="'long': clipping turned"):
        oracle.sweep("power_dbm", [30], [], policies=policies, draws=1, **SMALL, **QUIET)


def test_levels_and_gates_are_no_pairs(recwarn):
    oracle.compare(ENV, {"levels": lambda _: np.tile([3, 1], 3)}, phase_bits=2, **QUICK)
    oracle.compare(ENV, {"gates": lambda _: np.r_[still(None), np.tile([9, 1], 3)]}, control="links", **QUICK)
    assert not recwarn


def trained_with(**arguments):
    """It records its training as our policies do, and stops the comparison at its first step."""
    return SimpleNamespace(predict=lambda _: 1 / 0, training={"env_arguments": arguments})


@pytest.mark.parametrize(
    ("task", "policy", "words"),
    [
        ("small", trained_with(delay=2), "delay=2, so with delay=0"),
        ("small", [trained_with(), trained_with(delay=2)], "delay=2, so with delay=0"),
        ("mobile", trained_with(), "delay=0, so with delay=1"),
        ("pilots", trained_with(knowledge="pilots", ris_positions_m=[[0, 9]]), "another ris_positions_m"),
    ],
)
def test_bench_and_sweep_warn_of_a_policy_that_was_trained_for_another_env(task, policy, words):
    with pytest.warns(UserWarning, match=words), suppress(ZeroDivisionError):
        oracle.bench(task, {"mine": policy}, episodes=1, **QUIET)
    with pytest.warns(UserWarning, match=words), suppress(ZeroDivisionError):
        oracle.sweep("power_dbm", [10], [], task=task, policies={"mine": policy}, draws=1, **QUIET)
