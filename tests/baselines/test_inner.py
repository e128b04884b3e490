"""Whatever wraps a policy keeps all that the policy needs, and copies what it keeps."""

import numpy as np
import pytest
import torch

import baselines
from baselines.wrappers import ResidualAction
from leaderboards import evaluate
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task

TASK = get_task("BearingAngle").replace(horizon=3.0)  # nothing can collide, so the filter changes nothing
WRAPPERS = {"SafetyFilter": baselines.SafetyFilter, "Wrapped": baselines.Wrapped, "PerBody": baselines.PerBody}


def observations(observe="estimates"):
    return MagSwarmVectorEnv(TASK, 3, observe=observe).reset(seed=0)[0]


def entries(wrapper):
    return 4 if wrapper == "PerBody" else 8


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_function_may_reuse_its_answer_and_write_into_its_observation(wrapper):
    answer = np.zeros(entries(wrapper))

    def thrifty(observation):
        answer[:] = np.sin(observation.sum())
        observation[:] = 9
        return answer

    seen = observations()
    found, _ = WRAPPERS[wrapper](thrifty, TASK).predict(seen)
    expected, _ = WRAPPERS[wrapper](lambda each: np.full(len(answer), np.sin(each.sum())), TASK).predict(seen)
    assert np.array_equal(found, expected)
    assert len(np.unique(found, axis=0)) == 3
    assert np.array_equal(seen, observations())


class Counting:
    """It keeps its memory in itself, and asks for the sensors' own readings."""

    observe = "raw"

    def __init__(self, size):
        self.size = size
        self.resets = 0

    def reset(self):
        self.resets += 1

    def act(self, observation):
        return np.zeros(self.size)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_the_needs_of_a_methods_object_are_passed_on(wrapper):
    inner = Counting(entries(wrapper))
    outer = baselines.SafetyFilter(WRAPPERS[wrapper](inner.act, TASK), TASK)
    outer.reset()
    assert outer.observe == "raw"
    assert inner.resets == 1


def test_the_base_of_a_residual_is_reset_with_the_env():
    inner = Counting(8)
    env = ResidualAction(MagSwarmEnv(TASK, observe="raw"), baseline=inner.act)
    for episode in (1, 2):
        env.reset(seed=0)
        env.step(np.zeros(8))
        assert inner.resets == episode


@pytest.mark.parametrize("wrap", [lambda module, task: module, baselines.SafetyFilter, baselines.Wrapped])
def test_a_torch_module_is_scored_as_its_arithmetic_without_dropout(wrap):
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Dropout(0.5), torch.nn.Linear(observations().shape[1], 8)).double()
    weight, bias = (each.detach().numpy() for each in module.parameters())
    found = evaluate(TASK, wrap(module, TASK))
    assert found.mean_power == pytest.approx(evaluate(TASK, lambda seen: weight @ seen + bias).mean_power, rel=1e-6)
    assert module[0].training
