"""Bodies that start anywhere, clear of each other."""

import numpy as np

from magswarm_env.base.arrays import AnyArray, length, like
from magswarm_env.base.checks import InputError
from magswarm_env.base.quantities import NonNegative, Wide
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.starts.start import Placement, Start

_MOST_BODIES = 500
TRIES = 4096  # for each body
BATCH = 32


class Cloud(Start):
    """Each body in turn is placed uniformly in a ball, clear of the earlier ones. Their order is drawn too.

    The cloud is then moved so that its centre of mass is that of the targets. For bodies that slide in a plane, the
    ball is a disc.

    Attributes:
        radius: Of the ball that holds the bodies' centres [m].
        gap: The least between two bodies' keep-out spheres [m].
    """

    radius: Wide
    gap: NonNegative = 0.0

    def place(self, task: Setup, drawn: Placement, rng: np.random.Generator) -> Placement:
        free = task.slides[0]
        hulls = np.array([body.hull for body in task.bodies])
        order = rng.permutation(len(hulls))
        position = task.target * ~free
        for count, body in enumerate(order):
            earlier = order[:count]
            for _ in range(TRIES // BATCH):
                tries = rng.uniform(-self.radius, self.radius, (BATCH, 3)) * free
                room = hulls[body] + hulls[earlier]
                if (fitting := tries[self.fits(tries, position[earlier] - position[body], room)]).size:
                    position[body] += fitting[0]
                    break
            else:
                raise InputError(f"cloud: found no room for body {body}; give it a larger radius")
        return self.centred(task, drawn._replace(position=position))

    def fits(self, tries: AnyArray, others: AnyArray, contact: AnyArray) -> AnyArray:
        """Whether each of `tries` (tries, 3) is in the ball, and clear of `others` (k, 3) with their `contact` (k,)."""
        return (length(tries[:, None] - others) > contact + self.gap).all(axis=1) & (length(tries) <= self.radius)

    def centred(self, task: Setup, placed: Placement) -> Placement:
        """Moved to the targets' centre of mass."""
        mass = placed.mass[:, None]
        shift = (mass * (like(task.target, mass) - placed.position)).sum(axis=0) / mass.sum()
        return placed._replace(position=placed.position + shift * like(task.slides[0], shift))

    def check(self, task: Setup) -> None:
        count = len(task.bodies)
        if task.track or len({body.slides for body in task.bodies}) > 1 or not task.slides.any():
            raise InputError("cloud: all bodies must slide along the same axes, with no track")
        if count > _MOST_BODIES:
            raise InputError(f"cloud: it places up to {_MOST_BODIES} bodies, got {count:,}")
        # With this much room, the earlier bodies leave a clear place for the last, unless they lie just so.
        least = (max(body.hull for body in task.bodies) + self.gap / 2) * 1.3 * count ** (1 / task.slides[0].sum())
        if self.radius < least:
            raise InputError(f"cloud: {count} bodies need a radius of {least:.3g} m or more, got {self.radius:g}")
        if task.escape and 2 * self.radius > task.escape:
            raise InputError(f"cloud: an edge could start {2 * self.radius:g} m long, beyond escape = {task.escape:g}")
