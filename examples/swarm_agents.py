"""Control a swarm through PettingZoo. Each agent sees only its neighbours, and runs the same few lines."""

import numpy as np

import magswarm_env


def act(observation, carriers):
    """Damp the stretch of each edge with a dipole along it. In phase, two such dipoles attract."""
    amplitudes = np.zeros((carriers, 2, 3))
    for present, carrier, *vectors in observation[:44].reshape(4, 11):
        if present:
            separation, error, velocity = np.reshape(vectors, (3, 3))
            along = separation / np.linalg.norm(separation)
            pull = np.clip(0.5 * error @ along + 0.1 * velocity @ along, -0.06, 0.06)
            # The two ends see opposite separations. To attract, one of them flips, by a rule that both know.
            flip = -1 if pull > 0 and tuple(separation) < tuple(-separation) else 1
            amplitudes[round(carrier * carriers), 0] = flip * np.sqrt(abs(pull)) * along
    return amplitudes.ravel()


def stretch(env):
    """The root mean square error of the edges' true lengths [m]."""
    first, second = env.env.state.position[env.env.task.ends]
    return np.sqrt(np.mean((np.linalg.norm(second - first, axis=1) - 0.3) ** 2))


if __name__ == "__main__":
    env = magswarm_env.parallel_env("MagSwarm/Swarm-v0", bodies=9)
    observations, _ = env.reset(seed=0)
    print(f"at the start: edges are {stretch(env) * 1e3:.1f} mm off their length")
    for _ in range(100):
        actions = {agent: act(observations[agent], len(env.env.task.carriers)) for agent in env.agents}
        observations, *_ = env.step(actions)
    print(f"after 1,000 s: {stretch(env) * 1e3:.1f} mm")
