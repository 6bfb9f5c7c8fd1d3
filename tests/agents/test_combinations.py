"""Features that are right alone, used together."""

import time
from types import SimpleNamespace

import pytest
import torch

import agents
import oracle
from oracle.benchmark import timing
from oracle.running.episodes import Recipe
from ris_cf_env import EnergyEfficiency, evaluate, problem_from_observation
from tests.support import ENV_IDS, SMALL, random_problem


def test_time_queued_for_a_core_is_not_counted(monkeypatch):
    start = timing.now()
    time.sleep(0.05)
    queued = timing._seconds_queued()
    monkeypatch.setattr(timing, "_seconds_queued", lambda: queued + 60)
    assert timing.seconds_since(start) < 0.05


def test_a_training_batch_has_its_envs_bandwidth():
    observations, batch = next(agents.training_batches("efficiency", 1, bandwidth_mhz=20, **SMALL))
    phases = torch.zeros(1, batch.shape[2])
    precoder = 0.9 * batch.zero_forcing(phases)
    problem, objective = problem_from_observation(observations[0].numpy()), EnergyEfficiency(bandwidth_mhz=20)
    expected = evaluate(problem, phases[0].numpy(), precoder[0].numpy(), objective=objective).value
    found = batch.to("cpu").value(phases, precoder, objective="energy_efficiency")
    assert found.item() == pytest.approx(expected, rel=1e-4)


def test_feedback_ties_listed_channels_into_an_episode():
    channels = [random_problem(seed) for seed in range(5)]
    steps = [
        Recipe.parse(ENV_IDS[0], None, {"channels": channels, "knowledge": k}).steps for k in ("pilots", "feedback")
    ]
    assert steps == [1, 5]


def test_a_policy_for_a_hidden_channel_warns_at_another_site(recwarn):
    (env_id, site, _), policies = oracle.TASKS["pilots"], {"ours": agents.load_policy("pilots")}
    brief = {"methods": ["fast"], "equal_time": False, "episodes": 1, "steps": 1, "workers": 1, "verbose": False}
    oracle.compare(env_id, policies, **brief, **site)
    assert not [each for each in recwarn if "trained with another" in str(each.message)]
    with pytest.warns(UserWarning, match="'ours' was trained with another ris_positions_m"):
        oracle.compare(env_id, policies, **brief, knowledge="pilots")


def test_a_flag_that_contradicts_the_task_is_refused(cli):
    code, _, err = cli("train", "run", "--task", "efficiency", "--objective", "sum_rate", package="agents")
    assert (code, "the task efficiency has 'energy_efficiency'" in err) == (2, True)


def test_any_predict_method_plays_and_a_teams_wrong_keys_are_named():
    brief = {"episodes": 2, "steps": 1, "workers": 1, "verbose": False, "equal_time": False, **SMALL}
    policy = agents.load_policy("phases")
    policies = {
        "function": policy,
        "bare": SimpleNamespace(predict=lambda observation: policy(observation)),
        "pair": SimpleNamespace(predict=lambda observation: (policy(observation), None)),
    }
    report = oracle.compare(ENV_IDS[0], policies, **brief)
    assert report.difference("bare", "function").value == report.difference("pair", "function").value == 0
    with pytest.raises(ValueError, match=r"keys \['ap0'\], and needs a policy for each of .*'ap_0'"):
        oracle.compare(ENV_IDS[0], {"own": {"ap0": policy}}, control="links", view="local", **brief)


def test_a_single_agents_policy_is_not_taken_for_a_team():
    with pytest.raises(ValueError, match="observation is a team's, and this policy is not"):
        oracle.bench("team", {"single": agents.load_policy("links")}, episodes=2, workers=1, verbose=False)


def test_a_policy_for_another_control_is_told_so():
    with pytest.raises(ValueError, match="actions for control='phases': train one on this task, for 'joint'"):
        oracle.bench("classic", {"ours": agents.load_policy("blocked")}, episodes=1, equal_time=False, workers=1)
