"""A plug-in with one of everything: a target, a disturbance, a start, a sensor, a baseline and a metric.

magswarm bench --plugin examples/plugin.py --task examples/plugin.toml --policy gentle --policy pid --jobs 2
"""

import numpy as np

import baselines
import leaderboards
from magswarm_env import register_kind
from magswarm_env.tasks import Disturbance, Kinematics, Sensor, Start, TargetMotion, Uniform


@register_kind
class Breathing(TargetMotion):
    """The target of one `body` swings out along x by `swing` [m] and back, every `period` [s]."""

    swing: float
    period: float
    body: int

    def at(self, origin, time):
        rate = 2 * np.pi / self.period
        angle = rate * time[..., None, None]
        reach = np.zeros_like(origin.position)
        reach[self.body, 0] = self.swing / 2
        return Kinematics(
            position=origin.position + reach * (1 - np.cos(angle)),
            velocity=reach * rate * np.sin(angle),
            acceleration=reach * rate**2 * np.cos(angle),
        )


@register_kind
class Draught(Disturbance):
    """A push along x that comes and goes every `period` [s]. Each episode draws its size, up to `most` [N/kg]."""

    most: float
    period: float

    def draws(self, task):
        size = task.disturbance * self.most
        return {"size": Uniform(size / 2, size / 2, shared=True)}

    def act(self, hold, hidden, conditions):
        push = hidden["size"] * np.sin(2 * np.pi * hold.time[:, None] / self.period)
        return conditions._replace(slope=conditions.slope + push[..., None] * [1, 0, 0])


@register_kind
class Shove(Start):
    """Each body that slides starts with a normal velocity of this standard `deviation` [m/s]."""

    deviation: float

    def place(self, task, drawn, rng):
        return drawn._replace(velocity=drawn.velocity + task.slides * rng.normal(0, self.deviation, task.slides.shape))


@register_kind
class Dropouts(Sensor):
    """A range reading is lost whenever a standard normal number exceeds `threshold`. It tells how many were."""

    threshold: float

    def entries(self, task):
        return ("lost",)

    def noises(self, task):
        return len(task.edges)

    def read(self, scene, hidden, measured):
        lost = (scene.noise > self.threshold) & (scene.time[:, None] > 0)
        ranges = np.where(lost[..., None], np.nan, measured.ranges)
        return measured._replace(ranges=ranges, entries=lost.sum(axis=1, keepdims=True))


def gentle(task, rate=0.12):
    return baselines.combine(task, law="pid", rate=rate)


baselines.register(
    baselines.Baseline(name="gentle", summary="A slow PID law", build=gentle, tuning={"rate": (0.08, 0.12, 0.18)})
)


class PeakPower:
    def __init__(self, task, lanes):
        self.peak = np.zeros(lanes)

    def take(self, hold):
        self.peak = np.maximum(self.peak, hold.stepped * hold.info["power"])

    def values(self):
        return self.peak


leaderboards.register_metric(
    leaderboards.Metric(
        name="peak_power",
        unit=leaderboards.Unit(" W"),
        meter=PeakPower,
        figure=lambda run: float(run.values.max()),
        heading="peak",
    )
)
