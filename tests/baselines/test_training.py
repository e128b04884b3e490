import subprocess
import sys

import numpy as np
import pytest

import baselines
from baselines.allocation import allocate
from baselines.coil_model import LearnedCoupling
from benchmarks.allocation import random_problems
from leaderboards.cli import main
from leaderboards.run.episodes import run_episodes
from magswarm_env import get_task
from magswarm_env.base.files import sole_writer
from magswarm_env.physics import Coil, coupling


@pytest.mark.slow
def test_training_for_coils_of_ones_own(tmp_path, capsys):
    coil_file, noda_file = tmp_path / "coil.safetensors", tmp_path / "noda.safetensors"
    assert main(f"train coil-model --other-radius 0.06 --steps 1000 --nodes 1000 --out {coil_file}".split()) == 0
    assert "worst error found by search" in capsys.readouterr().out
    model, coils = LearnedCoupling.load(coil_file), [Coil(radius=0.075), Coil(radius=0.06)]
    positions, rotations, wrench = random_problems(500, 0)
    for j, k in (coils, coils[::-1]):
        pose = positions[:, 0], rotations[:, 0], rotations[:, 1], j
        exact = coupling(*pose, coil_k=k)
        assert np.median(np.linalg.matrix_norm(model(*pose, coil_k=k) - exact) / np.linalg.matrix_norm(exact)) < 0.01

    train = f"train noda --coil-model {coil_file} --steps 200 --out {noda_file}".split()
    assert main(train) == 0
    first = noda_file.read_bytes()
    assert main(train) == 2
    assert noda_file.read_bytes() == first
    assert "exists" in capsys.readouterr().err
    with sole_writer(noda_file):
        assert main([*train, "--force"]) == 2
    assert "another run is writing" in capsys.readouterr().err
    assert main([*train, "--force"]) == 0  # a seed fixes the weights
    assert noda_file.read_bytes() == first
    result = allocate(positions[:30], rotations[:30], wrench[:30], coils, "noda", model, network=noda_file)
    assert np.median(result.gap) < 0.01

    task = get_task("TrackNear")
    smaller = task.bodies[1].model_copy(update={"coil": Coil(radius=0.06, axes=2)})
    task = task.replace(bodies=(task.bodies[0], smaller))
    with pytest.raises(ValueError, match="train coil-model"):
        baselines.make("noda-mmh", task)
    outcomes = run_episodes(task, baselines.make("noda-mmh", task, coil_model=coil_file, network=noda_file), range(16))
    assert max(each.episode.position_error for each in outcomes) <= task.position_tolerance


def test_without_torch_policies_run_and_training_says_what_to_install(tmp_path):
    code = """
import sys
sys.modules["torch"] = None
import baselines, leaderboards.cli
print([baselines.make(name, "TrackNear").predict([0.1, 0, 0, 1])[0].shape for name in ("learned-model", "noda-mmh")])
sys.exit(leaderboards.cli.main(["train", "noda"]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stdout.strip() == "[(8,), (8,)]"
    assert "pip install '.[learn]'" in done.stderr
