"""Limits on a task's figures taken together: on the cost of an episode, and on motion too fast to integrate."""

import math

import numpy as np

from magswarm_env.base.checks import Array, InputError
from magswarm_env.physics.coil import MU0_OVER_4PI, Coil
from magswarm_env.physics.neighbours import has_more_pairs
from magswarm_env.tasks.disturbances.disturbance import Conditions
from magswarm_env.tasks.parts import Body, Normalisation
from magswarm_env.tasks.setup import Setup

_MOST_RESOLVED_CARRIERS = 128
_MOST_BEAT_PHASE = 4e6  # [rad] carriers² × the fastest one's turn in a hold: the cost of the quadrature weights
_MOST_READINGS = 100_000  # of one sensor in a hold
_MOST_READINGS_IN_ALL = 10**7  # of all sensors in a hold
_MOST_AMPLITUDES = 2 * 10**7  # bodies × carriers × (delay + 1), at 48 bytes each
_MOST_PAIRS = 5 * 10**6
_MOST_BODY_STEPS = 10**9
_MOST_NORMALISED_EDGES = 1000
_LEAST_NORMALISED_SLOPE = 1e-30  # [N/kg]

# In one hold, in lengths of an edge or in radians. Much less than this already takes all of the integrator's substeps.
_MOST_PUSH = 1e4  # acceleration × hold²
_MOST_TRAVEL = 1e3  # speed × hold


def check_cost(task: Setup) -> None:
    """Raise if an episode would take too much time or memory."""
    bodies = len(task.bodies)
    carriers = len(task.carriers)
    if task.fidelity == "resolved":
        _at_most("carriers, unless the fidelity is 'averaged',", carriers, _MOST_RESOLVED_CARRIERS)
        phase = carriers**2 * max(task.carriers) * task.hold
        _at_most("carriers² × the fastest carrier × hold, unless the fidelity is 'averaged',", phase, _MOST_BEAT_PHASE)
    readings = task.hold / task.sensors.range_period
    _at_most("the readings in a hold, hold / sensors.range_period,", readings, _MOST_READINGS)
    _at_most("edges × hold / sensors.range_period", len(task.edges) * readings, _MOST_READINGS_IN_ALL)
    _at_most("bodies × carriers × (delay + 1)", bodies * carriers * (task.delay + 1), _MOST_AMPLITUDES)
    _at_most("bodies × horizon / hold", bodies * task.steps, _MOST_BODY_STEPS)
    if task.ranges is None:
        return
    cutoff = task.ranges[1]
    if any(has_more_pairs(positions, cutoff, _MOST_PAIRS) for positions in (task.target, _starts(task))):
        raise InputError(f"ranges: more than {_MOST_PAIRS:,} pairs of bodies are within {cutoff:g} m")


def _at_most(what: str, value: float, most: float) -> None:
    if round(value) > most:
        raise InputError(f"{what} may be at most {most:,.0f}, got {value:.6g}")


def _starts(task: Setup) -> Array:
    return np.array([body.mean_start for body in task.bodies])


def check_escape(task: Setup) -> None:
    """Raise if an episode could be over at its start."""
    if task.escape is None:
        return
    starts = _starts(task)
    ends = task.ends
    spread = task.slides * [[body.start_spread] for body in task.bodies]
    longest = np.linalg.norm(np.abs(starts[ends[1]] - starts[ends[0]]) + spread[ends].sum(axis=0), axis=1)
    edge = longest.argmax()
    if longest[edge] * (1 + 1e-12) > task.escape:
        raise InputError(
            f"escape must be beyond the starts, got {task.escape:g} m: "
            f"bodies {ends[0, edge]} and {ends[1, edge]} can start {longest[edge]:.4g} m apart"
        )


def check_normalisation(task: Setup, given: Normalisation, moving: bool) -> None:
    """Raise unless Θ exists, and can be inverted."""
    check_on_track(task, moving)
    _at_most("the edges of a task with a normalisation", len(task.edges), _MOST_NORMALISED_EDGES)
    if 0 < task.scenario.slope < _LEAST_NORMALISED_SLOPE:
        raise InputError(f"with a normalisation, scenario.slope must be 0 or at least {_LEAST_NORMALISED_SLOPE:g}")
    if given.coupling:
        incidence = task.track_incidence[:, task.edge_slides[:, 0]]
        check_invertible(incidence.T @ incidence, given.ratio, given.coupling)


def check_on_track(task: Setup, moving: bool) -> None:
    """Raise unless the task is of the kind that can stand for an orbit. `moving` is whether its targets move."""
    if task.orbit or task.slides[:, 1:].any():
        raise InputError(f"{task.name} is not a ground task: normalisation needs bodies that keep to a track along x")
    if moving:
        raise InputError("normalisation is for a task without a target_motion")


def check_invertible(laplacian: Array, ratio: float, coupling: float) -> None:
    """Raise if Θ is singular for this edge Laplacian, γ and k1."""
    if np.any(np.abs(1 - ratio * coupling / 2 * np.linalg.eigvalsh(laplacian)) < 1e-9):
        raise InputError(
            f"Θ is singular: 2/(γ k1) = {2 / (ratio * coupling):.6g} is an eigenvalue of the edge Laplacian"
        )


def _dipoles(task: Setup, nominal: Setup) -> Array:
    """(n,) at full drive [A·m²]. An action is a current, set by the `nominal` coil, so a drawn coil scales it."""
    known: dict[tuple[Coil, Coil], float] = {}
    dipoles = []
    for body, planned in zip(task.bodies, nominal.bodies, strict=True):
        coils = body.coil, planned.coil
        if (dipole := known.get(coils)) is None:
            peak = body.coil.peak_dipole[: body.coil.axes]
            if body.coil is not planned.coil:
                peak = peak * body.coil.dipole_per_amp[: len(peak)] / planned.coil.dipole_per_amp[: len(peak)]
            dipole = known[coils] = math.hypot(*peak)
        dipoles.append(dipole)
    return np.array(dipoles)


def check_motion(task: Setup, nominal: Setup, found: Conditions | None) -> None:
    """Raise if one hold could move or turn a body absurdly far, with its neighbours at their starts or targets.

    This is an order of magnitude from the dipole model. `task` is `nominal`, or is drawn from its ranges. `found`
    has the extremes of its disturbances, if it has any.
    """
    bodies = task.bodies
    ends = task.ends
    scenario = task.scenario
    places = np.array([task.target, _starts(task)])
    lengths = np.linalg.norm(places[:, ends[1]] - places[:, ends[0]], axis=-1).min(axis=0)
    dipoles = _dipoles(task, nominal)
    field = task.disturbance * math.hypot(*scenario.earth_field)
    lightest = task.mass * (1 - task.mismatch * scenario.mass_spread)
    slope = task.disturbance * (scenario.slope + np.array([math.hypot(*body.slope) for body in bodies]))
    twist = np.zeros(len(bodies))
    if found:
        dipoles *= np.abs(found.gain).max(axis=(0, 2))
        field += np.linalg.norm(found.field, axis=2).max(axis=0)
        lightest *= found.mass.min(axis=0) / task.mass
        slope += np.linalg.norm(found.slope, axis=2).max(axis=0)
        twist = np.linalg.norm(found.torque, axis=2).max(axis=0)
    pull = 3 * MU0_OVER_4PI * dipoles[ends].prod(axis=0) / lengths**4
    nearest = np.full(len(bodies), np.inf)
    force = np.zeros(len(bodies))
    torque = np.zeros(len(bodies))
    for end in ends:
        np.minimum.at(nearest, end, lengths)
        np.maximum.at(force, end, pull)
        np.maximum.at(torque, end, pull * lengths / 2)
    torque += dipoles * field + task.wheel_limits[:, 0] + twist
    speed = np.array([body.speed_spread for body in bodies])
    sliding = np.array([bool(body.slides) for body in bodies]) * task.hold / nearest
    turning = np.array([_agility(body) for body in bodies])
    for cause, figures, most in (
        ("its coil's force / mass × hold² / its edge's length", force / lightest * task.hold * sliding, _MOST_PUSH),
        ("its slope × hold² / its edge's length", slope * task.hold * sliding, _MOST_PUSH),
        ("its speed_spread × hold / its edge's length", speed * sliding, _MOST_TRAVEL),
        ("the torque of its coil and wheels / inertia × hold²", torque * turning * task.hold**2, _MOST_PUSH),
    ):
        body = figures.argmax()
        _at_most(f"body {body} could move too fast to simulate: {cause}", figures[body], most)


def _agility(body: Body) -> float:
    """The most angular acceleration that a unit of torque can give [1/(kg·m²)]."""
    if not body.turns:
        return 0.0
    return 1 / (min(body.inertia) if body._mixes_axes else body.inertia["xyz".index(body.turns)])
