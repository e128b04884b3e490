"""A coil with one winding is a fuller one whose other windings are left off."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.physics import Coil, coupling
from magswarm_env.render.painter import _WINDINGS


def wound(name, axes, **other):
    task = get_task(name)
    pairs = zip(task.bodies, axes, strict=True)
    bodies = tuple(body.replace(coil=body.coil.replace(axes=count, **other)) for body, count in pairs)
    return task.replace(bodies=bodies)


@pytest.mark.parametrize("model", ["exact", "dipole"])
@pytest.mark.parametrize("thickness", [0.0, 0.01])
@pytest.mark.parametrize(("axes_j", "axes_k"), [(1, 1), (1, 3), (2, 1)])
def test_the_coupling_keeps_the_columns_of_the_windings_there_are(model, thickness, axes_j, axes_k):
    pose = [0.2, 0.1, -0.05], *Rotation.random(2, rng=1).as_matrix()
    full = Coil(radius=0.075, thickness=thickness)
    kept = np.outer(np.arange(3) < axes_k, np.arange(3) < axes_j).ravel()
    g = coupling(*pose, full.replace(axes=axes_j), model, coil_k=full.replace(axes=axes_k))
    assert g == pytest.approx(coupling(*pose, full, model) * kept, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "axes"),
    [("TrackNear", (1, 1)), ("Docking", (1, 2)), ("Formation6DoF", (1, 1, 1)), ("OrbitKeeping", (3, 1, 1, 2))],
)
def test_an_episode_is_that_of_full_coils_with_the_rest_off(name, axes):
    offset = 1e-14, 0, 0  # so that both take the integral, and neither the series
    few = MagSwarmEnv(wound(name, axes, offset=offset))
    full = MagSwarmEnv(wound(name, [3] * len(axes), offset=offset))
    few.reset(seed=0)
    full.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(5):
        drive = rng.uniform(-0.3, 0.3, full.task.action_shape)
        wheels = rng.uniform(-0.1, 0.1, full.task.action_size - drive.size)
        ours = few.step(np.append(drive[..., : max(axes)], wheels))
        theirs = full.step(np.append(drive * (np.arange(3) < np.reshape(axes, (-1, 1, 1, 1))), wheels))
        assert ours[0] == pytest.approx(theirs[0], rel=1e-5, abs=1e-7)
        assert ours[4]["power"] == pytest.approx(theirs[4]["power"])


def test_a_task_file_can_ask_for_it(tmp_path):
    path = tmp_path / "single.toml"
    head = 'format = "magswarm-task"\nversion = 1\nbase = "MagSwarm/TrackNear-v0"\n'
    path.write_text(head + "[task.bodies.0.coil]\naxes = 1\n[task.bodies.1.coil]\naxes = 1\n")
    assert get_task(str(path)).bodies == wound("TrackNear", (1, 1)).bodies


@pytest.mark.parametrize("axes", [1, 2])
def test_only_the_windings_there_are_get_drawn(axes):
    env = MagSwarmEnv(wound("TrackNear", (axes, axes)), render_mode="rgb_array")
    env.reset(seed=0)
    frame = env.render()[30:-30].astype(int)
    drawn = [bool((np.abs(frame - colour).max(axis=2) < 10).any()) for colour in _WINDINGS[:2]]
    assert drawn == [True, axes == 2]
