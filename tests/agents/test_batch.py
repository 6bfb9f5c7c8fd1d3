"""The differentiable objective against the scorer, SciPy and finite differences; and the stream of batches."""

from dataclasses import replace
from itertools import islice

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from agents import ProblemBatch, training_batches
from oracle.benchmark.tasks import TASKS
from ris_cf_env import EnergyEfficiency, Scenario, evaluate, measurements_from_observation
from tests.support import ENV_IDS, SMALL, literal_lp, literal_rows, random_design, random_problem

OBJECTIVES = ("sum_rate", "min_rate", "energy_efficiency", EnergyEfficiency(backhaul_w_per_gbps=90, fixed_w=1))


def stacked(problems, seed=0):
    """The batch, and a random design's phases and precoder for each problem."""
    designs = zip(*(random_design(seed + i, problem) for i, problem in enumerate(problems)), strict=True)
    return ProblemBatch.from_problems(problems), *(torch.tensor(np.array(part)) for part in designs)


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 4), st.sampled_from(OBJECTIVES))
def test_the_value_equals_evaluate(seed, users, elements, objective):
    changes = [
        {"backhaul": [1.5, np.inf]},
        {"backhaul": 0.4, "weights": 1, "min_amplitude": 0.2},  # ties
        {"backhaul": [0, 1], "min_amplitude": 0},
        {"weights": np.arange(users) + (users == 1)},
    ]
    problems = [random_problem(seed + i, users, elements, **each) for i, each in enumerate(changes)]
    batch, phases, precoder = stacked(problems, seed)
    designs = zip(problems, phases.numpy(), precoder.numpy(), strict=True)
    wanted = [evaluate(*design, objective=objective).value for design in designs]
    assert batch.value(phases, precoder, None, objective).numpy() == pytest.approx(wanted, abs=1e-9)
    assert batch.value(phases, precoder, None, objective, 1e-8).numpy() == pytest.approx(wanted, abs=1e-4)


def test_hard_gates_and_the_power_limit_act_as_in_joint_control():
    env = gym.make(ENV_IDS[0], control="joint", backhaul_mbps=20, **SMALL).unwrapped
    env.reset(seed=0)
    batch, rng = ProblemBatch.from_problems(env.problem), np.random.default_rng(0)
    for _ in range(8):
        action = rng.uniform(-1, 1, env.action_space.shape)
        phases, precoder = np.angle(action[:12].view(complex)), action[12:-6].view(complex).reshape(1, 3, 2, 2)
        precoder = precoder * np.sqrt(env.problem.power)[:, None]
        value = batch.value(phases[None], precoder, action[-6:].reshape(1, 2, 3) > 0)
        assert value.item() == pytest.approx(env.score(action), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_soft_gates_scale_the_beam_and_the_load(seed):
    problem = random_problem(seed, 4, aps=3, backhaul=[0.1, 0.2, np.inf])
    (batch, phases, precoder), gates = stacked([problem], seed), np.random.default_rng(seed).random((3, 4))
    score = evaluate(problem, phases[0].numpy(), precoder[0].numpy() * gates.T[..., None])
    wanted = literal_lp(np.log2(1 + score.sinr), gates * score.links, problem.backhaul, problem.weights)
    assert batch.value(phases, precoder, gates[None]).item() == pytest.approx(wanted, abs=1e-8)


def test_tiny_gates_do_not_pass_a_huge_precoder():
    batch, phases, precoder = stacked([random_problem(0, backhaul=0.1)])
    assert batch.value(phases, precoder * 1e6, np.full((1, 2, 3), 1e-6)) < 0.01 * batch.value(phases, precoder)


@pytest.mark.parametrize("smoothing", [0, 0.03, 0.1])
@pytest.mark.parametrize("objective", [*OBJECTIVES[:2], OBJECTIVES[3]])
def test_gradients_match_finite_differences(objective, smoothing):
    problems = [random_problem(i, backhaul=limit, min_amplitude=0.3) for i, limit in enumerate((0.5, 2, 4, np.inf))]
    (batch, phases, precoder), rng = stacked(problems), np.random.default_rng(0)
    gates, offset = torch.tensor(rng.uniform(0.3, 0.9, (4, 2, 3))), 0.05 * (precoder + 0.1)

    def value(phases, gates, offset):
        return batch.value(phases, batch.zero_forcing(phases, gates) + offset, gates, objective, smoothing)

    inputs = [each.requires_grad_() for each in (phases, gates, offset)]
    assert torch.autograd.gradcheck(value, inputs, atol=1e-7, rtol=1e-5, fast_mode=True)


def test_the_gradient_follows_the_lps_tie_break():
    """With equal weights many schedules give the best sum. They load the backhaul differently, and that draws power."""
    problems = [random_problem(i, 4, aps=3, backhaul=[1, 2, 3], weights=1) for i in range(16)]
    batch, phases, _ = stacked(problems)
    gates = np.random.default_rng(0).random((16, 3, 4)) < 0.6

    def value(phases):
        return batch.value(phases, batch.zero_forcing(phases, gates), gates, OBJECTIVES[3])

    assert torch.autograd.gradcheck(value, phases.requires_grad_(), atol=1e-7, rtol=1e-5, fast_mode=True)


def test_smoothing_keeps_gradients_alive_where_the_backhaul_binds():
    scenario = Scenario(backhaul_mbps=100)
    batch, phases, _ = stacked([scenario.sample(seed) for seed in range(4)])
    gates = torch.ones(4, 4, 4, dtype=torch.float64)

    def gradients(batch, smoothing):
        inputs = phases.clone().requires_grad_(), gates.clone().requires_grad_()
        value = batch.value(inputs[0], batch.zero_forcing(*inputs), inputs[1], smoothing=smoothing)
        return torch.autograd.grad(value.sum(), inputs)

    assert gradients(batch, 0)[0].abs().max() < 1e-12
    (by_phases, by_gates), free = gradients(batch, 0.1), gradients(replace(batch, backhaul=batch.backhaul * 1e3), 0)[0]
    assert torch.cosine_similarity(by_phases, free).min() > 0.9
    assert (by_phases.norm(dim=1) / free.norm(dim=1)).min() > 0.005
    assert by_gates.sum((1, 2)).max() < -1


def test_zero_forcing_nulls_the_others_on_the_open_links_at_full_power():
    problem = random_problem(0, aps=3, direct_radius=0, cascaded_radius=0, noise=1e-9, min_amplitude=0.5)
    (batch, phases, _), gates = stacked([problem]), 1 - np.eye(3)
    precoder = batch.zero_forcing(phases, gates[None])[0].numpy()
    rows = literal_rows(problem.direct, problem.cascaded, phases[0].numpy(), 0.5)
    assert batch.rows(phases)[0].numpy() == pytest.approx(rows)
    received, score = np.abs(np.einsum("kna,jna->kj", rows, precoder)), evaluate(problem, phases[0].numpy(), precoder)
    assert (received * gates).max() < 1e-6 * received.diagonal().min()
    assert np.array_equal(score.links, gates)
    assert (score.power / problem.power).max() == pytest.approx(1)
    alone = batch.zero_forcing(phases, np.array([[[1, 0, 0]] * 3]))[0, 0].numpy()
    assert np.angle(alone * rows[0]) == pytest.approx(0, abs=1e-9)  # a matched filter


def test_shut_gates_and_idle_users_leave_finite_gradients():
    batch, phases, _ = stacked([random_problem(i, weights=[0, 1, 2], backhaul=[0, np.inf]) for i in range(2)])
    gates = torch.tensor([[[0.0] * 3] * 2, [[1, 0, 1], [1, 0, 0]]], requires_grad=True)
    for objective in OBJECTIVES:
        for smoothing in (0, 0.05):
            value = batch.value(phases.requires_grad_(), batch.zero_forcing(phases, gates), gates, objective, smoothing)
            assert all(each.isfinite().all() for each in torch.autograd.grad(value.sum(), (phases, gates)))


def test_bad_input_is_named():
    batch, phases, precoder = stacked([random_problem(0)])
    for change, named in [
        ({"phases": phases[0]}, "phases must have shape"),
        ({"phases": torch.exp(1j * phases)}, "phases must be finite real"),
        ({"precoder": precoder * np.nan}, "precoder must be finite"),
        ({"gates": torch.ones(1, 3, 2)}, "gates must have shape"),
        ({"gates": -torch.ones(1, 2, 3)}, "gates must be from 0 to 1"),
        ({"smoothing": -1}, "smoothing"),
        ({"objective": "rate"}, "objective"),
        ({"objective": literal_lp}, "'literal_lp' is a function"),
    ]:
        with pytest.raises(ValueError, match=named):
            batch.value(**{"phases": phases, "precoder": precoder} | change)
    for problems in ([], [random_problem(0), random_problem(0, users=2)]):
        with pytest.raises(ValueError, match="same shape"):
            ProblemBatch.from_problems(problems)
    with pytest.raises(ValueError, match="task"):
        training_batches("blocke")
    assert batch.to("meta").cascaded.is_meta


@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_the_stream_is_seeded_and_its_observations_show_its_batch(observation):
    streams = (training_batches("blocked", 3, seed=seed, observation=observation, **SMALL) for seed in (0, 0, 1))
    first, again, other = ([*islice(stream, 6)] for stream in streams)
    assert all(torch.equal(a.cascaded, b.cascaded) for (_, a), (_, b) in zip(first, again, strict=True))
    assert len({each.item() for _, batch in first + other for each in batch.direct[:, 0, 0, 0]}) == 36
    seen, batch = first[-1]
    shown = ProblemBatch.from_observations(seen)
    for name in vars(shown).keys() - {"bandwidth_mhz", "_bandwidth_lost"}:  # an observation has none
        tensor = getattr(shown, name)
        assert tensor.numpy() == pytest.approx(getattr(batch, name).numpy(), rel=1e-4, abs=0)


def test_every_task_has_a_stream():
    for task in TASKS:
        seen, batch = next(training_batches(task, 2))
        phases = torch.zeros(2, batch.shape[2])
        assert len(seen) == 2
        assert batch.value(phases, batch.zero_forcing(phases)).min() >= 0


def test_with_limited_knowledge_the_batch_is_what_was_sounded():
    seen, batch = next(training_batches("feedback", 2, pilot_length=10**9, pilot_power_dbm=60))
    measured = measurements_from_observation(seen.numpy())
    rows = batch.rows(measured.sounding_phases[:, 0]).numpy()
    assert measured.soundings[:, :, 0] == pytest.approx(rows, abs=1e-3 * np.abs(rows).max())


@pytest.mark.parametrize("smoothing", [0, 0.1])
@pytest.mark.parametrize("objective", OBJECTIVES[:3])
def test_single_precision_gives_the_same_values_and_gradients(objective, smoothing):
    _, double = next(training_batches("tight", 3))
    results = []
    for batch in (double, double.to("cpu", torch.float32)):
        phases = torch.zeros(3, 64, requires_grad=True)
        gates = torch.eye(4).expand(3, 4, 4)
        value = batch.value(phases, batch.zero_forcing(phases, gates), gates, objective, smoothing)
        value.sum().backward()
        assert value.dtype == batch.noise.dtype
        results.append((value.detach().numpy(), phases.grad.numpy()))
    (value, gradient), (single_value, single_gradient) = results
    assert single_value.dtype == np.float32
    assert single_value == pytest.approx(value, rel=1e-3, abs=1e-5)
    np.testing.assert_allclose(single_gradient, gradient, atol=1e-2 * abs(gradient).max() + 1e-6)


def test_energy_efficiency_from_observations_takes_the_bandwidth_or_warns():
    env = gym.make(ENV_IDS[0], objective="energy_efficiency", bandwidth_mhz=20, **SMALL)
    observation = env.reset(seed=0)[0]
    phases, precoder = random_design(0, env.unwrapped.problem)
    expected = evaluate(env.unwrapped.problem, phases, precoder, objective=EnergyEfficiency(bandwidth_mhz=20)).value
    design = {"phases": phases[None], "precoder": precoder[None], "objective": "energy_efficiency"}
    batch = ProblemBatch.from_observations(observation, bandwidth_mhz=20)
    assert batch.value(**design).item() == pytest.approx(expected, rel=1e-4)
    with pytest.warns(UserWarning, match="assumes 10 MHz"):
        ProblemBatch.from_observations(observation).to("cpu").value(**design)
