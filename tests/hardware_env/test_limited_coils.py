"""The virtual rig with single windings, and with edges on one carrier."""

import numpy as np
import pytest

import baselines
from hardware_env import calibrate, excite
from magswarm_env import get_task

NEAR = get_task("TrackNear")
SINGLE = NEAR.replace(bodies=tuple(body.replace(coil=body.coil.replace(axes=1)) for body in NEAR.bodies))
TRIANGLE = get_task("Triangle")
SHARED = TRIANGLE.replace(carriers=TRIANGLE.carriers[:1], edges=tuple(e.replace(carrier=0) for e in TRIANGLE.edges))


@pytest.mark.slow
@pytest.mark.parametrize("task", [SINGLE, SHARED], ids=["single", "shared"])
def test_a_baseline_brings_the_rig_to_its_target(connect, task):
    _, env = connect(task, seed=1)
    policy = baselines.make("exact-model", task)
    observation, _ = env.reset(seed=5)
    state = None
    errors = []
    for _ in range(task.steps):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        errors.append(info["position_error"])
    assert np.mean(errors[-40:]) < task.position_tolerance


@pytest.mark.slow
def test_single_windings_can_be_calibrated(connect, tmp_path):
    rig, env = connect(SINGLE, seed=1, log=tmp_path / "log.csv")
    excite(env, 120)
    env.close()
    figures = calibrate(SINGLE, tmp_path / "log.csv").figures
    for name, true in (("gain 0-1", rig.hidden.gain(1, 0, 8 * np.pi)), ("bias 0-1", rig.hidden.range_bias[0])):
        assert figures[name].value == pytest.approx(true, abs=4 * figures[name].uncertainty)
