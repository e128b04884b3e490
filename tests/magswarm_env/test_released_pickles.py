"""What the first release pickled goes on as it did there. `released/write.py` made the samples."""

import lzma
import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import hardware_env
from magswarm_env import MagSwarmVectorEnv

FOLDER = Path(__file__).with_name("released")
SAMPLES = pickle.loads(lzma.decompress((FOLDER / "first.pickle.xz").read_bytes()))
SCRIPT = runpy.run_path(str(FOLDER / "write.py"))


def load(name):
    return pickle.loads(SAMPLES[name])


def goes_on_as(name, env):
    """To the integrator's stated thousandth of the motion, and the rounding of a float32."""
    expected = load(f"after {name}")
    motion = np.ptp(expected, axis=0)
    return np.all(np.abs(SCRIPT["play"](env, SCRIPT["AFTER"]) - expected) <= 1e-3 * motion + 1e-6 * np.abs(expected))


@pytest.mark.parametrize("name", [name.removeprefix("after ") for name in SAMPLES if name.startswith("after ")])
def test_an_env_goes_on_from_the_middle_of_its_episode(name):
    env = load(name)
    again = pickle.loads(pickle.dumps(env))
    assert goes_on_as(name, env)
    assert goes_on_as(name, again)


def test_an_env_keeps_its_spec_and_its_pictures_and_its_need_of_a_reset():
    env = load("single")
    assert env.unwrapped.spec.id == "MagSwarm/Docking-v0"
    assert env.unwrapped.task.delay == 2
    assert env.render().std() > 10
    with pytest.raises(ResetNeeded):
        load("fresh").unwrapped.step(np.zeros(8))


def test_a_snapshot_is_restored_or_refused_whole():
    task, snapshot = load("snapshot")
    env = MagSwarmVectorEnv(task, 2)
    env.restore(snapshot)
    assert goes_on_as("randomised", env)
    with pytest.raises(ValueError, match="another number of lanes"):
        MagSwarmVectorEnv(task, 3).restore(snapshot)
    time = env.state.time
    with pytest.raises(ValueError, match="kept another state"):
        env.restore(replace(snapshot, _contents=snapshot._contents[:-1]))
    assert np.array_equal(env.state.time, time)


def test_a_spec_makes_its_env_again():
    task = gym.make(load("spec")).task
    assert task.delay == 1
    assert task.normalisation is not None


def test_what_hardware_env_gave(tmp_path):
    errors = [hardware_env.RigError, hardware_env.LinkError, hardware_env.SafetyStop, hardware_env.ResetTimeout]
    assert [(type(error), str(error)) for error in load("errors")] == [(error, "why") for error in errors]
    assert load("wiring") == hardware_env.Wiring(["a", "b"])
    assert load("coil").margin == pytest.approx(hardware_env.design_coil().margin)
    calibration = load("calibration")
    assert isinstance(calibration, hardware_env.Calibration)
    assert "gain 0-1" in calibration.save(tmp_path / "rig.toml").read_text()
