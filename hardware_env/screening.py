"""Which of a sensor's readings to believe, and when the sensor has failed."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hardware_env.errors import SafetyStop
from hardware_env.firmware.device import SECOND
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.physics.coil import windings
from magswarm_env.physics.coupling_matrix import couplings
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.tasks import Body

SILENCE = 550_000  # [µs] the longest that the coils are driven without news from a sensor
_DEVIATIONS = 5.0  # from where the last readings lead, beyond which a reading is wild
_WINDOW = 400_000  # [µs] of readings that say where the next should be
_MEMORY = 2_500_000  # [µs] after which a reading says nothing about the next
_BURST = 300_000  # [µs] readings that agree with each other for this long are true
_BURST_READINGS = 5  # if there are this many
_LONGEST_SLIP = 3  # wild readings in a row that may have been believed
_PUSH_READINGS = 4  # enough to tell that a body has been pushed
_NOISIEST = 5.0  # times the task's noise: the most that a sensor is taken to have
# What a slope, the Earth's field and the air may add to the coils' push.
_FREE_SLIDE = 0.01  # [m/s²]
_FREE_TURN = 0.1  # [rad/s²]
_MISAIMED = 0.05  # the share of the coils' strongest torque that an error in the pose may add


class Sample(NamedTuple):
    """`time` is on the driver's clock [µs], and `value` is a range [mm] or an angle [rad]."""

    time: int
    value: float


class Agility(NamedTuple):
    """The most that any range [m/s²] and any angle [rad/s²] can be accelerating."""

    slide: float
    turn: float


def _most_torque(body: Body, other: Body, states: Array, dipoles: Array) -> float:
    """Twice the mean torque about z on the first of two bodies, if no term of it cancelled another [N·m].

    `states` (2,) and `dipoles` (2, carriers, 2, 3) are theirs.
    """
    apart = states["position"][0] - states["position"][1]
    apart = apart * max((body.hull + other.hull) / (np.linalg.norm(apart) + 1e-12), 1.0)
    own, others = to_matrix(states["attitude"])[:, None]
    g = couplings(apart[None], own, others, windings(body.coil), windings(other.coil), True, 1e-2)
    sizes = np.abs(dipoles).reshape(2, -1, 3)
    return 1e-7 * float(np.vdot(sizes[1] @ np.abs(g[0, 5]).reshape(3, 3), sizes[0]))


def agility(task: Task, states: Array, dipoles: Array) -> Agility:
    """For bodies in `states` (n,) with amplitudes `dipoles` (n, carriers, 2, 3) [A·m²].

    For a slide it takes every two dipoles to be coaxial and at their peaks, which is twice their mean push or more. A
    bearing is so light that the like figure would let most wild angles pass, so there the coils' directions count.
    """
    sizes = np.sqrt(np.square(dipoles).reshape(len(dipoles), -1).sum(axis=1)).tolist()
    places = states["position"].tolist()
    slide = _FREE_SLIDE
    turn = _FREE_TURN
    for j, body in enumerate(task.bodies):
        for k in set(range(len(places))) - {j}:
            distance = max(math.dist(places[j], places[k]), body.hull)
            product = 1e-7 * sizes[j] * sizes[k]
            slide += bool(body.slides) * 6 * product / distance**4 / body.mass
            if body.turns:
                torque = _most_torque(body, task.bodies[k], states[[j, k]], dipoles[[j, k]])
                turn += (torque + _MISAIMED * 2 * product / distance**3) / body.inertia[2]
    return Agility(slide, turn)


class Screen:
    """One sensor's readings, less the wild ones.

    A reading is believed if it lies on the line through the last believed ones, to within the noise and what the body
    can have accelerated. Rejected readings that agree with each other are believed after all if they outnumber the
    believed ones, outlast a burst, or lead back to the last believed one, as when a hand has pushed the body.

    Args:
        name: For messages.
        noise: The standard deviation that the task expects at a value. A noisier sensor is allowed its own.
        speed: A brisk rate of the value, for a second.
        patience: How long it may give nothing new before it has failed [µs].
        period: Of an angle.

    Attributes:
        rejected: How many readings the last `sift` left out.
    """

    def __init__(
        self, name: str, noise: Callable[[float], float], speed: float, patience: int, period: float = math.inf
    ) -> None:
        self._name = name
        self._expected_noise = noise
        self._speed = speed
        self._patience = patience
        self._period = period
        self._recent: deque[float] = deque(maxlen=32)
        self.rejected = 0
        self.forget()
        self.listen(0)

    def forget(self) -> None:
        """The body may be anywhere now."""
        self._believed: list[Sample] = []
        self._rivals: list[Sample] = []

    def listen(self, now: int) -> None:
        """Count its silence from `now`."""
        self._spoke = now
        self._heard = now
        self._changed = now
        self._value = math.nan

    def is_stale(self, now: int) -> bool:
        """Whether it has given nothing new for too long to drive the coils by."""
        return now - self._changed > SILENCE

    def sift(self, now: int, samples: Sequence[Sample], acceleration: float) -> list[Sample]:
        """Those of `samples` that are believed, given the most that the value can be accelerating.

        Raises:
            SafetyStop: The sensor is silent, wild or stuck. A live one is noisy, so it never repeats itself for long.
        """
        if self._believed and now - self._believed[-1].time > _MEMORY:
            self.forget()
        del self._believed[:-64], self._rivals[:-64]
        if samples:
            self._recent.extend(sample.value for sample in samples)
            self._spoke = samples[-1].time
            noise = self._noise(samples)
            for sample in samples:
                self._weigh(sample, noise, acceleration)
        believed = set(self._believed[-len(samples) :])
        kept = [sample for sample in samples if sample in believed]
        self.rejected = len(samples) - len(kept)
        self._check_health(now, kept)
        return kept

    def _noise(self, samples: Sequence[Sample]) -> float:
        expected = self._expected_noise((self._believed or samples)[-1].value)
        values = list(self._recent)
        bends = [abs(self._wrap(a - 2 * b + c)) for a, b, c in zip(values, values[1:], values[2:], strict=False)]
        if len(bends) < 8:
            return expected
        # Half of a normal variable's sizes are under 0.674 deviations, and a bend has six times a reading's variance.
        seen = statistics.median(bends) / (0.674 * math.sqrt(6))
        return min(seen, _NOISIEST * expected) if seen > 1.5 * expected else expected

    def _wrap(self, difference: float) -> float:
        return math.remainder(difference, self._period)

    def _weigh(self, sample: Sample, noise: float, acceleration: float) -> None:
        if self._follows(self._believed, sample, _DEVIATIONS, noise, acceleration) and not self._prolongs_burst(
            sample, noise
        ):
            self._believed.append(sample)
            self._rivals = []
            return
        if earlier := self._before_slip(sample, noise, acceleration):
            self._believed = [*earlier, sample]
            self._rivals = []
            return
        if not self._follows(self._rivals, sample, _DEVIATIONS, noise, acceleration):
            self._rivals = []
        rivals = self._rivals
        rivals.append(sample)
        outnumber = len(rivals) > len(self._believed)
        live = any(each.value != sample.value for each in rivals)
        outlast = len(rivals) >= _BURST_READINGS and sample.time - rivals[0].time >= _BURST
        pushed = len(rivals) >= _PUSH_READINGS and self._follows(rivals, self._believed[-1], 2.5, noise, 0.0)
        if outnumber or (live and (outlast or pushed)):
            self._believed = rivals
            self._rivals = []

    def _before_slip(self, sample: Sample, noise: float, acceleration: float) -> list[Sample]:
        """The believed readings less their last few, if `sample` shows that those were a burst that slipped through.

        A small burst tilts the line, which would then shut out the true readings after it.
        """
        for count in range(1, min(_LONGEST_SLIP, len(self._believed) - _LONGEST_SLIP) + 1):
            earlier = self._believed[:-count]
            if self._is_nearer(sample, earlier, self._believed, noise) and self._follows(
                earlier, sample, _DEVIATIONS, noise, acceleration
            ):
                return earlier
        return []

    def _prolongs_burst(self, sample: Sample, noise: float) -> bool:
        """Whether it repeats the last wild reading. The allowance grows during a burst, and would soon admit it."""
        return bool(self._rivals) and self._is_nearer(sample, self._rivals, self._believed, noise)

    def _is_nearer(self, sample: Sample, track: list[Sample], other: list[Sample], noise: float) -> bool:
        """Whether it is much nearer the end of `track` than that of `other`, and by more than noise."""
        near, far = (abs(self._wrap(sample.value - each[-1].value)) for each in (track, other))
        return near < far / 2 and far > _DEVIATIONS * noise

    def _follows(self, track: list[Sample], sample: Sample, deviations: float, noise: float, most: float) -> bool:
        """Whether `sample` is where a line through the end of `track` leads, under an acceleration of at `most`."""
        if not track:
            return True
        last = track[-1]
        used = [each for each in track[-24:-3] if last.time - each.time <= _WINDOW] + track[-3:]
        times = [(each.time - sample.time) / SECOND for each in used]
        values = [self._wrap(each.value - last.value) for each in used]
        middle = sum(times) / len(used)
        # With few readings, the rate is known only to be no more than brisk.
        spread = sum((time - middle) ** 2 for time in times) + (noise / self._speed) ** 2
        rate = sum((time - middle) * value for time, value in zip(times, values, strict=True)) / spread
        expected = last.value + sum(values) / len(used) - rate * middle
        deviation = noise * math.sqrt(1 + 1 / len(used) + middle**2 / spread)
        return abs(self._wrap(sample.value - expected)) <= deviations * deviation + most * middle**2 / 2

    def _check_health(self, now: int, believed: list[Sample]) -> None:
        for sample in believed:
            self._heard = sample.time
            if sample.value != self._value:
                self._changed = sample.time
                self._value = sample.value
        if now - self._heard > self._patience:
            what = "only wild readings" if self._spoke - self._heard > self._patience / 2 else "no reading"
            raise SafetyStop(f"{self._name} has given {what} for {(now - self._heard) / SECOND:.1f} s")
        if self._heard - self._changed > self._patience:
            raise SafetyStop(f"{self._name} is stuck at {self._value:g}")
