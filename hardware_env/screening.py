"""Whether a sensor's readings agree with what the model says that the currents did. docs/hardware.md has the rules."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hardware_env.errors import SafetyStop
from hardware_env.firmware.device import SECOND
from hardware_env.response import Push
from hardware_env.scatter import Scatter
from hardware_env.tracks import GAIN, RATE, UNKNOWN_DRAG, VALUE, Scale, Tracks

SILENCE = 0.55  # [s] the longest that the coils are driven without a believed reading
_MOST_OUTAGE = 0.75  # [s]
_MADE_GOOD = 0.5  # of its own time, by each reading that is believed
_TO_AGREE = 4.0  # [s] that a sensor gets for its first readings
_YOUNG = 2.0  # [s] for which a wild reading among the first can still mislead the tracks
_MEMORY = 2.5  # [s] of not being watched, after which a body may be anywhere
_BIASED = np.array([6.0, 5.5, 5.0])  # deviations of the mean innovation, over each of the `SPANS`
_SOUND_GAINS = np.array([-1.8, 4.0])  # in deviations of the `Scale`
_MISTIMED = 0.03  # [s] by which a reading may be older than is known
_SURE = 3.0  # deviations
_WEAKEST = 0.55  # the least share of the model's push that a sound rig gives
_SURELY_STALLED = 2.0  # deviations, under the least that a sound rig gives with all against it
_LONGEST_BURST = 0.7  # [s] of wild readings that agree with each other
_MOST_IN_A_BURST = 4  # and their number. Lost readings between them make a burst last longer
_REMEDY = "check it, the other sensors and the windings' signs, and that nothing touches the bodies"


class Disagreement(SafetyStop):
    """A sensor has failed, or else something has touched a body."""


class Sample(NamedTuple):
    """`time` is on the driver's clock [µs], and `value` is a range [m] or an angle [rad]."""

    time: int
    value: float


class _Burst(NamedTuple):
    """Wild readings that agree with each other: when they `began` [s], their number, and the first one's `miss`."""

    began: float
    readings: int
    miss: float


class Channel(NamedTuple):
    """What is known of a sensor beforehand.

    Attributes:
        name: For messages.
        noise: The standard deviation that the task expects at a value.
        step: To which it rounds.
        interval: The longest usual time between its readings [s].
        latency: How much older they are than their stamps [s].
        patience: How long it may give no believed reading before it has failed [s].
        scale: Of its motion.
    """

    name: str
    noise: Callable[[float], float]
    step: float
    interval: float
    latency: float
    patience: float
    scale: Scale


class Screen:
    """One sensor, held against the model. Its own times are in seconds.

    Attributes:
        rejected: How many readings the last `sift` took for wild.
        trusted: Whether the coils may be driven by it, as of then.
    """

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._pushes: deque[tuple[float, Push]] = deque(maxlen=64)  # each with its start
        self._spoke = 0.0
        self.rejected = 0
        self.forget()
        self.listen(0)

    def forget(self) -> None:
        """The body may be anywhere now, so the readings must first agree with each other."""
        self._scatter = Scatter(self._channel.step, self._channel.scale.period)
        self._has_retried = False
        self._changed = -math.inf
        self._value = math.nan
        self._time = -math.inf  # that the tracks are for
        self._drop_tracks()

    def _drop_tracks(self) -> None:
        self._tracks: Tracks | None = None
        self._began = math.inf  # when they did
        self._burst = _Burst(math.inf, 0, math.nan)
        self._confirmed = False
        self.trusted = False

    def listen(self, now: int) -> None:
        """Readings may have been dropped until `now` [µs]."""
        time = now / SECOND
        if not 0 <= time - self._time <= _MEMORY:
            self.forget()
            self._pushes.clear()
        elif self._tracks:
            self._tracks = self._tracks.released(self._channel.scale)
            self._changed += time - self._spoke
        self._spoke = self._sound = time

    def expect(self, start: int, push: Push) -> None:
        """From `start` [µs] on, in place of whatever was expected then."""
        while self._pushes and self._pushes[-1][0] >= start / SECOND:
            self._pushes.pop()
        change = abs(push.mean - self._pushes[-1][1].mean) if self._pushes else 0.0
        spread = math.hypot(push.spread, change * min(_MISTIMED / self._channel.scale.hold, 1))
        self._pushes.append((start / SECOND, push._replace(spread=spread)))

    def forecast(self, when: int, otherwise: float) -> float:
        """The value at `when` [µs], if it coasts from its last reading."""
        if self._tracks is None or not self._confirmed:
            return otherwise
        value, rate = self._tracks.mean[0, [VALUE, RATE]].tolist()
        return value + rate * (when / SECOND - self._time)

    def sift(self, now: int, samples: Sequence[Sample]) -> list[Sample]:
        """Those of `samples` that are believed at `now` [µs]; none unless the sensor is `trusted`.

        Raises:
            SafetyStop: It has failed, or the body does not move as the currents should move it.
        """
        excess = self._scatter.excess()
        for sample in samples:
            self._take(sample, excess)
        wild = int(self._tracks.wild[0]) if self._tracks else 0
        believed = [sample for age, sample in enumerate(reversed(samples)) if not wild >> age & 1][::-1]
        self.rejected = len(samples) - len(believed)
        self._judge(now / SECOND)
        return believed if self.trusted else []

    def _take(self, sample: Sample, excess: float) -> None:
        channel = self._channel
        time = sample.time / SECOND
        gap = max(time - self._spoke, 0.0)
        self._spoke = time
        if sample.value != self._value and self._tracks:
            self._changed = time
        self._value = sample.value
        expected = channel.noise(self._tracks.mean[0, VALUE] if self._tracks else sample.value)
        self._scatter.add(sample.value, expected)
        if self._tracks:
            tracks = self._advanced(self._tracks, time - channel.latency)
            if_believed = np.maximum(tracks.outage - _MADE_GOOD * min(gap, channel.interval), 0)
            if_wild = np.minimum(tracks.outage + gap, _MOST_OUTAGE)
            self._tracks = tracks.after(sample.value, excess * expected, gap, (if_believed, if_wild), channel.scale)
            self._follow_burst(self._tracks, time, excess * expected)
        if not self._tracks or (self._tracks.wild[0] & 1 and not self._confirmed):
            self._tracks = Tracks.starting(sample.value, excess * expected, _MOST_OUTAGE, channel.scale)
            self._began = time
        self._time = time - channel.latency

    def _follow_burst(self, tracks: Tracks, time: float, noise: float) -> None:
        miss = float(tracks.misses(self._value, self._channel.scale)[0]) if tracks.wild[0] & 1 else math.nan
        burst = self._burst
        goes_on = abs(miss - burst.miss) < _SURE * math.sqrt(2) * noise
        self._burst = burst._replace(readings=burst.readings + 1) if goes_on else _Burst(time, 1, miss)

    def _advanced(self, tracks: Tracks, until: float) -> Tracks:
        """Through each push that acts before then."""
        pushes = self._pushes
        while len(pushes) > 1 and pushes[1][0] <= self._time:
            pushes.popleft()
        ends = [*(start for start, _ in pushes), math.inf][1:]
        time = self._time
        for (_, push), end in zip(pushes, ends, strict=True):
            if (span := min(end, until) - time) > 0:
                tracks = tracks.moved(span, push, self._channel.scale)
                time += span
        return tracks

    def _judge(self, now: float) -> None:
        channel = self._channel
        tracks = self._tracks
        unheard = now - self._spoke
        outage = float(tracks.outage[0]) if tracks else _MOST_OUTAGE
        self.trusted = max(outage + unheard, now - self._changed) <= SILENCE
        if tracks and self.trusted and not self._confirmed:
            self._confirmed = True
            self._tracks = tracks._replace(outage=np.zeros_like(tracks.outage))
        if tracks and self._confirmed and (complaint := self._disagreement(tracks)):
            if self._has_retried or now - self._began > _YOUNG:
                raise Disagreement(f"{channel.name} {complaint}")
            self._has_retried = True
            self._drop_tracks()
            return
        if self.trusted:
            self._sound = now
            return
        lost = now - self._sound
        recovering = tracks and not tracks.wild[0] & 1 and now - self._changed < channel.interval
        if lost < (channel.patience - SILENCE if self._confirmed else _TO_AGREE):
            return
        if recovering and lost < channel.patience:
            return
        if unheard > SILENCE / 2:
            raise SafetyStop(f"{channel.name} has given no reading for {unheard:.1f} s")
        if now - self._changed > SILENCE / 2:
            raise SafetyStop(f"{channel.name} is stuck at {self._value:g}")
        raise Disagreement(f"{channel.name} gives wild readings, which no motion explains: {_REMEDY}")

    def _disagreement(self, tracks: Tracks) -> str | None:
        """Of readings that are believable one by one, but not together."""
        channel = self._channel
        if self._scatter.is_frozen(channel.noise(self._value)):
            return f"is stuck near {self._value:g}: its readings have lost their noise"
        if self._burst.readings > _MOST_IN_A_BURST and self._spoke - self._burst.began > _LONGEST_BURST:
            return f"has jumped by {self._burst.miss:.2g}, which no motion explains: {_REMEDY}"
        gain = float(tracks.mean[0, GAIN])
        sure = _SURE * math.sqrt(tracks.covariance[0, GAIN, GAIN])
        least, most = 1 + _SOUND_GAINS * channel.scale.gain * channel.scale.leeway
        if not least - sure <= gain <= most + sure:
            return f"shows {gain:.1f} times the motion that the currents should give: {_REMEDY}"
        if self._is_stalled(tracks):
            return f"does not follow the push of the currents, or the track is steeper than the task says: {_REMEDY}"
        if (tracks.innovations[0] ** 2 > _BIASED**2 * tracks.variances[0]).any():
            return f"drifts from the motion that the currents should give: {_REMEDY}"
        return None

    def _is_stalled(self, tracks: Tracks) -> bool:
        """A push that no slope could balance must show. Else the tracks would explain a stuck sensor by a slope."""
        scale = self._channel.scale
        push = self._pushes[0][1] if self._pushes else Push(0.0, 0.0)
        resisting = scale.leeway * math.hypot(scale.steepest, push.spread, 2 * UNKNOWN_DRAG * tracks.mean[0, RATE])
        least = (1 - (1 - _WEAKEST) * scale.leeway) * abs(push.mean) - resisting
        seen, deviation = tracks.acceleration(push.mean)
        return bool(least > 0 and math.copysign(1, push.mean) * seen + _SURELY_STALLED * deviation < least)
