"""Tabular Q-learning in the Gymnasium environment: python examples/rl_q_learning.py

It needs the `rl` extra. A lone bidder meets sRCP, and learns to alternate low and high bids.
"""

import numpy as np

from rcpsim.agents import Bidder, Lognormal
from rcpsim.mechanisms import SRCP
from rcpsim.scenarios import Scenario
from rcpsim.sim.frontends.rl import BidderEnv

FACTORS = [0.1, 0.4, 0.6, 0.8, 1.0]
TRUTHFUL = FACTORS.index(1.0)
DISCOUNT, RATE = 0.9, 0.2


def episode(env, policy, seed=None):
    """Each stage's state, action and reward. The state is the last action: it set the reserve."""
    env.reset(seed=seed)
    state, truncated = TRUTHFUL, False
    while not truncated:
        action = policy(state)
        _, reward, _, truncated, _ = env.step(action)
        yield state, action, reward
        state = action


def main():
    bidder = Bidder("learner", Lognormal(0, 0.5, max=2.5))
    env = BidderEnv(Scenario([bidder], [SRCP(0.4, 0.8)], stages=1000), factors=FACTORS)
    env.action_space.seed(0)
    q = np.zeros((len(FACTORS), len(FACTORS)))
    for _ in range(2):
        steps = episode(env, lambda state: env.action_space.sample())
        next(steps)  # Stage 1 has no reserve, so it says nothing about the others.
        for state, action, reward in steps:
            q[state, action] += RATE * (reward + DISCOUNT * q[action].max() - q[state, action])

    policies = {"truthful": lambda state: TRUTHFUL, "learned": lambda state: q[state].argmax()}
    for name, policy in policies.items():
        _, actions, rewards = zip(*episode(env, policy, seed=1), strict=True)
        last = [FACTORS[action] for action in actions[-4:]]
        print(f"{name}: utility {np.mean(rewards[2:]):.3f} an auction, last factors {last}")


if __name__ == "__main__":
    main()
