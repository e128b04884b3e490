"""What magswarm 0.1.0 pickled still loads. It made the samples, and stored its own answers beside the objects."""

import lzma
import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import baselines
from baselines.allocation import Allocation, AllocationError, FarFieldMap, allocate
from baselines.coil_model import LearnedCoupling
from magswarm_env.physics import Coil

SAMPLES = Path(__file__).with_name("samples")
COIL = Coil(radius=0.075)
POSE = [0.2, 0.05, 0], np.eye(3), np.eye(3), COIL
PULL = [[0, 0, 0], [0.3, 0, 0]], [np.eye(3)] * 2, [[1e-3, 0, 0, 0, 0, 0]], COIL


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((SAMPLES / "data-0.1.0.pickle").read_bytes())


def test_plain_data(stored):
    rates = baselines.Rates(contraction=0.1, convergence=0.2, attitude_contraction=0.3, attitude_convergence=0.4)
    assert stored["rates"] == rates
    assert isinstance(stored["gains"], baselines.Gains)
    assert stored["gains"].power == 30
    assert stored["certificate"] == LearnedCoupling.load().certificate
    assert isinstance(stored["far_field"], FarFieldMap)
    assert isinstance(stored["error"], AllocationError)
    assert stored["notes"] == baselines.make("sac", "TrackNear").notes


def test_coil_models_answer_as_they_did(stored):
    assert stored["model"](*POSE) == pytest.approx(stored["coupling"])
    assert stored["damaged"](*POSE) == pytest.approx(stored["damaged_coupling"])
    assert stored["quantised"].model()(*POSE) == pytest.approx(stored["damaged_coupling"])
    assert stored["quantised"].degradation(1) == pytest.approx(stored["degradation"])
    with pytest.raises(ValueError, match="has no certificate"):
        print(stored["damaged"].certificate)


def test_a_controller_goes_on_from_a_stored_state(stored):
    action, _ = baselines.make("exact-model", "TrackNear").predict(stored["observation"], stored["state"])
    assert action == pytest.approx(stored["next_action"], abs=1e-6)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the sample holds Python 3.11's bytecode")
def test_allocations():
    """Those of 0.1.0 held a lambda, so only cloudpickle could store them."""
    for method, found in pickle.loads((SAMPLES / "allocations-0.1.0-py311.pickle").read_bytes()).items():
        assert isinstance(found, Allocation)
        assert found.lower_bound == pytest.approx(allocate(*PULL, method).lower_bound, rel=1e-4)


@pytest.mark.parametrize("method", ["optimal", "noda"])
def test_a_new_allocation_needs_only_pickle(method):
    found = allocate(*PULL, method)
    assert pickle.loads(pickle.dumps(found)).lower_bound == found.lower_bound


WRITER = runpy.run_path(str(SAMPLES / "write_controllers.py"))


@pytest.fixture(scope="module")
def controllers():
    return pickle.loads(lzma.decompress((SAMPLES / "controllers-0.1.0.pickle.xz").read_bytes()))


@pytest.mark.parametrize(("name", "task"), WRITER["POLICIES"])
def test_a_whole_controller_acts_as_it_did(controllers, name, task):
    policy, actions = controllers[name]
    for loaded in (policy, pickle.loads(pickle.dumps(policy))):
        assert WRITER["actions"](loaded, WRITER["make_env"](task)) == pytest.approx(actions, abs=2e-3)


@pytest.mark.parametrize("name", ["wrench", "vector wrench", "residual", "vector residual"])
def test_an_env_at_another_level_of_action_goes_on(controllers, name):
    stored, observations = controllers[name]
    assert WRITER["observations"](pickle.loads(stored)) == pytest.approx(observations, abs=1e-4)
