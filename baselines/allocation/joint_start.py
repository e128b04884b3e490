"""Where the joint allocator starts: from a lifted block for each pair to a few waves for the whole group."""

import functools
import math

import numpy as np

from baselines.allocation.joint_problem import JointProblems, least_multipliers, posed_room
from baselines.allocation.links import Links, like_links
from baselines.allocation.pair import PairAllocator
from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import add, apply, apply_transposed, put_row, row

_PASSES = 8  # of the power iteration
_SHIFT = 0.7  # about the size of the most negative eigenvalue, which must not lead
_POWER = 3.0  # about what a unit command takes


@kernel
def _mix_forms(given: JointProblems, multipliers: Array, blocks: Array) -> None:
    for case in range(len(blocks)):
        for pair in range(len(given.ends)):
            j, k = given.ends[pair, 0], given.ends[pair, 1]
            for c in range(9):
                weight = multipliers[case, j, c] if c < 6 else multipliers[case, k, c - 3]
                weight -= multipliers[case, k, c] if c < 3 else 0.0
                for w in range(3):
                    for v in range(3):
                        entry = given.maps[case, pair, c, w, v] * given.scales[k, w] * given.scales[j, v]
                        blocks[case, pair, w, v] += weight * entry


def least_blocks(given: JointProblems) -> Array:
    """(N, pairs, 3, 3) the lifted blocks of least Frobenius norm that give the unit command, with k's axis first."""
    count, n, _ = given.command.shape
    multipliers = np.zeros((count, n, 6))
    least_multipliers(given, posed_room(len(given.rows), n), multipliers)
    blocks = np.zeros((count, len(given.ends), 3, 3))
    _mix_forms(given, multipliers, blocks)
    return blocks


def guessed_blocks(links: Links, given: JointProblems, blocks: Array, guess: PairAllocator) -> Array:
    """Blocks that give each pair the wrench that `blocks` do, at the least power that `guess` finds for that pair."""
    guessed = np.empty(blocks.shape)
    for like in like_links(links.coils).values():
        pairs = links.pairs(like)
        scales = given.scales[given.ends[like[0]]]
        lifted = blocks.take(like, axis=1).reshape(-1, 1, 9) * np.outer(scales[1], scales[0]).ravel()
        command = (pairs.maps.reshape(-1, 6, 9) * lifted).sum(axis=2)
        waves = guess(pairs, command) / np.where(scales > 0, scales, 1.0)[:, None]
        products = waves[:, 1, :, :, None] * waves[:, 0, :, None, :]
        guessed[:, like] = (products[:, 0] + products[:, 1]).reshape(len(blocks), len(like), 3, 3)
    return guessed


@functools.lru_cache(maxsize=256)
def _drawn(waves: int, n: int, attempt: int) -> Array:
    """(waves, n, 3) the same for every problem, so that no answer depends on its batch. Not to be changed."""
    return np.random.default_rng(attempt).normal(size=(waves, n, 3))


@kernel
def _lean(blocks: Array, ends: Array, passes: int, before: Array, waves: Array) -> None:
    for case in range(len(waves)):
        square = 0.0
        for wave in range(waves.shape[1]):
            own = waves[case, wave]
            for _ in range(passes):
                for i in range(own.size):
                    before.flat[i] = own.flat[i]
                    own.flat[i] *= _SHIFT
                for pair in range(len(ends)):
                    j, k = ends[pair, 0], ends[pair, 1]
                    put_row(own, k, add(row(own, k), apply(blocks[case, pair], row(before, j))))
                    put_row(own, j, add(row(own, j), apply_transposed(blocks[case, pair], row(before, k))))
            for i in range(own.size):
                square += own.flat[i] ** 2
        for i in range(waves[case].size):
            waves[case].flat[i] *= math.sqrt(_POWER / square)


def starting_waves(given: JointProblems, blocks: Array, count: int, attempt: int, leaning: bool) -> Array:
    """(N, `count`, n, 3) seeded waves, if `leaning` then towards the leading eigenvectors of the `blocks`."""
    n = len(given.scales)
    waves = np.tile(_drawn(count, n, attempt) * (given.scales > 0), (len(blocks), 1, 1, 1))
    _lean(blocks, given.ends, _PASSES if leaning else 0, np.empty((n, 3)), waves)
    return waves
