"""Another plant goes under the env by public names alone."""

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from magswarm_env import MagSwarmEnv
from magswarm_env.plant_env import PlantEnv
from magswarm_env.simulator.plant import Simulator


class Borrowed(PlantEnv):
    too_near = False

    def make_plant(self):
        self.plant = Simulator(self.task, 1)
        return self.plant

    def prepare_episode(self, seed, options):
        self.plant.seed(0, seed)
        self.begin_run()

    def plant_info(self):
        return {"elapsed": self.elapsed}

    def foresees_contact(self):
        return self.too_near


def test_a_simulator_for_a_plant_gives_the_simulated_env():
    env = Borrowed("Docking")
    plain = MagSwarmEnv("Docking")
    assert np.array_equal(env.reset(seed=3)[0], plain.reset(seed=3)[0])
    for step, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (5, 8)), 1):
        got = env.step(action)
        wanted = plain.step(action)
        assert np.array_equal(got[0], wanted[0])
        assert got[1:] == (*wanted[1:4], wanted[4] | {"elapsed": step * 0.1875})
    assert np.array_equal(env.state.position, plain.state.position)


def test_foreseen_contact_ends_a_hold_but_not_a_reset():
    env = Borrowed("TrackNear")
    env.too_near = True
    assert env.reset(seed=0)[1]["ending"] == 0
    _, reward, terminated, truncated, info = env.step(np.zeros(8))
    assert reward == 0
    assert terminated
    assert not truncated
    assert info["reason"] == "collision"
    with pytest.raises(ResetNeeded, match="collision"):
        env.step(np.zeros(8))
