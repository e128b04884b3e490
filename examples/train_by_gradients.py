"""Train a small policy for Docking by gradients through the simulator, until the compiled one certifies it.

python examples/train_by_gradients.py [SEED]        It needs the `jax` extra.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.example_libraries.optimizers import adam, clip_grads

import baselines
import leaderboards
import magswarm_env
from baselines.wrappers import Features, WrenchAction

LANES = 8
WINDOW = 64  # holds that a gradient looks through
MOST_EPISODES = 80  # in each lane
VALIDATION_SEED = 2 * 10**9  # far from the seeds that are scored


def act(weights, features, xp=jnp):
    """A linear law on the errors, their rates and their integrals, and a small network beside it."""
    seen = xp.concatenate([features[..., :4], features[..., 6:]], axis=-1)  # without the carrier's phase
    return 0.3 * seen @ weights["linear"] + 0.03 * xp.tanh(seen @ weights["hidden"]) @ weights["out"]


def loss(weights, env, state, memory):
    """Of one window, with the state and the features' memory in which it ends."""
    task = env.task
    features = Features(task)

    def hold(carry, _):
        state, memory = carry
        seen, memory = features(state.observation, memory, state.steps == 0)
        step = jax.vmap(env.step)(state, act(weights, seen))
        position = step.info["position_error"] / task.position_tolerance
        attitude = step.info["attitude_error"] / task.attitude_tolerance
        return (step.state, memory), jnp.log(0.3 + position**2) + jnp.log(0.3 + attitude**2) + 5 * step.info["cost"]

    carry, losses = jax.lax.scan(hold, (state, memory), length=WINDOW)
    return losses.mean(), carry


def certified(weights, seed):
    """The score of 59 episodes in the compiled simulator."""
    plain = jax.tree.map(np.asarray, weights)

    class Trained:
        def predict(self, observation, state=None, **_):
            return act(plain, observation, np), None

    policy = baselines.Wrapped(Trained(), "Docking", actions="wrench", features=True)
    return leaderboards.evaluate("Docking", policy, seed=seed, details=False).score or np.inf


def main(seed=0):
    began = time.perf_counter()
    env = WrenchAction(magswarm_env.functional("Docking", substeps=1))  # coarse, which is enough to learn from
    key, for_weights = jax.random.split(jax.random.key(seed))
    start, update, weights_of = adam(lambda count: 0.04 / (1 + count / 40))
    hidden = jax.random.normal(for_weights, (10, 16))
    optimiser = start({"linear": jnp.zeros((10, 2)), "hidden": hidden, "out": jnp.zeros((16, 2))})
    reset = jax.jit(jax.vmap(env.reset))

    @jax.jit
    def improve(count, optimiser, carry):
        gradient, carry = jax.grad(loss, has_aux=True)(weights_of(optimiser), env, *carry)
        return update(count, clip_grads(gradient, 1.0), optimiser), carry

    count = 0
    for episode in range(1, MOST_EPISODES + 1):
        carry = reset(jax.random.split(jax.random.fold_in(key, episode), LANES))[0], jnp.zeros((LANES, 2))
        for _ in range(env.task.steps // WINDOW):
            optimiser, carry = improve(count, optimiser, carry)
            count += 1
        if episode % 4 == 0:
            score = certified(weights_of(optimiser), VALIDATION_SEED)
            print(f"{count * LANES * WINDOW:,} samples, {time.perf_counter() - began:.0f} s: {score:.2f} in validation")
            if score < 0.8:
                break
    print(f"certified score: {certified(weights_of(optimiser), 0):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
