"""A coil model in plain NumPy works wherever a shipped one does, and a faulty one reaches no kernel."""

from dataclasses import dataclass

import numpy as np
import pytest

import baselines
from baselines.allocation import allocate, far_field_map
from baselines.coil_model import LearnedCoupling
from baselines.wrappers import WrenchAction
from benchmarks.allocation import COIL, random_problems
from leaderboards import evaluate
from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.physics import Coil, coupling, mean_wrench

TASK = get_task("TrackNear")
PULL = [[0, 0, 0], [0.3, 0, 0]], [np.eye(3)] * 2, [[1e-4, 0, 0, 0, 0, 0]], COIL


@dataclass  # which makes it unhashable
class Dipoles:
    """The textbook's point dipoles, times `strength`. It fills all nine columns, whatever the coils have."""

    strength: float = 1.0
    least: float = 0.0

    def __bool__(self):
        return False

    def nearest(self, coil_j, coil_k):
        return self.least

    def flat_coupling(self, r, rot_j, rot_k, coil_j, coil_k):
        d = np.linalg.norm(r, axis=1, keepdims=True)
        r /= d  # its arguments are its own
        columns = []
        for a in rot_k.transpose(2, 0, 1):
            for b in rot_j.transpose(2, 0, 1):
                ar, br, ab = (np.sum(x * y, axis=1, keepdims=True) for x, y in ((a, r), (b, r), (a, b)))
                force = 3 * (ar * b + br * a + (ab - 5 * ar * br) * r) / d**4
                columns.append(np.hstack([force, np.cross(b, 3 * ar * r - a) / d**3]))
        return self.strength * np.transpose(columns, (1, 2, 0))


class Faulty(Dipoles):
    def __init__(self, fault):
        self.fault = fault

    def flat_coupling(self, *pose):
        return self.fault(super().flat_coupling(*pose))


def wrench_step(model):
    env = WrenchAction(MagSwarmEnv(TASK), model=model)
    env.reset(seed=0)
    return env.step(np.array([0.01]))[0]


def first_action(name, **options):
    return baselines.make(name, TASK, **options).predict(MagSwarmEnv(TASK).reset(seed=0)[0])[0]


USES = {
    "make": lambda model: first_action("learned-model", coil_model=model),
    "allocate": lambda model: allocate(*PULL, "noda", model),
    "design_gains": lambda model: baselines.design_gains(TASK, model=model),
    "WrenchAction": wrench_step,
    "far_field_map": lambda model: far_field_map([0.3, 0, 0], np.eye(3), np.eye(3), COIL, model),
}


@pytest.mark.parametrize("method", ["optimal", "noda", "inverse"])
def test_allocation_on_a_model_twice_as_strong_gives_half_the_wrench(method):
    positions, rotations, wrench = random_problems(4, 0)
    found = allocate(positions, rotations, wrench, COIL, method, Dipoles(strength=2))
    g = coupling(positions[:, 0], rotations[:, 0], rotations[:, 1], COIL, "dipole")
    given = mean_wrench(g, found.amplitudes[:, 0], found.amplitudes[:, 1])
    assert given == pytest.approx(wrench[:, 0] / 2, rel=1e-4)


def test_a_winding_that_the_coil_lacks_is_not_driven():
    positions, rotations, wrench = random_problems(4, 0)
    flat = Coil(radius=0.075, axes=2)
    found = allocate(positions, rotations, wrench, flat, "inverse", Dipoles(), free=np.arange(6) > 0)
    assert found.amplitudes[..., :2].any()
    assert not found.amplitudes[..., 2].any()


def test_controllers_gains_and_wrappers_match_those_on_our_dipoles():
    assert first_action("learned-model", coil_model=Dipoles()) == pytest.approx(
        first_action("dipole-inverse"), abs=1e-6
    )
    assert wrench_step(Dipoles()) == pytest.approx(wrench_step("dipole"), abs=1e-6)
    ours = baselines.design_gains(TASK, model="dipole")
    strong = baselines.design_gains(TASK, model=Dipoles(strength=2))
    assert strong.design_power == pytest.approx(ours.design_power / 2, rel=1e-3)


def test_gains_are_designed_anew_for_a_model_that_changed():
    model = Dipoles()
    budget = 0.99 * baselines.design_gains(TASK, model=model).design_power
    short_of_power = baselines.make("noda-mmh", TASK, coil_model=model, power=budget).rates
    model.strength = 2
    assert (
        baselines.make("noda-mmh", TASK, coil_model=model, power=budget).rates.contraction > short_of_power.contraction
    )


class Declaring:
    def __init__(self, task, model):
        inner = baselines.make("dipole-inverse", task)
        self.predict = inner.predict
        self.rates = inner.rates
        self.coil_model = model


def test_the_contraction_budget_has_an_item_for_it():
    task = TASK.replace(horizon=15.0)
    ours, theirs = (evaluate(task, Declaring(task, model)).contraction.position for model in ("dipole", Dipoles()))
    assert ours.items.coil_model > 0
    assert theirs.items.coil_model == pytest.approx(ours.items.coil_model, rel=1e-3)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Faulty(lambda g: g[:, :3]), r"Faulty.flat_coupling returns must have shape \(1, 6, 9\), got \(1, 3, 9\)"),
        (Faulty(lambda g: g[0]), "must have shape"),
        (Faulty(lambda g: g * np.nan), "Faulty.flat_coupling returns must be finite"),
        (Faulty(lambda g: g + 0j), "must be real numbers"),
        (Faulty(lambda g: None), "must be real numbers"),
        (Dipoles(least=np.nan), "Dipoles.nearest must return a finite distance"),
        (Dipoles(least=None), "Dipoles.nearest must return a finite distance"),
        (Dipoles, "must be an instance"),
        (coupling, "has no method flat_coupling"),
    ],
)
def test_a_faulty_model_is_named(use, model, message):
    with pytest.raises(ValueError, match=message):
        USES[use](model)


def test_a_subclass_of_the_learned_model_is_checked_too():
    class Short(LearnedCoupling):
        def flat_coupling(self, *pose):
            return super().flat_coupling(*pose)[:, :3]

    with pytest.raises(ValueError, match="must have shape"):
        USES["allocate"](Short.load())


def test_it_is_not_asked_about_bodies_that_are_too_near_for_it():
    with pytest.raises(ValueError, match=r"Dipoles needs windings more than 0\.4 m apart"):
        USES["allocate"](Dipoles(least=0.4))
    assert USES["make"](Dipoles(least=0.4)).any()  # a controller takes them to be at that limit
