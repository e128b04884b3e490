"""Record a baseline into a Minari data set, and clone it from that.

It needs `pip install 'minari[create,hdf5]' scikit-learn`.
The data set goes where Minari keeps them, which is `MINARI_DATASETS_PATH` or else `~/.minari/datasets`.
"""

import sys
import warnings

import gymnasium as gym
import minari
import numpy as np
from sklearn.neural_network import MLPRegressor

import baselines
from baselines.wrappers import FeatureObservation
from leaderboards import evaluate
from magswarm_env import get_task

TASK = get_task("TrackDistance")  # its slope is slight, so a clone does well without the teacher's memory
TEACHER = "dipole-inverse"
DATA_SET = f"magswarm/track-distance/{TEACHER}-v0"


def record(episodes):
    """The observations are the features, in which an error of a millimetre is large enough to learn from."""
    env = minari.DataCollector(FeatureObservation(gym.make(TASK.id)))
    teacher = baselines.make(TEACHER, TASK)
    entries = len(env.unwrapped.observation_names)  # the features open with the env's own observation
    for episode in range(episodes):
        seen, _ = env.reset(seed=10_000 + episode)  # seeds 0 to 999 are scored
        state, ended = None, False
        while not ended:
            action, state = teacher.predict(seen[:entries], state)
            seen, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
    with warnings.catch_warnings(action="ignore"):  # Minari asks for an author and a link to the code
        env.create_dataset(DATA_SET, algorithm_name=TEACHER, description="Simulated episodes.")
    env.close()


class Clone:
    """A network that is fitted to the data set's actions."""

    def __init__(self, data):
        seen = np.concatenate([episode.observations[:-1] for episode in data])
        actions = np.concatenate([episode.actions for episode in data])
        self.network = MLPRegressor(
            hidden_layer_sizes=(32, 32), learning_rate_init=5e-3, tol=0, max_iter=150, random_state=0
        )
        with warnings.catch_warnings(action="ignore"):  # that it stops at max_iter
            self.network.fit(seen, actions)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.network.predict(observation).clip(-1, 1), None


if __name__ == "__main__":
    if DATA_SET not in minari.list_local_datasets():
        record(int(sys.argv[1]) if sys.argv[1:] else 100)
    clone = baselines.Wrapped(Clone(minari.load_dataset(DATA_SET)), TASK, features=True)
    for name, policy in ((TEACHER, TEACHER), ("its clone", clone)):
        print(f"{name} scores {evaluate(TASK, policy).score or float('inf'):.2f}")
