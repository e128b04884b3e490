"""One network, saved as each framework saves it, is one policy."""

import json
import warnings
from pathlib import Path

import jax
import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.modules import ProbabilisticActor, TanhNormal

from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.entry import Entry
from leaderboards.entries.sources import Source, training_from
from magswarm_env import MagSwarmVectorEnv, get_task
from magswarm_env.base.checks import InputError

TASK = get_task("TrackNear")
SEEN = MagSwarmVectorEnv(TASK, 5).reset(seed=0)[0]
WEIGHT = np.random.default_rng(0).normal(size=(8, 4)).astype(np.float32)
WANTED = np.tanh(SEEN @ WEIGHT.T)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore"):  # torch's own, of what it will drop
        yield


def linear(weight):
    layer = torch.nn.Linear(*weight.shape[::-1], bias=False)
    layer.weight.data = torch.tensor(weight)
    return layer


def module():
    return torch.nn.Sequential(linear(WEIGHT), torch.nn.Dropout(0.5), torch.nn.Tanh())


def built(policy, actions=None, statistics=None, trusted=True):
    settings = {"trust_pickle": trusted, "training": training_from(actions, statistics, None)}
    source = Source.named(policy, **settings) if isinstance(policy, str) else Source.of_object(policy, **settings)
    return BuiltPolicy(Entry(source, policy), TASK)


def save_onnx(shape, path="actor.onnx", weight=WEIGHT, outputs=("action",), **options):
    nodes = [helper.make_node("MatMul", ["seen", "weight"], ["value"]), helper.make_node("Tanh", ["value"], ["action"])]
    ends = [[helper.make_tensor_value_info("seen", TensorProto.FLOAT, shape)]]
    ends.append([helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs])
    graph = helper.make_graph(nodes, "actor", *ends, [numpy_helper.from_array(weight.T.copy(), "weight")])
    onnx.save(helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)]), path, **options)
    return path


def saved(save, what, path):
    save(what, path)
    return path


def exported(shape, **options):
    return saved(torch.export.save, torch.export.export(module().eval(), (torch.zeros(shape),), **options), "actor.pt2")


def torchrl_actor():
    """It explores, unless it is told not to."""
    network = torch.nn.Sequential(linear(np.vstack([WEIGHT, 0 * WEIGHT])), NormalParamExtractor())
    parameters = TensorDictModule(network, ["observation"], ["loc", "scale"])
    return ProbabilisticActor(parameters, ["loc", "scale"], distribution_class=TanhNormal)


def beside(location):
    return {"save_as_external_data": True, "location": location, "size_threshold": 0}


FORMS = {
    "module": module,
    "whole module": lambda: saved(torch.save, module(), "actor.pt"),
    "script": lambda: saved(torch.jit.save, torch.jit.script(module()), "actor.pt"),
    "program of a batch": lambda: exported((3, 4)),
    "program of any batch": lambda: exported((3, 4), dynamic_shapes=[{0: torch.export.Dim("lanes")}]),
    "program of one": lambda: exported((4,)),
    "onnx of any batch": lambda: save_onnx(["lanes", 4]),
    "onnx of a batch": lambda: save_onnx([2, 4], outputs=("value", "action")),
    "onnx of one": lambda: save_onnx([4], "ACTOR.ONNX"),
    "onnx with its weights beside": lambda: save_onnx([1, 4], **beside("actor.onnx.data")),
    "jax": lambda: jax.jit(lambda seen: jax.numpy.tanh(WEIGHT @ seen)),
    "torchrl": lambda: saved(torch.save, torchrl_actor(), "actor.pt"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_network_s_actions(form):
    policy = built(FORMS[form]())
    np.testing.assert_allclose(policy.start()(SEEN), WANTED, atol=1e-5)
    np.testing.assert_allclose(policy.start()(SEEN[:1]), WANTED[:1], atol=1e-5)


def test_the_hash_of_an_onnx_file_covers_all_the_weights_that_it_may_read():
    first = Source.named(save_onnx([1, 4], **beside("actor.onnx.data"))).digest
    Path("actor.onnx.data").write_bytes((2 * WEIGHT.T).tobytes())
    assert Source.named("actor.onnx").digest != first
    with pytest.raises(InputError, match=r"cannot load other\.onnx"):
        built(save_onnx([1, 4], "other.onnx", **beside("elsewhere.bin")))


def layers(activation):
    torch.manual_seed(0)
    linears = [torch.nn.Linear(*sizes) for sizes in ((4, 16), (16, 16), (16, 8))]
    return torch.nn.Sequential(linears[0], activation(), linears[1], activation(), linears[2])


def test_cleanrl_s_ppo_needs_its_statistics():
    agent = torch.nn.ModuleDict({"actor_mean": layers(torch.nn.Tanh), "critic": layers(torch.nn.Tanh)})
    path = saved(torch.save, agent.state_dict() | {"actor_logstd": torch.zeros(1, 8)}, "ppo.cleanrl_model")
    with pytest.raises(InputError, match="does not save the statistics"):
        built(path)
    np.savez("moments.npz", mean=np.full(4, 0.1), var=np.full(4, 0.0025))
    for statistics, shown in (("none", SEEN), ("moments.npz", ((SEEN - 0.1) / 0.05).clip(-10, 10))):
        wanted = agent["actor_mean"](torch.tensor(shown)).clip(-1, 1).detach()
        np.testing.assert_allclose(built(path, statistics=statistics).start()(SEEN), wanted, atol=1e-4)


@pytest.mark.parametrize("last", ["fc_mu", "fc_mean"])
def test_cleanrl_s_off_policy_actors(last):
    network = layers(torch.nn.ReLU)
    actor = torch.nn.ModuleDict(dict(zip(("fc1", "fc2", last), network[::2], strict=True))).state_dict()
    actor |= {"action_scale": torch.ones(1, 8), "action_bias": torch.zeros(1, 8)}
    policy = built(saved(torch.save, (actor, {}), "td3.cleanrl_model"))
    np.testing.assert_allclose(policy.start()(SEEN), network(torch.tensor(SEEN)).tanh().detach(), atol=1e-5)
    assert "ReLU" in policy.notes[0]


def test_what_cannot_be_understood_is_refused():
    with pytest.raises(InputError, match="add --trust-pickle"):
        built(saved(torch.save, module(), "actor.pt"), trusted=False)
    with pytest.raises(InputError, match="its layers are unknown"):
        built(saved(torch.save, module().state_dict(), "actor.pt"))
    with pytest.raises(InputError, match='one called "action"'):
        built(save_onnx([1, 4], outputs=("value", "seen")))
    Path("empty.onnx").touch()
    with pytest.raises(InputError, match=r"cannot load empty\.onnx"):
        built("empty.onnx")


def test_a_set_of_onnx_files_under_our_wrappers_is_one_entry(magswarm):
    for seed, gain in enumerate((0.3, 0.32, 0.0)):
        save_onnx(["lanes", 7], f"seed{seed}.onnx", np.float32([[0, 0, 0, 0, -gain, -5 * gain / 3, -gain / 3]]))
    status, out, err = magswarm("bench --task TrackNear --agents mine=seed*.onnx --actions wrench,features --timeout 0")
    assert status == 0, err
    (record,) = (json.loads(path.read_text()) for path in Path("results").glob("*/learning-mine-*.json"))
    assert [run["solved"] for run in record["runs"]] == [True, True, False]
    assert "2 of 3" in out
    assert magswarm("verify results")[0] == 0
    assert magswarm("board --no-published")[0] == 0
    assert any("2 of 3" in page.read_text("utf-8") for page in Path().rglob("TrackNear*.html"))
    Path("seed3.onnx").write_bytes(Path("seed0.onnx").read_bytes())
    assert "are the same run" in magswarm("bench --task TrackNear --agents seed*.onnx")[2]
    assert "matches no agent" in magswarm("bench --task TrackNear --agents absent*")[2]
