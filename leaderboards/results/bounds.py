"""The bounds that a result holds beside the sampled one."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, PositiveFloat

from magswarm_env.base.checks import Array, Frozen
from magswarm_env.base.statistics import too_many

Status = Literal["held", "refuted"]

# The point-dipole model gives 0.45 of what it promises on Docking, and a policy that uses it is no liar.
LEAST_RESPONSE = 1 / 3
PREDICTED_PROBABILITY = 0.999


class Budget(Frozen):
    """How far one kind of error may depart from a declared law.

    Attributes:
        contraction: α [1/s].
        convergence: Λ [1/s].
        departure: Largest `|ë + (α + Λ) ė + α Λ e|` from some moment on: force over mass, or torque over inertia.
        error: Largest `|e|` at that moment.
        composite: Largest `|ė + Λ e|` at that moment.
    """

    contraction: PositiveFloat
    convergence: PositiveFloat
    departure: NonNegativeFloat
    error: NonNegativeFloat
    composite: NonNegativeFloat

    def bound(self, elapsed: ArrayLike) -> Array:
        """What the error stays under from `elapsed` seconds after that moment, for as long as the budget holds.

        By the comparison lemma, applied to `ṡ = −α s + d` and then to `ė = −Λ e + s`.
        """
        slow = min(self.contraction, self.convergence)
        late = np.maximum(elapsed, 1 / slow)  # t·exp(−slow·t) falls only from here on
        from_error = self.error * np.exp(-self.convergence * np.asarray(elapsed))
        from_composite = self.composite * late * np.exp(-slow * late)
        return self.departure / (self.contraction * self.convergence) + (from_error + from_composite)


class Items(Frozen):
    """The largest value of each part of a budget's departure [m/s², rad/s²]. They peak apart, so their sum exceeds it.

    Attributes:
        ripple: What alternates: the coils' beats, and their torque in the Earth's field.
        coil_model: What the amplitudes give on the true coupling, less on the policy's. None if it names no model.
        quantisation: What quantising that model adds. None if it is not quantised.
        bit_flips: What flipped bits add to that. None if there are none.
        sensing: The declared law at the true state, less at the estimated one.
        rest: The hold, delay, saturation, errors of mass and gain, the slope less its estimate, and all else.
    """

    ripple: NonNegativeFloat
    coil_model: NonNegativeFloat | None = None
    quantisation: NonNegativeFloat | None = None
    bit_flips: NonNegativeFloat | None = None
    sensing: NonNegativeFloat
    rest: NonNegativeFloat


class ContractionBound(Frozen):
    """A bound on the steady error, from a declared law.

    Attributes:
        items: None in a version 1 file.
        response: The share of the declared stiffness and damping that the policy showed when probed. None if it was
            not probed.
    """

    budget: Budget
    bound: NonNegativeFloat
    status: Status
    items: Items | None = None
    response: float | None = None

    @property
    def overstated(self) -> bool:
        """Whether the policy is far weaker than the law that it declares."""
        return self.response is not None and self.response < LEAST_RESPONSE

    def tested(self, errors: Sequence[float]) -> "ContractionBound":
        """With the status that episodes with these steady errors give it."""
        return self.replace(status="refuted" if self.overstated or max(errors) > self.bound else "held")


class PredictedBound(Frozen):
    """A bound on the steady error, from the linearised loop. It is the sum of its parts.

    Attributes:
        probability: With which an episode keeps it.
        noise: Of the sensors, and of the ripple as it changes from hold to hold.
        forces: Of the bounded inputs: what the linear model leaves out, and rounding that no noise dithers.
        ripple: Of its steady tones.
        approach: What is left in the scored window of the way there.
    """

    bound: NonNegativeFloat
    status: Status
    probability: Annotated[float, Field(gt=0, lt=1)]
    noise: NonNegativeFloat
    forces: NonNegativeFloat
    ripple: NonNegativeFloat
    approach: NonNegativeFloat

    def tested(self, errors: Sequence[float]) -> "PredictedBound":
        """With the status that episodes with these steady errors give it."""
        over = sum(error > self.bound for error in errors)
        return self.replace(status="refuted" if too_many(over, len(errors), 1 - self.probability) else "held")


class Predicted(Frozen):
    """The predicted bounds of a linear-law baseline, or else the `reason` why there are none."""

    position: PredictedBound | None = None
    attitude: PredictedBound | None = None
    reason: str | None = None
