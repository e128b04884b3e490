"""Whether the return orders policies as the score does: `python -m benchmarks.rewards [TASK]...`.

The policies are the baselines and a dozen checkpoints of one PPO run. `make speed` leaves this out.
"""

import sys

import numpy as np
from scipy.stats import spearmanr

import baselines
from baselines.fitting import one_thread
from baselines.rl.agent import agent_for
from baselines.training.learners import make_learner
from baselines.training.rounds import fresh_notes, learn_in_rounds
from baselines.training.settings import default_settings
from leaderboards.results.episode import scores
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmVectorEnv, Task, get_task
from magswarm_env.base.statistics import best_bound

TASKS = ("TrackNear", "Docking", "BearingAngle")
REWARDS = ("dense", "steady")
CHECKPOINTS = 12
EPISODES = 299  # with 59 a score is one episode's error, whose luck reorders policies that are nearly alike


def checkpoints(task: Task) -> list[baselines.Policy]:
    """Evenly through a run with the settings of `magswarm train ppo`."""
    settings = default_settings("ppo", "wrench", task)
    notes = fresh_notes("ppo", "wrench", task, 0, settings)
    with one_thread():
        model = make_learner("ppo", "wrench", task, 0, settings)
        return [agent_for(task, actor, notes) for actor in learn_in_rounds(model, notes, CHECKPOINTS)]


def mean_return(task: Task, policy: baselines.Policy, reward: str) -> float:
    """Over the first seeds."""
    env = MagSwarmVectorEnv(task, EPISODES, reward=reward, observe=getattr(policy, "observe", "estimates"))
    observation, _ = env.reset(seed=0)
    live = np.ones(EPISODES, bool)
    state = None
    total = 0.0
    for _ in range(task.steps):
        action, state = policy.predict(observation, state)
        observation, rewards, failed, _, _ = env.step(action)
        total += rewards[live].sum()
        live &= ~failed
    return total / EPISODES


def score(task: Task, policy: baselines.Policy) -> float:
    """On the same seeds."""
    return best_bound(scores(task, [each.episode for each in run_episodes(task, policy, range(EPISODES))]))


if __name__ == "__main__":
    print("| task | policies |", " | ".join(REWARDS), "|")
    for task in map(get_task, sys.argv[1:] or TASKS):
        policies = [*(baselines.make(name, task) for name in baselines.supported(task)), *checkpoints(task)]
        merit = [-score(task, policy) for policy in policies]
        ranks = [spearmanr(merit, [mean_return(task, each, reward) for each in policies])[0] for reward in REWARDS]
        print(f"| {task.name} | {len(policies)} |", " | ".join(f"{rank:.2f}" for rank in ranks), "|", flush=True)
