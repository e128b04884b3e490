"""The kernels' rotations, which take Taylor's series for small angles, against scipy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import put, put_quaternion, quaternion, turn_between, turned, vector


@kernel
def there_and_back(starts, turns, ends, found):
    for i in range(len(starts)):
        put_quaternion(ends[i], turned(quaternion(starts[i]), vector(turns[i])))
        put(found[i], turn_between(quaternion(starts[i]), quaternion(ends[i])))


def test_a_turn_of_any_size_is_right_to_rounding():
    rng = np.random.default_rng(0)
    angles = np.concatenate([[0], np.geomspace(1e-9, 3.1, 2000)])
    turns = Rotation.random(len(angles), rng).apply([1, 0, 0]) * angles[:, None]
    starts = Rotation.random(len(angles), rng)
    ends, found = np.zeros((len(angles), 4)), np.zeros_like(turns)
    there_and_back(np.ascontiguousarray(starts.as_quat()), np.ascontiguousarray(turns), ends, found)
    assert (Rotation.from_rotvec(turns) * starts * Rotation.from_quat(ends).inv()).magnitude().max() < 1e-14
    assert found == pytest.approx(turns, abs=1e-14)
