"""The model on arrays of torch and JAX, against the compiled one. JAX is slow to compile, so most tests use torch."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

from magswarm_env import MagSwarmVectorEnv, Model, get_task
from magswarm_env.base.checks import InputError
from tests.every_task import EVERY_TASK
from tests.magswarm_env.motion_error import motion_error, under_way

SLOW = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")  # torch's forward mode uses it
OTHER_PHYSICS = {
    "averaged": ("Docking", {"fidelity": "averaged"}),
    "dipoles": ("Formation6DoF", {"field": "dipole"}),
}


def assert_steps_alike(task, backend):
    state, action = under_way(task)
    model = Model(task, backend=backend)
    assert motion_error(state, model.step(state, action), Model(task).step(state, action)) < 1e-3


@pytest.mark.parametrize("name", EVERY_TASK)
def test_a_step_of_torch_is_the_compiled_one(name):
    assert_steps_alike(get_task(name), "torch")


@pytest.mark.parametrize("name", ["TrackNear", *(pytest.param(name, marks=SLOW) for name in ("Thrift4", "Array16"))])
def test_a_step_of_jax_is_the_compiled_one(name):
    with jax.enable_x64():
        assert_steps_alike(get_task(name), "jax")


@pytest.mark.parametrize(("name", "options"), OTHER_PHYSICS.values(), ids=OTHER_PHYSICS)
def test_it_takes_the_options(name, options):
    assert_steps_alike(get_task(name, **options), "torch")


def test_thick_coils_off_the_centre_of_their_bodies():
    task = get_task("Docking")
    coil = task.bodies[0].coil.replace(thickness=0.01, height=0.008, offset=((0.004, 0, 0), (0, 0.002, 0.003)))
    assert_steps_alike(task.replace(bodies=tuple(body.replace(coil=coil) for body in task.bodies)), "torch")


def test_hidden_parameters_act_as_in_the_compiled_model():
    state, action = under_way("Formation6DoF")
    compiled = Model("Formation6DoF")
    rng = np.random.default_rng(0)
    sizes = (0.03, 0.1, 1e-3, 1e-5, 3e-5, 1e-7)
    nominal = compiled.nominal()
    hidden = nominal._make(own + rng.uniform(-size, size, own.shape) for own, size in zip(nominal, sizes, strict=True))
    wanted = compiled.step(state, action, hidden)
    assert motion_error(state, compiled.step(state, action), wanted) > 0.02
    assert motion_error(state, Model("Formation6DoF", backend="torch").step(state, action, hidden), wanted) < 1e-3


def test_it_has_the_precision_of_its_arguments():
    model = Model("Docking", backend="torch")
    for kind in (torch.float32, torch.float64):
        assert (
            model.step(model.from_vector(model.to_vector(model.target()).to(kind)), torch.zeros(8)).velocity.dtype
            == kind
        )


@pytest.mark.parametrize(("name", "backend"), [("Docking", "torch"), pytest.param("Formation6DoF", "jax", marks=SLOW)])
def test_exact_derivatives_are_the_differences_of_the_compiled_model(name, backend):
    state, action = under_way(name, lanes=1)
    with jax.enable_x64():
        exact = Model(name, backend=backend).linearise(state, action)
    identity = np.eye(exact[0].shape[-1])
    for ours, theirs, less in zip(exact, Model(name).linearise(state, action), (identity, 0), strict=True):
        miss = np.abs(np.asarray(ours) - theirs).max(axis=-1)
        assert (miss <= 5e-3 * np.abs(theirs - less).max(axis=-1) + 1e-10).all()


def _scalar_step(model, weights):
    """A number that depends on all of a step, as a function of the state's vector, the action and the parameters."""
    nominal = model.nominal()
    sizes = [len(model.state_names), model.task.action_size, *(part.numel() for part in nominal)]
    start = torch.cat([model.to_vector(model.target()), torch.zeros(sizes[1]), *map(torch.ravel, nominal)])

    def function(values):
        vector, action, *hidden = values.split(sizes)
        parameters = nominal._make(each.reshape(own.shape) for each, own in zip(hidden, nominal, strict=True))
        return model.to_vector(model.step(model.from_vector(vector), action, parameters)) @ weights

    return function, start


@pytest.mark.parametrize("name", ["Docking", "Formation6DoF", "Thrift4", pytest.param("Array16", marks=SLOW)])
def test_no_first_or_second_derivative_is_nan_at_the_target_with_no_action(name):
    """On Docking the target also puts each coil on the other's axis."""
    model = Model(name, backend="torch")
    generator = torch.Generator().manual_seed(0)
    function, start = _scalar_step(model, torch.randn(len(model.state_names), generator=generator).double())
    (gradient,) = torch.autograd.grad(function(start.requires_grad_()), start, create_graph=True)
    (second,) = torch.autograd.grad(gradient @ torch.randn(len(start), generator=generator).double(), start)
    assert gradient.isfinite().all()
    assert second.isfinite().all()
    assert second[len(model.state_names) :][: model.task.action_size].any()


def test_second_derivatives_at_zero_action_give_the_force_law():
    """The mean force is a quadratic form in the action, so they are all of it."""
    model = Model("TrackNear", backend="torch")
    state = model.target()
    form = torch.func.hessian(lambda action: model.wrench(state, action, still=True)[1, 0])(torch.zeros(8).double())
    action = np.random.default_rng(0).uniform(-0.5, 0.5, 8)
    wanted = Model("TrackNear").wrench(Model("TrackNear").target(), action, still=True)[1, 0]
    assert action @ form.numpy() @ action / 2 == pytest.approx(wanted, rel=1e-3)


def test_the_compiled_model_works_under_torch_func():
    model = Model("TrackNear")
    state = model.target()
    actions = torch.tensor([[0.3], [0.15]], dtype=torch.float64).repeat(1, 8)

    def step(action):
        return model.to_vector(model.step(state, action))

    by_action = model.linearise(state, actions[0].numpy())[1]
    np.testing.assert_allclose(torch.func.jacrev(step)(actions[0]), by_action, atol=1e-3 * np.abs(by_action).max())
    np.testing.assert_allclose(torch.func.vmap(step)(actions)[:, 1], step(actions)[:, 1], rtol=1e-3)


def test_too_few_substeps_are_reported():
    env = MagSwarmVectorEnv("Formation6DoF", 1)
    env.reset(seed=0, options={"angular_velocity": np.full((3, 3), 0.3)})
    action = np.zeros(env.action_space.shape)
    assert Model("Formation6DoF", backend="torch").is_accurate(env.state, action).all()
    assert not Model("Formation6DoF", backend="torch", substeps=1).is_accurate(env.state, action).any()


def test_arrays_of_the_wrong_library_are_refused():
    compiled = Model("TrackNear")
    with pytest.raises(InputError, match='make it with backend="jax"'):
        jax.jit(lambda action: compiled.step(compiled.target(), action).position)(jnp.zeros(8))
    with pytest.raises(InputError, match="other library"):
        Model("TrackNear", backend="torch").step(compiled.target(), jnp.zeros(8))
    with pytest.raises(InputError, match="substeps is for"):
        Model("TrackNear", substeps=2)


def test_jax_is_not_imported_unless_it_is_asked_for():
    code = """
import sys, baselines.wrappers, hardware_env, leaderboards, magswarm_env
model = magswarm_env.Model("TrackNear")
model.linearise(model.target(), [0.1] * 8)
leaderboards.evaluate(model.task.replace(horizon=1.0), "noda-mmh")
print(sorted({"jax", "torch"} & set(sys.modules)))
sys.modules["jax"] = None
try:
    magswarm_env.functional("TrackNear")
except ValueError as error:
    print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.startswith("[]\nthis needs jax: install magswarm with the extra [jax]")
