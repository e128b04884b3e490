"""A start from which bodies without wheels can come to rest."""

import numpy as np

from magswarm_env.base.arrays import like, matvec, namespace
from magswarm_env.base.checks import InputError
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.starts.start import Placement, Start


class NoAngularMomentum(Start):
    """Takes away the rigid turn of the whole formation that carries its angular momentum about its centre of mass.

    That is the change of least energy. List it after any start that moves the bodies.
    """

    def place(self, task: Setup, drawn: Placement, rng: np.random.Generator) -> Placement:
        xp = namespace(drawn.position)
        mass = drawn.mass[:, None]
        arms = drawn.position - (mass * drawn.position).sum(axis=0) / mass.sum()
        own = drawn.rotation @ like(task.inertia, arms) @ drawn.rotation.mT
        momentum = (mass * xp.linalg.cross(arms, drawn.velocity) + matvec(own, drawn.angular_velocity)).sum(axis=0)
        second_moment = arms.T @ (mass * arms)
        inertia = xp.trace(second_moment) * like(np.eye(3), arms) - second_moment + own.sum(axis=0)
        turn = xp.linalg.solve(inertia, momentum)
        return drawn._replace(
            velocity=drawn.velocity - xp.linalg.cross(turn, arms), angular_velocity=drawn.angular_velocity - turn
        )

    def check(self, task: Setup) -> None:
        if task.orbit or not (task.slides.all() and task.turns.all()):
            raise InputError("no_angular_momentum: every body must slide and turn freely, outside an orbit")
