"""A steady drive, a permanent magnet and a short hold, from the simulator to a calibrated rig."""

import numpy as np
import pytest

import baselines
import hardware_env
from hardware_env.check.steps import check_rig
from leaderboards import evaluate
from magswarm_env import MagSwarmEnv, Model, get_task
from magswarm_env.physics import Coil
from magswarm_env.tasks import save_task

NEAR = get_task("TrackNear")
STEADY = NEAR.replace(id="Steady-v0", carriers=(0.0,))
MAGNET = Coil(radius=0.015, height=0.02, axes=1, magnet=12.0)
WITH_MAGNET = STEADY.replace(id="Magnet-v0", bodies=(NEAR.bodies[0], NEAR.bodies[1].replace(coil=MAGNET)))
TEACHING = WITH_MAGNET.replace(id="Teaching-v0", hold=0.04, horizon=45.0)


def acceleration(task, action):
    """Of the glider, from rest at 0.3 m, with the watts that it takes."""
    env = MagSwarmEnv(task, disturbance=0, mismatch=0)
    env.reset(seed=0, options={"position": [[0, 0, 0], [0.3, 0, 0]]})
    for _ in range(task.delay + 1):
        before = env.state.velocity[1, 0]
        info = env.step(np.array(action, float))[4]
    return (env.state.velocity[1, 0] - before) / task.hold, info["power"]


def test_direct_currents_give_the_textbook_force_and_heat():
    pull, watts = acceleration(STEADY.replace(field="dipole"), [0, 0, 0.4, 0, 0, 0, 0.2, 0])
    assert pull == pytest.approx(-6e-7 * 5.0 * 2.5 / 0.3**4 / 1.15, rel=1e-3)
    assert watts == pytest.approx(2.0 * (5.0**2 + 2.5**2) / (120 * np.pi * 0.075**2) ** 2)
    assert acceleration(STEADY, [1, 1, 0, 0, 1, 1, 0, 0]) == (0, 0)


@pytest.mark.parametrize("own", [0.0, -1.0])
def test_a_magnet_is_always_on_and_takes_nothing(own):
    small = WITH_MAGNET.bodies[1].replace(coil=Coil(radius=1e-3, axes=1, magnet=12.0))
    task = WITH_MAGNET.replace(bodies=(NEAR.bodies[0], small), delay=2)
    push, watts = acceleration(task, [0, 0, -0.4, 0, 0, 0, own, 0])
    gradient = 6e-7 * 5.0 * 0.3 / (0.3**2 + 0.075**2) ** 2.5  # of a loop's field on its axis
    assert push == pytest.approx(12.0 * gradient / 1.15, rel=2e-3)
    assert watts == pytest.approx(2.0 * (5.0 / (120 * np.pi * 0.075**2)) ** 2)


@pytest.mark.parametrize("backend", ["compiled", "torch"])
def test_the_model_and_its_forms_have_the_magnet(backend):
    action = np.array([0, 0, 0.5, 0.2, 0, 0, 0, 0])
    compiled = Model(WITH_MAGNET)
    dipoles = np.array([0.5, 0.2, 0, 1, 0, 0])
    expected = dipoles @ compiled.forms(compiled.target())[0] @ dipoles
    model = Model(WITH_MAGNET, backend=backend)
    assert float(model.step(model.target(), action).velocity[1, 0]) / NEAR.hold == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("task", [STEADY, TEACHING, get_task("TrackDistance").replace(carriers=(0.0,))])
@pytest.mark.parametrize("policy", ["pid", "exact-model"])
def test_the_plain_baselines_solve_it(task, policy):
    result = evaluate(task, policy, episodes=59, details=False)
    assert result.failures == 0
    assert result.score < 1


def test_the_others_say_what_they_need():
    assert set(baselines.supported(STEADY)) == {"zero", "random", "pid", "dipole-inverse", "exact-model"}
    for refused in (
        lambda: baselines.make("noda-mmh", STEADY),
        lambda: baselines.combine(STEADY, "braking", "joint", estimator="kalman"),
        lambda: baselines.SafetyFilter(baselines.make("pid", STEADY), STEADY),
        lambda: Model(STEADY).force_limits(),
    ):
        with pytest.raises(ValueError, match="alternating"):
            refused()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: WITH_MAGNET.replace(carriers=(25.0,)), "no mean force"),
        (lambda: STEADY.replace(carriers=(0.0, 25.0)), "the only one"),
        (lambda: STEADY.replace(fidelity="averaged"), "no ripple"),
        (lambda: STEADY.replace(track=None), "ground task"),
        (lambda: STEADY.replace(bodies=[body.replace(coil=MAGNET) for body in NEAR.bodies]), "no coil to drive"),
        (lambda: MAGNET.replace(axes=2), "one axis"),
    ],
)
def test_what_cannot_be_stated(change, message):
    with pytest.raises(ValueError, match=message):
        change()


def test_a_teaching_rig_is_calibrated_and_holds_its_target(tmp_path):
    task = get_task(save_task(TEACHING, tmp_path / "teaching.toml"))
    with hardware_env.VirtualRig(task, lockstep=True) as rig:
        with hardware_env.make(task, rig.ports, log=tmp_path / "log.csv") as env:
            hardware_env.excite(env, 60)
        found = hardware_env.calibrate(task, tmp_path / "log.csv", range_bias=rig.hidden.range_bias.tolist())
        assert found.figures["gain 0-1"].value == pytest.approx(rig.hidden.gain(1, 0, 0.0), rel=0.05)
        assert evaluate(found.task, "exact-model", 1, rig=rig).score < 1


@pytest.mark.parametrize(("fault", "found"), [(None, "the right way"), ("reversed_x", "magnet of body 1 is the wrong")])
def test_the_check_of_a_rig_with_a_magnet(fault, found):
    with hardware_env.VirtualRig(WITH_MAGNET, lockstep=True) as rig:
        if fault:
            rig.inject(fault, 0)
        findings = {each.step: each for each in check_rig(WITH_MAGNET, hardware_env.Wiring(rig.ports))}
    assert found in findings["coils"].text
    assert findings["watchdog"].verdict == ("skipped" if fault else "ok")
