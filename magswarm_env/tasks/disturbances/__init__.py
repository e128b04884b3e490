"""The kinds of disturbance. Each is a `Disturbance` in a file of its own."""

from magswarm_env.tasks.disturbances.clock_error import ClockError
from magswarm_env.tasks.disturbances.disturbance import Disturbance
from magswarm_env.tasks.disturbances.earth_field import EarthField
from magswarm_env.tasks.disturbances.gain_error import GainError
from magswarm_env.tasks.disturbances.mass_error import MassError
from magswarm_env.tasks.disturbances.slope import Slope
from magswarm_env.tasks.disturbances.true_orbit import TrueOrbit
from magswarm_env.tasks.disturbances.wheel_seizure import WheelSeizure
from magswarm_env.tasks.disturbances.winding_fault import WindingFault
from magswarm_env.tasks.kinds import Kinds
from magswarm_env.tasks.parts import Scenario

# Users store these names in task files and results, and a kind's random numbers are keyed by its name.
DISTURBANCES: dict[str, type[Disturbance]] = {
    "slope": Slope,
    "earth_field": EarthField,
    "mass_error": MassError,
    "gain_error": GainError,
    "clock_error": ClockError,
    "winding_fault": WindingFault,
    "wheel_seizure": WheelSeizure,
    "true_orbit": TrueOrbit,
}
DISTURBANCE_KINDS = Kinds("disturbance", Disturbance, DISTURBANCES)


def of_scenario(scenario: Scenario) -> tuple[Slope, EarthField, MassError, GainError, ClockError]:
    """The five that it is a short way of writing. Its figures may also be arrays, with one entry for each lane."""
    horizontal, upward = scenario.earth_field
    return (
        Slope.model_construct(spread=scenario.slope),
        EarthField.model_construct(horizontal=horizontal, upward=upward),
        MassError.model_construct(spread=scenario.mass_spread),
        GainError.model_construct(spread=scenario.gain_spread),
        ClockError.model_construct(spread=scenario.clock_spread),
    )
