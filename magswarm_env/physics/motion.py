"""The integrator: n rigid bodies under their coils, for a batch of lanes.

A substep is Nyström's method with the weights of `moments` in place of constants. Its last stage is also the next
one's first. Samples inside a hold come from the same stages, with weights of their own.
"""

from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, aligned, formula, load, shuffled, store
from magswarm_env.kernels.jit import Fields, inline, kernel, prefetch, stack
from magswarm_env.kernels.threads import per_thread
from magswarm_env.kernels.vectors import dot, sub, vector
from magswarm_env.physics.coupling_matrix import pair_coupling
from magswarm_env.physics.forces import (
    STAGE,
    End,
    advance_waves,
    few,
    pull,
    pull_along,
    pull_dipoles,
    pull_turning,
    shift_waves,
    twist,
)
from magswarm_env.physics.moments import SAMPLES_A_BLOCK, SUBSTEPS
from magswarm_env.physics.moves import Moment, balance, begin, coast, slide, swing
from magswarm_env.physics.regime import COUPLING_TOLERANCE, plan
from magswarm_env.physics.rigid import copy_state, touching
from magswarm_env.physics.table import look_up, look_up_turning, place_in_table


class MotionModel(NamedTuple):
    """The bodies and their coils, for holds of one length with one number of samples.

    `propagate` takes the first three with one more axis in front, which has a row for each lane or one for all.
    """

    pairs: Array  # the `PAIR`s that interact
    bodies: Array  # (n,) `BODY`
    coils: Array  # (n, 3) `WINDING`
    tables: Array  # the nodes of all pairs that have a table
    carriers: Array  # [rad/s]
    turns: Array  # (levels, carriers, sin|cos) of each carrier's angle in a substep
    regime: Array  # (1,), from `regime`
    flows: Array  # (levels, 1 + parts, 6, 6) an orbit's transition to a substep's middle, its end, and each sample
    terms: Array  # this and the two below are the `Moments`
    pair_weights: Array
    single_weights: Array


_CARRIERS = MotionModel._fields.index("carriers")


class _Scratch(NamedTuple):
    stages: Array  # (n,) `STAGE`
    waves: Array  # (n, 2 · carriers, 3)
    sums: Array  # (blocks, n, 6, 8) the gathered force and torque packs
    coupling: Array  # (9, 8) Gᵀ of one pair


@formula
def _end_alone(pack: Pack) -> Pack:
    return shuffled(pack, (None,) * 6 + (4, 5))


@inline
def _clear(sums: Array, keep_end: bool) -> None:
    """Of (n, 6, 8). To `keep_end` is to move the sums for a substep's end to the last place."""
    for i in range(len(sums)):
        for component in range(6):
            if keep_end:
                store(sums[i], component, _end_alone(load(sums[i], component)))
            else:
                store(sums[i], component, 0.0)


@inline
def _gather(
    drawn: Array, level: int, stage: int, skipped: int, stop: int, model: MotionModel, scratch: _Scratch
) -> None:
    """The wrenches of one stage, into block 0 and those after the `skipped` ones, up to `stop`."""
    bodies = model.bodies
    terms = model.terms
    rule = model.regime[0]
    stages, waves, sums, g = scratch
    looked_up = stack(2)
    beats = len(terms) > 2 * len(model.carriers)
    plain = not beats and len(model.carriers) <= 64  # each wave meets only itself, and each carrier has its own bit
    for pair in model.pairs:
        of_j, of_k = stages[pair.j], stages[pair.k]
        r = sub(vector(of_j.position), vector(of_k.position))
        shared = of_j.driven & of_k.driven
        if not ((shared or (beats and of_j.driven and of_k.driven)) and 0.0 < dot(r, r) < rule.cutoff):
            continue
        node = place_in_table(pair, r)
        exact = dot(r, r) < rule.exact
        direct = not exact and plain and bodies[pair.j].centred > 0 and bodies[pair.k].centred > 0 and few(shared)
        if node > 0.0 and pair.turner < 0:
            look_up(pair, node, model.tables, looked_up)
        elif node > 0.0:
            look_up_turning(pair, node, stages[pair.turner].rotation, model.tables, looked_up)
        elif not direct:
            coil_j, coil_k = model.coils[pair.j], model.coils[pair.k]
            pair_coupling(r, of_j.rotation, of_k.rotation, coil_j, coil_k, exact, COUPLING_TOLERANCE, g)
        for index in range(stop - skipped):
            block = index + skipped if index else 0
            j = End(of_j, waves[pair.j], sums[block, pair.j])
            k = End(of_k, waves[pair.k], sums[block, pair.k])
            weights = model.pair_weights[level, stage, block]
            if node > 0.0 and pair.turner < 0:
                pull_along(j, k, looked_up, terms, weights)
            elif node > 0.0:
                pull_turning(j, k, sums[block, pair.turner], looked_up, terms, weights)
            elif direct:
                pull_dipoles(j, k, weights)
            else:
                pull(j, k, bodies[pair.k].axes, g, terms, weights)
    for i in range(len(stages) if beats else 0):  # an averaged drive feels no steady field
        for index in range(stop - skipped if bodies[i].agility > 0.0 else 0):
            block = index + skipped if index else 0
            body = End(stages[i], waves[i], sums[block, i])
            twist(body, vector(drawn[i].field), model.single_weights[level, stage, block])


@inline
def _move(states: Array, drawn: Array, sums: Array, moment: Moment, model: MotionModel, stages: Array) -> None:
    """Every body, as `slide` does."""
    coriolis = model.regime[0].coriolis
    for i in range(len(states)):
        if coriolis > 0.0:
            coast(states[i], stages[i], drawn[i], coriolis, sums[i], moment)
        else:
            slide(states[i], stages[i], model.bodies[i], drawn[i], sums[i], moment)
        if model.bodies[i].agility > 0.0:
            swing(states[i], stages[i], model.bodies[i], drawn[i], sums[i], moment)


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        copy_state(source[i], target[i])


@inline
def _advance(
    path: Array, amplitudes: Array, drawn: Array, start: float, hold: float, model: MotionModel, scratch: _Scratch
) -> None:
    """One lane's hold, from the end of its `path`. It stops where two bodies touch."""
    bodies = model.bodies
    carriers = model.carriers
    rule = model.regime[0]
    stages, waves, sums, _ = scratch
    states = path[-1]
    parts = len(path) - 1
    _copy(states, path[0])
    for i in range(len(states)):
        begin(states[i], stages[i], bodies[i], amplitudes[i], len(carriers), hold)
    level, count = plan(states, stages, bodies, drawn, model.pairs, rule, hold)
    count = 3 if parts > 1 else count
    substeps = SUBSTEPS[level]
    span = hold / substeps
    done = 0  # of the samples inside the hold
    for substep in range(substeps):
        if touching(states, model.pairs):
            break
        reached = min((substep + 1) * parts // substeps, parts - 1) if parts > 1 else 0
        skipped = done // SAMPLES_A_BLOCK
        stop = 1 + ((reached + SAMPLES_A_BLOCK - 1) // SAMPLES_A_BLOCK if reached > done else skipped)
        afresh = substep == 0 or reached > done  # or else the last substep has left the first stage
        for index in range(stop - skipped if afresh else 0):
            _clear(sums[index + skipped if index else 0], False)
        for i in range(len(states)):
            if substep == 0:
                shift_waves(amplitudes[i], stages[i].driven, drawn[i], carriers, start, waves[i])
            elif rule.ripple_substeps > 0.0:  # the waves' means do not depend on the time
                advance_waves(waves[i], model.turns[level])
        for stage in range(count):
            last = stage == count - 1
            if stage == 2:
                _clear(sums[0], True)
            if stage > 0 or afresh:
                _gather(drawn, level, stage, skipped, stop, model, scratch)
            samples = reached - done if last else 0
            for sample in range(done, done + samples + 1):  # and last the bodies themselves
                if sample < done + samples:
                    moved = path[sample + 1]
                    _copy(states, moved)
                    block, place = divmod(sample + SAMPLES_A_BLOCK, SAMPLES_A_BLOCK)
                    time = (sample + 1) * hold / parts - substep * span
                    moment = Moment(time, place, model.flows[level, 2 + sample], True, False)
                else:
                    moved = states
                    block = 0
                    place = 3 if stage == 2 else stage
                    if last and rule.balanced:
                        balance(states, drawn, sums[0], place, span)
                    moment = Moment(span if stage else 0.5 * span, place, model.flows[level, min(stage, 1)], last, last)
                _move(moved, drawn, sums[block], moment, model, stages)
        done = reached
    for sample in range(done + 1, parts):
        _copy(states, path[sample])


@kernel
def _propagate(
    lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array, hold: float, fields: Fields, room: Fields
) -> None:
    pairs, bodies, coils = fields[:3]
    scratch = _Scratch(*room)
    for lane in lanes:
        prefetch((path, amplitudes, drawn), lane)
        if steps[lane] == 0:
            continue
        own = pairs[min(lane, len(pairs) - 1)], bodies[min(lane, len(bodies) - 1)], coils[min(lane, len(coils) - 1)]
        model = MotionModel(*(own + fields[3:]))
        _advance(path[lane], amplitudes[lane], drawn[lane], (steps[lane] - 1) * hold, hold, model, scratch)


@per_thread
def _scratch(n: int, carriers: int, samples: int) -> Fields:
    sums = aligned(np.zeros((2 + samples // SAMPLES_A_BLOCK, n, 6, 8)))
    return tuple(_Scratch(np.zeros(n, STAGE), np.zeros((n, 2 * carriers, 3)), sums, aligned(np.zeros((9, 8)))))


def propagate(
    lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array, hold: float, model: Fields
) -> None:
    """Run hold number `steps` (from 1; 0 does nothing) of each of `lanes`, recording it in `path`.

    Args:
        lanes: Indices into the first axis of the other arrays.
        path: (lanes, samples, n) `STATE`. The hold starts from the last sample, and is written over all
            of them at even spacing, both ends included.
        steps: (lanes,) integers.
        amplitudes: (lanes, n, carriers, 2, 3) commanded [A·m²], body frame; zero for a missing axis. If any body
            has wheels, a further carrier's sine holds their torque [N·m].
        drawn: (lanes, n) `DRAWN`.
        hold: [s].
        model: Those of a `MotionModel`.
    """
    _, samples, n = path.shape
    _propagate(lanes, path, steps, amplitudes, drawn, hold, model, _scratch(n, len(model[_CARRIERS]), samples))
