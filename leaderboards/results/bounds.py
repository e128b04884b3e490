"""The bounds that a result holds beside the sampled one."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from magswarm_env.base.checks import Array, Frozen
from magswarm_env.base.statistics import COVERAGE, SAMPLED_LEVEL, failure_bound, has_power, too_many, too_many_above

# "not tested" where the test lacks the power to refute. Only files from before version 4 have "budget broken".
Status = Literal["held", "refuted", "not tested", "budget broken"]

# The point-dipole model gives 0.45 of what it promises on Docking, and a policy that uses it is no liar.
LEAST_RESPONSE = 1 / 3
PREDICTED_PROBABILITY = 0.999
PLAIN_FIGURES = 3  # of a `Budget`, which an episode must all keep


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

    def covers(self, other: "Budget") -> bool:
        return other.departure <= self.departure and other.error <= self.error and other.composite <= self.composite


def split_weights(contraction: float, convergence: float, elapsed: ArrayLike) -> Array:
    """(..., 5) what each figure of a `SplitBudget` adds to the error, from `elapsed` (...) seconds after its start on.

    With g the law's impulse response, they are ‖g‖₁, ‖ġ‖₁ and 1 + ‖g̈‖₁, and then the two start-up terms. g rises to
    one peak and has one inflection, at twice that time, which gives the norms in closed form.
    """
    slow, quick = sorted((contraction, convergence))
    gap = quick - slow

    def response(time: ArrayLike) -> Array:
        rise = -np.expm1(-gap * np.asarray(time)) / gap if gap else np.asarray(time)
        return np.exp(-slow * np.asarray(time)) * rise

    peak = math.log1p(gap / slow) / gap if gap else 1 / slow
    steepest_fall = quick * response(2 * peak) - math.exp(-slow * 2 * peak)
    steady = 1 / (slow * quick), 2 * response(peak), 2 + 2 * steepest_fall
    start_up = np.exp(-convergence * np.asarray(elapsed)), response(np.maximum(elapsed, peak))
    return np.stack(np.broadcast_arrays(*steady, *start_up), axis=-1)


class SplitBudget(Frozen):
    """A budget for a departure that is written as `slow + d(medium)/dt + d²(fast)/dt²`.

    The law passes a steady departure whole, and little of one that changes quickly. An episode keeps this budget if its
    own figures give no larger a bound.

    Attributes:
        contraction, convergence: As in `Budget`.
        slow: The largest value of that part [m/s², rad/s²].
        medium: Likewise [m/s, rad/s]. It is mostly the sensors' noise.
        fast: Likewise [m, rad]. It is the ripple.
        error, composite: As in `Budget`, less what `medium` and `fast` hold at that moment.
    """

    contraction: PositiveFloat
    convergence: PositiveFloat
    slow: NonNegativeFloat
    medium: NonNegativeFloat
    fast: NonNegativeFloat
    error: NonNegativeFloat
    composite: NonNegativeFloat

    def parts(self, elapsed: ArrayLike) -> Array:
        """(..., 5) what each figure adds to the bound."""
        figures = self.slow, self.medium, self.fast, self.error, self.composite
        return split_weights(self.contraction, self.convergence, elapsed) * figures

    def bound(self, elapsed: ArrayLike) -> Array:
        """As `Budget.bound`."""
        return self.parts(elapsed).sum(axis=-1)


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


class Limit(NamedTuple):
    """A budget as a tolerance limit: each of its `figures` is the largest of so many `known` episodes.

    Each figure sets one of those episodes aside, so the budget is as good as the largest of all the rest (Tukey, 1947).
    """

    known: int
    figures: int

    @property
    def coverage(self) -> float:
        """The share of episodes that keep it, with 95% confidence."""
        return min(1 - failure_bound(self.figures - 1, self.known), COVERAGE)

    def refuting(self, episodes: int) -> int:
        """How many of so many others must break it to refute that."""
        return too_many_above(max(self.known - self.figures + 1, 1), self.known, episodes, SAMPLED_LEVEL)


class ContractionBound(Frozen):
    """A bound on the steady error, from a declared law.

    Attributes:
        budget: The paper's plain one.
        split: The one that gives `bound`. None before version 3, where `budget` gives it.
        broke_budget, broke_split: How many scored episodes did not keep each. None if that was not checked.
        items: Of `budget`, in the first 59 unscored episodes. None in a version 1 file.
        response: The share of the declared stiffness and damping that the policy showed when probed. None if it was
            not probed.
    """

    budget: Budget
    bound: NonNegativeFloat
    status: Status
    items: Items | None = None
    response: float | None = None
    split: SplitBudget | None = None
    broke_budget: NonNegativeInt | None = None
    broke_split: NonNegativeInt | None = None

    @property
    def overstated(self) -> bool:
        """Whether the policy is far weaker than the law that it declares."""
        return self.response is not None and self.response < LEAST_RESPONSE

    @property
    def sharpest(self) -> Budget | SplitBudget:
        """The budget that gives `bound`."""
        return self.split or self.budget

    def plain_status(self, bound: float, errors: Sequence[float], known: int) -> Status:
        """Of the plain form's `bound`, from the scored episodes' steady errors. `known` episodes gave the budget."""
        return self._status(bound, self.broke_budget, errors, Limit(known, PLAIN_FIGURES))

    def tested(self, errors: Sequence[float], known: int) -> "ContractionBound":
        """With the status that `bound` has, likewise."""
        limit = Limit(known, 1 if self.split else PLAIN_FIGURES)
        return self.replace(status=self._status(self.bound, self.broke_split, errors, limit))

    def _status(self, bound: float, broken: int | None, errors: Sequence[float], limit: Limit) -> Status:
        """No episode that keeps the budget may be over the bound, and few may break the budget."""
        over = sum(error > bound for error in errors)
        refuting = limit.refuting(len(errors))
        if self.overstated or max(over, broken or 0) >= refuting or (broken is not None and over > broken):
            return "refuted"
        return "held" if broken is not None and has_power(refuting, len(errors), 1 - limit.coverage) else "not tested"


class Margins(Frozen):
    """How much more a linear loop could bear before it is unstable. None where it has no such crossing.

    Attributes:
        gain: A factor.
        phase: [rad].
        delay: [s].
    """

    gain: PositiveFloat | None
    phase: NonNegativeFloat | None
    delay: NonNegativeFloat | None


class PredictedBound(Frozen):
    """A bound on the steady error, from the linearised loop. It is the sum of its parts.

    Attributes:
        probability: With which an episode keeps it.
        noise: Of the sensors.
        forces: Of what the linear loop leaves out, and of rounding that no noise dithers.
        ripple: Of the motion inside a hold.
        approach: What the error without noise adds to those.
        margins: Of the linear loop. None before version 4.
    """

    bound: NonNegativeFloat
    status: Status
    probability: Annotated[float, Field(gt=0, lt=1)]
    noise: NonNegativeFloat
    forces: NonNegativeFloat
    ripple: NonNegativeFloat
    approach: NonNegativeFloat
    margins: Annotated[Margins | None, Field(exclude_if=lambda margins: margins is None)] = None

    def tested(self, errors: Sequence[float]) -> "PredictedBound":
        """With the status that episodes with these steady errors give it."""
        share = 1 - self.probability
        refuting = too_many(len(errors), share)
        if sum(error > self.bound for error in errors) >= refuting:
            return self.replace(status="refuted")
        return self.replace(status="held" if has_power(refuting, len(errors), share) else "not tested")


NOT_ASKED = "it takes over a thousand more episodes, which are run on request: add --details"


class Predicted(Frozen):
    """The predicted bounds of a policy, or else the `reason` why there are none."""

    position: PredictedBound | None = None
    attitude: PredictedBound | None = None
    reason: str | None = None
