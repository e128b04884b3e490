"""What bodies in orbit do to each other beside their alternating drive: they shade, and their steady dipoles pull."""

import math
from collections.abc import Iterator

import numpy as np

from magswarm_env.base.arrays import AnyArray, dot, erfc, length, like, namespace, parts, stack
from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.formula import Pack, formula, larger, pick
from magswarm_env.kernels.jit import as_in_math, kernel, routine
from magswarm_env.physics.coil import MU0_OVER_4PI
from magswarm_env.physics.loops import dipole_wrench
from magswarm_env.physics.neighbours import FEW, Neighbours, PairList, close_pairs
from magswarm_env.physics.rotations import cross

# A shadow's spread for a unit of length.
AIR_BLUR = 0.095  # atomic oxygen's thermal speed at 1,000 K, over 7.6 km/s
SUN_BLUR = 0.0023  # half the Sun's angular radius
WAKE = 20.0  # sides behind a cube from which its shadow is left out. In the air it has thinned to 4% there
_REACH = 1.5  # [m] beyond which two steady dipoles are left out


def _neighbours(position: Array, reach: float) -> Iterator[tuple[slice, Array]]:
    """Some lanes of `position` (lanes, n, 3), and pairs (pairs, 2) that include all within `reach` there."""
    lanes, n, _ = position.shape
    if n <= FEW:
        yield slice(None), np.column_stack(np.triu_indices(n, 1))
    else:
        yield from ((slice(lane, lane + 1), close_pairs(position[lane], reach)) for lane in range(lanes))


def _exp(x: AnyArray) -> AnyArray:
    return namespace(x).exp(x)


as_in_math(_exp, math.exp)
as_in_math(erfc, math.erfc)


@routine
def _ramp(x: AnyArray, blur: AnyArray) -> AnyArray:
    """The mean of `max(x + blur · z, 0)` for a standard normal z."""
    z = x / blur
    return 0.5 * x * erfc(-z / math.sqrt(2.0)) + blur * _exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)


@routine
def _overlap(offset: AnyArray, blur: AnyArray) -> AnyArray:
    """Of a unit interval with the blurred shadow of another, which is `offset` to its side."""
    return _ramp(offset + 1.0, blur) - 2.0 * _ramp(offset, blur) + _ramp(offset - 1.0, blur)


@formula
def _blur(behind: Pack, spread: float) -> Pack:
    """Of a shadow that falls so many sides `behind` a cube's centre."""
    return spread * larger(abs(behind) - 1.0, 1e-6)


@kernel
def _shade(position: Array, pairs: Array, spread: float, lit: Array) -> None:
    for lane in range(len(position)):
        for p in range(len(pairs)):
            j, k = pairs[p, 0], pairs[p, 1]
            apart = vec.sub(vec.row(position[lane], j), vec.row(position[lane], k))
            blur = _blur(apart[1], spread)
            if max(abs(apart[0]), abs(apart[2])) < 1.0 + 6.0 * blur and vec.norm(apart) < WAKE:
                behind = k if apart[1] > 0.0 else j
                lit[lane, behind] *= 1.0 - _overlap(apart[0], blur) * _overlap(apart[2], blur)


def _lit_in_list(position: AnyArray, pairs: PairList, spread: float) -> AnyArray:
    apart = parts(pairs.across(position))
    blur = _blur(apart[1], spread)
    passing = pick(WAKE - vec.norm(apart), 1.0 - _overlap(apart[0], blur) * _overlap(apart[2], blur), 1.0)
    shares = pairs.by_body(pick(apart[1], 1.0, passing), pick(apart[1], passing, 1.0), blank=1.0)
    return namespace(shares).prod(shares, axis=2)


def lit_share(
    position: AnyArray, upstream: AnyArray, side: float, blur: float = AIR_BLUR, neighbours: Neighbours = None
) -> AnyArray:
    """(lanes, n) how much of a flow of molecules or light reaches each cube of this `side` [m].

    `position` is (lanes, n, 3) [m], and `upstream` (lanes, 1, 3) points to where the flow comes from. The cubes are
    taken to face it.
    """
    x, _, z = like(np.eye(3), position)
    ahead = upstream / length(upstream)[..., None]
    across = cross(pick(0.99 - abs(ahead[..., :1]), x, z), ahead)
    across = across / length(across)[..., None]
    in_flow = stack([dot(position, axis) for axis in (cross(ahead, across), ahead, across)]) / side
    if neighbours:
        return _lit_in_list(in_flow, neighbours(WAKE * side), blur)
    lit = np.ones(position.shape[:2])
    # A sharp shadow is long and thin. Squeezed along the flow, it fits a small sphere, which holds far fewer pairs.
    width = math.sqrt(2) * (1 + 6 * blur * WAKE)
    squeeze, reach = (width / WAKE, math.sqrt(2) * width) if 2 * width < WAKE else (1.0, WAKE)
    for lanes, pairs in _neighbours(in_flow * (1, squeeze, 1), reach):
        _shade(in_flow[lanes], pairs, blur, lit[lanes])
    return lit


@kernel
def _pull(position: Array, dipole: Array, pairs: Array, force: Array, torque: Array) -> None:
    for lane in range(len(position)):
        for p in range(len(pairs)):
            j, k = pairs[p, 0], pairs[p, 1]
            r = vec.sub(vec.row(position[lane], j), vec.row(position[lane], k))
            if 0.0 < vec.norm(r) < _REACH:
                pull, twist = dipole_wrench(r, vec.row(dipole[lane], k), vec.row(dipole[lane], j))
                vec.put_row(force[lane], j, vec.add(vec.row(force[lane], j), pull))
                vec.put_row(force[lane], k, vec.sub(vec.row(force[lane], k), pull))
                vec.put_row(torque[lane], j, vec.add(vec.row(torque[lane], j), twist))
                vec.put_row(torque[lane], k, vec.sub(vec.row(torque[lane], k), vec.add(twist, vec.cross(r, pull))))


def _pull_in_list(position: AnyArray, dipole: AnyArray, pairs: PairList) -> tuple[AnyArray, AnyArray]:
    r = pairs.across(position)
    acts = MU0_OVER_4PI * like(length(r) < _REACH, r)[..., None]
    pull, twist = dipole_wrench(parts(r), parts(dipole[:, pairs.k]), parts(dipole[:, pairs.j]))
    on_k = acts * stack(vec.reacting_torque(parts(r), pull, twist))
    return pairs.total(acts * stack(pull), -acts * stack(pull)), pairs.total(acts * stack(twist), on_k)


def steady_wrench(position: AnyArray, dipole: AnyArray, neighbours: Neighbours = None) -> tuple[AnyArray, AnyArray]:
    """The force [N] and the torque [N·m] of point dipoles [A·m²] on each other. All are (lanes, n, 3), in one frame."""
    if neighbours:
        return _pull_in_list(position, dipole, neighbours(_REACH))
    position = np.ascontiguousarray(position)
    dipole = np.ascontiguousarray(dipole)
    force, torque = np.zeros((2, *position.shape))
    for lanes, pairs in _neighbours(position, _REACH):
        _pull(position[lanes], dipole[lanes], pairs, force[lanes], torque[lanes])
    return MU0_OVER_4PI * force, MU0_OVER_4PI * torque
