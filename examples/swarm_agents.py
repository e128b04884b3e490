"""Hold a swarm through PettingZoo. Each agent sees only its neighbours, and runs the same few lines.

To score the law on the decentralised board: magswarm bench --task Swarm --policy examples/swarm_agents.py:per_body
"""

import numpy as np

import baselines
import magswarm_env
from baselines.wrappers import EdgeWrenchAction

SLOTS = 4  # an agent's observation opens with one for each neighbour
ERROR, VELOCITY = slice(5, 8), slice(8, 11)  # within a slot


class Springs:
    """A spring and a damper on each edge. It takes one agent's observation, or a batch of them."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        slots = observation[..., : 11 * SLOTS].reshape(*observation.shape[:-1], SLOTS, 11)
        push = -0.1 * slots[..., ERROR] - 0.03 * slots[..., VELOCITY]
        return np.clip(push, -1, 1).reshape(*observation.shape[:-1], -1), None


def per_body(task):
    return baselines.PerBody(Springs(), task, actions="edge-wrench")


if __name__ == "__main__":
    env = EdgeWrenchAction(magswarm_env.parallel_env("MagSwarm/Swarm-v0", bodies=9))
    law = Springs()
    observations, infos = env.reset(seed=0)
    print(f"at the start, the worst edge is {infos['body_0']['position_error'] * 1e3:.1f} mm off")
    while env.agents:
        observations, _, _, _, infos = env.step({agent: law.predict(observations[agent])[0] for agent in env.agents})
    last = infos["body_0"]
    print(f"at the {last['reason']}, three orbits later, it is {last['position_error'] * 1e3:.1f} mm off")
