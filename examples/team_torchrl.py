"""A few steps of multi-agent PPO with TorchRL (`pip install torchrl pettingzoo`).

The surfaces share one network and the APs another. Each agent acts on its local view; the critics see the whole state.
"""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule, TensorDictSequential
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MLP, MultiAgentMLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss

import ris_cf_env

UPDATES, STEPS = 3, 32
torch.manual_seed(0)
team = ris_cf_env.parallel_env("RISCellFree-v0", view="local", control="links", num_elements=4)
env = PettingZooWrapper(team, return_state=True, seed=0)  # it groups the agents by name: "ris" and "ap"


def learner(group):
    """A group's actor, and its PPO loss."""
    agents, inputs = env.observation_spec[group, "observation"].shape
    outputs = env.full_action_spec[group, "action"].shape[-1]
    network = MultiAgentMLP(inputs, 2 * outputs, agents, centralized=False, share_params=True, num_cells=[32])
    spread = [(group, "loc"), (group, "scale")]
    actor = ProbabilisticActor(
        TensorDictModule(torch.nn.Sequential(network, NormalParamExtractor()), [(group, "observation")], spread),
        in_keys=dict(zip(("loc", "scale"), spread, strict=True)),
        out_keys=[(group, "action")],
        distribution_class=TanhNormal,
        return_log_prob=True,
        log_prob_key=(group, "log_prob"),
    )
    values = torch.nn.Sequential(
        MLP(team.state_space.shape[0], agents, num_cells=[32]), torch.nn.Unflatten(-1, (agents, 1))
    )
    loss = ClipPPOLoss(actor, TensorDictModule(values, ["state"], [(group, "value")]), entropy_bonus=False)
    names = ("action", "reward", "done", "terminated", "value", "advantage", "value_target")
    loss.set_keys(sample_log_prob=(group, "log_prob"), **{name: (group, name) for name in names})
    loss.make_value_estimator(gamma=0.0)  # actions do not move the channels
    return actor, loss


actors, losses = zip(*map(learner, env.group_map), strict=True)
policy = TensorDictSequential(*actors)
optimiser = torch.optim.Adam([weight for loss in losses for weight in loss.parameters()], lr=1e-3)
for update in range(UPDATES):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        batch = env.rollout(STEPS, policy, break_when_any_done=False)
        for loss in losses:
            loss.value_estimator(batch)
    optimiser.zero_grad()
    sum(terms["loss_objective"] + terms["loss_critic"] for terms in (loss(batch) for loss in losses)).backward()
    optimiser.step()
    print(f"update {update}: the team's mean reward is {batch['next', 'ris', 'reward'].mean():.2f} bit/s/Hz")
