"""The network of Jiang, Cheng and Yu."""

import numpy as np
import pytest
import torch

import agents
from agents.jiang import PilotNetwork, largest_of_others
from ris_cf_env import Problem, Scenario, measurements_from_observation
from tests.support import SMALL, gaussian

PILOTS = {"knowledge": "pilots", "control": "joint"}


def test_each_user_hears_the_maximum_of_the_others():
    messages = torch.randn(2, 4, 5, generator=torch.Generator().manual_seed(0))
    literal = [messages[:, [other for other in range(4) if other != user]].amax(1) for user in range(4)]
    assert torch.equal(largest_of_others(messages), torch.stack(literal, 1))


def test_the_users_order_moves_only_their_beams_and_each_ap_sends_all_its_power():
    flat, _ = next(agents.training_batches("RISCellFree-v0", 2, **PILOTS, **SMALL))
    network = PilotNetwork(precoder=True, width=8).eval()
    seen, swapped = agents.Inputs(flat), agents.Inputs(flat)
    order = [2, 0, 1]
    swapped.measurements.soundings[:] = seen.measurements.soundings[:, order]
    first, second = network(seen), network(swapped)
    torch.testing.assert_close(second.phases, first.phases)
    torch.testing.assert_close(second.precoder, first.precoder[:, order])
    sent = first.precoder.detach().abs().square().sum((1, 3))
    assert sent.numpy() == pytest.approx(measurements_from_observation(flat.numpy()).power, rel=1e-5)


@pytest.mark.slow
def test_it_learns_a_matched_beam_from_pilots_and_its_file_plays_again(tmp_path):
    def draw(rng):
        return Problem(gaussian(rng, 1, 1, 2), 0.01 * gaussian(rng, 1, 2, 1, 2), 0, 0, 1, 1, np.inf)

    arguments = {"channels": draw, "num_pilots": 2, "pilot_power_dbm": 50, **PILOTS}
    policy = agents.train(tmp_path, network="jiang", steps=2048, threads=1, verbose=False, **arguments)
    curve = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    assert curve["reward"][0] < 0.8 * curve["fast"][0] < 0.9 * curve["reward"].max()
    flat, _ = next(agents.training_batches("RISCellFree-v0", 2, **arguments))
    assert np.array_equal(agents.load_policy(tmp_path)(flat.numpy()), policy(flat.numpy()))


def test_it_refuses_an_env_with_no_pilots_and_a_surface_of_another_size(tmp_path):
    with pytest.raises(ValueError, match="jiang reads pilots"):
        agents.train(tmp_path, network="jiang", scenario=Scenario(**SMALL))
    network = PilotNetwork(width=8)
    network(agents.Inputs(next(agents.training_batches("pilots", 2))[0]))
    with pytest.raises(ValueError, match="numbers of elements"):
        network(agents.Inputs(next(agents.training_batches("pilots", 2, num_elements=4))[0]))
