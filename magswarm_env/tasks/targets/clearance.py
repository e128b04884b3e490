"""When a moving target first comes too near another, or leaves the track.

Between two knots a target follows a cubic, which stays inside the hull of its four Bézier points. A piece whose points
all have room is cleared whole. Any other is halved, until it is cleared or its middle has no room.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array, InputError
from magswarm_env.physics.neighbours import close_pairs, has_more_pairs
from magswarm_env.tasks.targets.motion import Kinematics

_SLACK = 1e-6  # of a contact distance or the track's length, so that targets may just touch
_MOST_HALVINGS = 40
_MOST_PAIRS = 200_000  # that are followed at once

# de Casteljau's rule: the Bézier points of a cubic's two halves, from those of the whole.
_FIRST_HALF = np.array([[8, 0, 0, 0], [4, 4, 0, 0], [2, 4, 2, 0], [1, 3, 3, 1]]) / 8
_SECOND_HALF = _FIRST_HALF[::-1, ::-1]
_MIDDLE = _FIRST_HALF[-1]


class _Pieces(NamedTuple):
    """Cubics, each with its `start` and `span` [s], its Bézier `points` (4, 3) [m], and the `limit` that it keeps."""

    start: Array
    span: Array
    points: Array
    limit: Array

    def halved(self, chosen: Array) -> "_Pieces":
        start, span, points, limit = (part[chosen] for part in self)
        return _Pieces(
            start=np.concatenate([start, start + span / 2]),
            span=np.tile(span / 2, 2),
            points=np.concatenate([_FIRST_HALF @ points, _SECOND_HALF @ points]),
            limit=np.tile(limit, 2),
        )


def _breaches(pieces: _Pieces, outward: Callable[[Array], Array]) -> Array:
    """Times at which a piece is short of its limit. `outward` gives the unit vector in which a place gains room."""
    for _ in range(_MOST_HALVINGS):
        middle = _MIDDLE @ pieces.points
        direction = outward(middle)
        if (short := np.vecdot(middle, direction) < pieces.limit).any():
            return (pieces.start + pieces.span / 2)[short]
        if not (doubtful := np.vecdot(pieces.points, direction[:, None]).min(axis=1) < pieces.limit).any():
            break
        pieces = pieces.halved(doubtful)
    return np.zeros(0)


def _bezier_points(knots: Array, targets: Kinematics) -> Array:
    """(pieces, n, 4, 3)."""
    third = np.diff(knots)[:, None, None] / 3
    start, end = targets.position[:-1], targets.position[1:]
    return np.stack([start, start + third * targets.velocity[:-1], end - third * targets.velocity[1:], end], axis=2)


def _near_pairs(points: Array, contact: float) -> Array:
    """(pairs, 2) of one piece's `points` (n, 4, 3), among which are all that come within `contact` [m].

    A large formation moves far while its neighbours hardly part. So the part of the motion that is linear in the
    position is taken out, and counts only by how much it can shrink a distance.
    """
    middle = _MIDDLE @ points
    place = middle - middle.mean(axis=0)
    moves = (points - middle[:, None]).reshape(len(points), 12)
    moves -= moves.mean(axis=0)
    strain = np.linalg.lstsq(place, moves, rcond=1e-6)[0]
    shrink = np.linalg.norm(strain.reshape(3, 4, 3), 2, axis=(0, 2)).max()
    if shrink > 0.5:
        strain, shrink = 0 * strain, 0.0
    stray = np.linalg.norm((moves - place @ strain).reshape(-1, 3), axis=1).max()
    reach = (contact + 2 * stray) / (1 - shrink)
    if has_more_pairs(middle, reach, _MOST_PAIRS):
        raise InputError(
            f"target_motion: over {_MOST_PAIRS:,} pairs of targets may meet between two of its knots, which is too "
            "many to check; give waypoints that are closer in time"
        )
    return close_pairs(middle, reach)


def _candidates(points: Array, hulls: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Pieces, each with two bodies that may meet in it, as three arrays of indices at a time."""
    pieces, bodies = points.shape[:2]
    if pieces * bodies * (bodies - 1) // 2 <= _MOST_PAIRS:
        first, second = np.triu_indices(bodies, 1)
        yield np.arange(pieces).repeat(len(first)), np.tile(first, pieces), np.tile(second, pieces)
        return
    for piece in range(pieces):
        first, second = _near_pairs(points[piece], 2 * hulls.max()).T
        yield np.full(len(first), piece), first, second


def _away_from_origin(places: Array) -> Array:
    return places / np.maximum(np.linalg.norm(places, axis=1, keepdims=True), 1e-300)


def overlap_times(knots: Array, targets: Kinematics, hulls: Array) -> Iterator[float]:
    """Some times [s] at which two `targets` (knots, n, 3) are nearer than the sum of their `hulls` (n,)."""
    points = _bezier_points(knots, targets)
    for piece, first, second in _candidates(points, hulls):
        apart = points[piece, second] - points[piece, first]
        contact = (hulls[first] + hulls[second]) * (1 - _SLACK)
        pieces = _Pieces(knots[piece], np.diff(knots)[piece], apart, contact)
        yield from np.unique(_breaches(pieces, _away_from_origin))[:1].tolist()


def off_track_times(knots: Array, targets: Kinematics, track: tuple[float, float], sliding: Array) -> Iterator[float]:
    """Likewise, at which one of the `sliding` (n,) targets is beyond an end of the `track` in x [m]."""
    points = _bezier_points(knots, targets)[:, sliding]
    piece = np.arange(len(points)).repeat(points.shape[1])
    for sign, end in zip((1.0, -1.0), track, strict=True):
        limit = np.full(len(piece), sign * end - _SLACK * (track[1] - track[0]))
        pieces = _Pieces(knots[piece], np.diff(knots)[piece], sign * points.reshape(-1, 4, 3), limit)
        yield from np.unique(_breaches(pieces, lambda places: np.ones_like(places) * [1, 0, 0]))[:1].tolist()
