"""Which mistake in the wiring, if any, explains how the bodies answer a set of pushes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hardware_env.check.pushes import Bench, Push, Recording, continuous, travel, without_drift
from magswarm_env.base.checks import Array

_GAINS = np.linspace(0.55, 1.7, 24)  # of a sound rig over its task's, with an uncalibrated range sensor
_MODEL_ERROR = 0.15  # of one push's size, beside the others'
_CLEAR = 6.0  # the lead in χ² that settles it
_TIED = 3.0
_ROUNDS = 3


class _Mistake(NamedTuple):
    """`wirings` (n, axes, axes) take what is asked of a body's windings to what they carry, as phasors."""

    text: str
    wirings: Array
    mirrored: bool = False


class _Response(NamedTuple):
    """A push's runs, less their drift: what was `seen` (rows,), and (rows, axes, axes) what each pair would give."""

    seen: Array
    pairs: Array


class Verdict(NamedTuple):
    """`text` names the mistake, or gives the measurements."""

    sound: bool
    text: str


def _mistakes(bench: Bench, pushes: list[Push]) -> Iterator[_Mistake]:
    """The first is none at all. A winding that none of the `pushes` uses is taken to be sound."""
    used = {each for push in pushes for each in zip(bench.task.ends[:, push.edge].tolist(), push.axes, strict=True)}
    n = len(bench.task.bodies)
    axes = bench.layout.axes
    right = np.eye(axes, dtype=complex)

    def on(body: int, wiring: Array) -> Array:
        return np.array([wiring if i == body else right for i in range(n)])

    yield _Mistake("", on(0, right))
    for body in range(n):
        if bench.task.bodies[body].coil.magnet:
            yield _Mistake(f"the magnet of body {body} is the wrong way round", on(body, -right))
            continue
        for axis, name in ((axis, name) for axis, name in enumerate("xy") if (body, axis) in used):
            alone = np.diag(right[axis])
            yield _Mistake(f"the {name} winding of body {body} is reversed", on(body, right - 2 * alone))
            yield _Mistake(f"the {name} winding of body {body} carries no current", on(body, right - alone))
        yield _Mistake(f"body {body} has no current at all, or far too little", on(body, 0 * right))
        yield _Mistake(f"body {body} has both windings reversed, or its clock is half a period off", on(body, -right))
        for phase in () if bench.task.is_steady else (1j, -1j):
            yield _Mistake(
                f"the clock of body {body} is a quarter of a period off the others'", on(body, phase * right)
            )
        for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1)) if axes == 2 else ():
            yield _Mistake(f"the x and y windings of body {body} are swapped", on(body, right[::-1] * signs))
    if axes == 2:
        yield _Mistake("the x and y windings are swapped on every body", np.array([right[::-1]] * n))
    if len(bench.layout.turners):
        yield _Mistake("the marker's angle counts clockwise, and must count anticlockwise", on(0, right), mirrored=True)


class _Evidence:
    """The runs of each push so far."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._runs: dict[Push, list[tuple[Array, Recording]]] = {}

    def gather(self, pushes: list[Push]) -> None:
        for push in pushes:
            for first in (1.0, -1.0):
                signs = np.repeat([first, -first], push.holds // 2)
                self._runs.setdefault(push, []).append((signs, self._bench.run(push, signs.tolist())))

    def _response(self, push: Push, mirrored: bool) -> _Response:
        bench = self._bench
        turn = -1 if mirrored else 1
        blocks = []
        for signs, run in self._runs[push]:
            holds = len(run.readings)
            pairs = bench.accelerations(push, run.positions, turn * run.headings).reshape(holds, -1)
            seen = continuous(run.readings[:, push.channel]) * (turn if push.channel >= len(bench.layout.edges) else 1)
            blocks.append(np.c_[seen, travel(signs[:holds, None] * pairs, bench.task.hold)])
        rest = without_drift(blocks)
        return _Response(rest[:, 0], rest[:, 1:].reshape(len(rest), bench.layout.axes, -1))

    def _expected(self, push: Push, response: _Response, mistake: _Mistake) -> Array:
        edge = self._bench.task.edges[push.edge]
        first = mistake.wirings[edge.first, :, push.axes[0]]
        second = mistake.wirings[edge.second, :, push.axes[1]] * 1j**push.wave
        return (response.pairs * np.outer(first.conj(), second).real).sum(axis=(1, 2))

    def costs(self, mistakes: list[_Mistake]) -> Array:
        """(mistakes,) the χ² of each, at its best gain."""
        costs = np.zeros((len(mistakes), len(_GAINS)))
        for push in self._runs:
            responses = [self._response(push, mirrored) for mirrored in (False, True)]
            misses = np.zeros_like(costs)
            for m, mistake in enumerate(mistakes):
                response = responses[mistake.mirrored]
                expected = self._expected(push, response, mistake)
                misses[m] = np.square(response.seen - np.outer(_GAINS, expected)).sum(axis=1)
            seen, pairs = responses[0]
            size = np.square(pairs[:, push.axes[0], push.axes[1]]).sum()
            costs += (misses - misses.min()) / (misses.min() / len(seen) + _MODEL_ERROR**2 * size)
        return costs.min(axis=1)

    def measurements(self) -> str:
        """Each push's size over the task's."""
        told = []
        for push in self._runs:
            edge = self._bench.task.edges[push.edge]
            seen, pairs = self._response(push, False)
            own = pairs[:, push.axes[0], push.axes[1]]
            if not push.wave and own @ own > 1e-6 * np.square(pairs).sum():
                name = f"{'xy'[push.axes[0]]}{edge.first}·{'xy'[push.axes[1]]}{edge.second}"
                told.append(f"{name} {seen @ own / (own @ own):+.1f}")
        return f"pushes over the task's: {', '.join(told)}"


def check_coils(bench: Bench, pushes: list[Push]) -> Verdict:
    """Repeat `pushes` until one explanation stands out, or several that they cannot tell apart."""
    mistakes = list(_mistakes(bench, pushes))
    evidence = _Evidence(bench)
    for _ in range(_ROUNDS):
        evidence.gather(pushes)
        costs = evidence.costs(mistakes)
        if abs(costs[0] - costs[1:].min()) > _CLEAR:
            break
    else:
        return Verdict(False, f"the pushes are too weak to tell: put the bodies nearer; {evidence.measurements()}")
    measured = evidence.measurements()
    if costs.argmin() == 0 and costs[0] < 2 * _CLEAR + len(pushes):
        return Verdict(True, f"every winding pushes the right way; {measured}")
    rivals = [each for each, cost in zip(mistakes, costs, strict=True) if cost < costs.min() + _CLEAR]
    if any(not each.wirings.any(axis=(1, 2)).all() for each in rivals):  # no push came through: try other ways
        firsts = {push.edge: push for push in reversed(pushes)}.values()
        crossed = [push._replace(axes=(push.axes[0], 1 - push.axes[1])) for push in firsts if bench.layout.axes == 2]
        evidence.gather([push._replace(wave=1) for push in firsts if not bench.task.is_steady] + crossed)
        costs = evidence.costs(mistakes)
    if costs[1:].min() > 2 * _CLEAR + len(pushes):
        return Verdict(False, f"no single mistake explains it, so look for several; {measured}")
    best = (each.text for each, cost in zip(mistakes[1:], costs[1:], strict=True) if cost < costs[1:].min() + _TIED)
    return Verdict(False, f"{'; or '.join(dict.fromkeys(best))}; {measured}")


def check_expiry(bench: Bench, push: Push) -> Verdict:
    """Send one hold and then no more, and see whether the push goes on."""
    half = round(0.7 * push.holds)  # only one of the two halves pushes
    hold = bench.task.hold
    blocks = []
    for _ in range(_ROUNDS):
        for sign in (1.0, -1.0):
            run = bench.run(push, [*[0.0] * half, sign, *[None] * (half - 1)])
            since = np.arange(len(run.readings)) - half
            size = sign * bench.accelerations(push, run.positions, run.headings)[:, push.axes[0], push.axes[1]]
            allowed = travel(size * ((since >= 0) & (since < 2)), hold)  # a command expires one hold after its own
            blocks.append(np.c_[continuous(run.readings[:, push.channel]) - allowed, travel(size * (since >= 2), hold)])
        seen, if_on = without_drift(blocks).T
        power = if_on @ if_on + 1e-30
        share = seen @ if_on / power
        if abs(share - 0.35) > 2.5 * np.std(seen - share * if_on) / np.sqrt(power):
            break
    else:
        return Verdict(False, "the pushes are too weak to tell whether a command expires: put the bodies nearer")
    if share > 0.35:
        return Verdict(False, "the coils stay on when commands stop coming: each must end at its expiry by itself")
    return Verdict(True, f"the coils go off when commands stop coming: {share:+.1f} of the push is left")
