"""How far simulated annealing lifts the best-known designs of `dense`. Prints Markdown."""

import sys

import gymnasium as gym
import numpy as np

import oracle
from oracle.optimisers.candidates import merge
from oracle.optimisers.fast.moves import continue_ascent, polish_until_settled
from oracle.optimisers.fast.primal_dual import reopen_gates
from oracle.optimisers.search_space import LANES, SearchSpace
from oracle.optimisers.solution import Design, env_request
from oracle.running.output import markdown_table

EPISODES, MOVES = (1, 2) if "--quick" in sys.argv else (16, 300)
TEMPERATURE = 0.004  # the mean share of the score that a move may lose


def annealed_rate(env: gym.Env, design: Design, rng: np.random.Generator) -> float:
    request = env_request(env.unwrapped, 0, None)
    space = SearchSpace(request)
    best = current = polish_until_settled(space, rng, continue_ascent(space, rng, space.from_design(design))).best(1)
    for _ in range(MOVES):
        moved = reopen_gates(space, rng, current).best(LANES)
        if moved.scores[0] > current.scores[0] * (1 - TEMPERATURE * rng.exponential()):
            current = moved
        best = merge(moved, best).best(LANES)
    best = polish_until_settled(space, rng, best).best(1)
    return request.value(space.to_design(best.phases[0], best.precoders[0]))


task = oracle.TASKS["dense"]
env = gym.make(task.env_id, **task.arguments)
known = oracle.load_marks("dense")
gains = []
for episode in range(EPISODES):
    env.reset(seed=int(known.seeds[episode]))
    design = known.design(episode)
    gains.append(max(annealed_rate(env, design, np.random.default_rng(episode)) / known.values[episode, 0] - 1, 0))
row = [str(EPISODES), f"{np.mean(gains):.2%}", f"{max(gains):.2%}"]
print(markdown_table(["Episodes", "Mean gain", "Largest gain"], [row]))
