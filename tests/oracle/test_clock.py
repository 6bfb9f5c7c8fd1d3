"""How a row is timed. The clocks here move only where a test moves them."""

import csv
import itertools
import pickle
import time
from types import SimpleNamespace

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

import oracle
from oracle.benchmark import evaluator, timing
from ris_cf_env import RISCellFreeEnv
from tests.clocks import FakeClock
from tests.oracle.test_rows import ENV, QUICK, still, zero_phases
from tests.support import SMALL

ALONE = QUICK | {"methods": "heuristic"}


@pytest.fixture
def clock(monkeypatch):
    return FakeClock(monkeypatch)


def seconds_of(policy, episodes=3, steps=4, **arguments):
    played = ALONE | {"episodes": episodes, "steps": steps}
    return oracle.compare(ENV, {"mine": policy}, **played, **arguments).seconds["mine"]


def by_call(seconds):
    """For `FakeClock.slowed`: `seconds(call)` is the time of each call, counted from 0."""
    calls = itertools.count()
    return lambda **_: seconds(next(calls))


def test_a_policys_time_includes_its_wrappers_and_the_envs_completion_but_not_the_step(clock, monkeypatch):
    monkeypatch.setattr(RISCellFreeEnv, "decode", clock.slowed(RISCellFreeEnv.decode, 10))
    monkeypatch.setattr(RISCellFreeEnv, "step", clock.slowed(RISCellFreeEnv.step, 1000))
    wrap = {"mine": lambda env: gym.wrappers.TransformObservation(env, clock.slowed(np.asarray, 100), None)}
    own = {"policies": {"mine": clock.slowed(still, 1)}, "optimisers": {"own": clock.slowed(zero_phases, 2)}}
    report = oracle.compare(ENV, **own, wrappers=wrap, **QUICK)
    assert (report.seconds["mine"], report.seconds["own"]) == (111, 2)


@pytest.mark.parametrize(
    ("episodes", "steps", "seconds", "mean"),
    [
        pytest.param(3, 8, lambda call: 40 * (call % 4 == 2), 10, id="every fourth step"),
        pytest.param(3, 8, lambda call: 80 * (call % 8 == 0), 10, id="the first step"),
        pytest.param(41, 1, lambda call: 100 * (call % 10 == 0), 10, id="every tenth episode"),
        pytest.param(21, 8, lambda call: 50 * (call >= 17 * 8), 10, id="the last episodes"),
        pytest.param(3, 4, lambda call: 900 if call < 2 else 10, 10, id="first calls"),
        pytest.param(1, 4, lambda call: 900 if call < 1 else 10, 10, id="a lone episode's first call"),
        pytest.param(4, 4, lambda call: 900 if call in (0, 9) else 10, 10, id="a pause"),
    ],
)
def test_uneven_work_is_charged_its_mean_but_first_calls_and_a_pause_are_free(clock, episodes, steps, seconds, mean):
    assert seconds_of(clock.slowed(still, by_call(seconds)), episodes, steps) == pytest.approx(mean)


def test_work_in_reset_counts(clock):
    assert seconds_of(SimpleNamespace(predict=still, reset=clock.slowed(lambda: None, 40))) == 10


def test_a_second_reset_does_not_wipe_the_clock(clock):
    class Peeking(gym.Wrapper):
        def reset(self, **arguments):
            clock.slowed(still, 40)(self.env.reset(**arguments))
            return self.env.reset(**arguments)

    assert seconds_of(still, wrappers={"mine": Peeking}) == 10


def test_every_steps_completion_counts(clock, monkeypatch):
    decode = RISCellFreeEnv.decode
    monkeypatch.setattr(RISCellFreeEnv, "decode", lambda env, action: clock.slowed(decode, action[1])(env, action))
    steps = itertools.cycle([0.0, 1.0, 1.0, 1.0])
    assert seconds_of(lambda _: np.full(12, next(steps))) == 0.75


def test_other_threads_count_even_while_the_env_works_but_only_against_the_user(clock, monkeypatch):
    monkeypatch.setattr(RISCellFreeEnv, "step", clock.slowed(RISCellFreeEnv.step, 4, thread="other"))
    report = oracle.compare(ENV, {"mine": clock.slowed(still, 7, thread="other")}, **ALONE | {"steps": 4})
    assert (report.seconds["mine"], report.seconds["heuristic"]) == (10, 0)  # no decision follows the last step


def test_waiting_for_another_thread_counts_once(clock):
    assert seconds_of(clock.slowed(still, 10, thread="awaited")) == 10


def test_an_optimiser_that_each_job_loads_anew_pays_for_its_first_step_but_not_for_loading(clock, monkeypatch):
    def as_on_workers(jobs, *_):
        yield from enumerate(pickle.loads(cloudpickle.dumps(job))() for job in jobs)

    calls = []

    def design(problem):
        time.spend(0 if calls else 900)
        time.spend(0 if len(calls) % 8 else 80)
        calls.append(None)
        return np.zeros(6), None

    monkeypatch.setattr(evaluator, "run_jobs", as_on_workers)
    monkeypatch.setattr(time, "spend", clock.spend, raising=False)  # a module is not copied with the job
    report = oracle.compare(ENV, optimisers={"own": design}, **ALONE | {"episodes": 6, "steps": 8})
    assert report.seconds["own"] == 10


def test_a_sweep_charges_its_curves_as_a_report_does_also_when_it_resumes(clock, monkeypatch, tmp_path):
    def uneven(function):
        return clock.slowed(function, by_call(lambda call: 900 if call == 0 else 40 * (call % 4 == 0)))

    monkeypatch.setattr("oracle.optimisers.playing.solve", uneven(oracle.solve))
    played = {"draws": 13, "control": "links", "out": tmp_path, "workers": 1, "verbose": False, **SMALL}
    for _ in range(2):
        oracle.sweep("power_dbm", [30], "fast", policies={"mine": uneven(lambda _: np.ones(18))}, **played)
        rows = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
        assert {row["curve"]: float(row["seconds"]) for row in rows} == {"fast": 10, "mine": 10}


def test_outside_linux_the_time_is_the_walls(clock, monkeypatch):
    """Windows adds to a thread's CPU time in whole ticks."""
    monkeypatch.setattr(timing, "getrusage", None)
    start = timing.now()
    clock.wall += 1
    clock.cpu += 15.6
    assert timing.seconds_since(start) == 1


def test_waiting_is_not_free():
    start = timing.now()
    time.sleep(0.02)
    assert timing.seconds_since(start) >= 0.02
