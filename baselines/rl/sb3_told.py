"""What a user may say of how a Stable-Baselines3 model was trained, where the model does not show it."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

# Each level of action, with the arguments of its wrapper.
LEVEL_ARGUMENTS = {
    "amplitude": (),
    "wrench": ("allocator", "model"),
    "residual": ("baseline", "scale"),
    "acceleration": ("allocator", "model", "wheels"),
}


class Told(NamedTuple):
    """Each default leaves its point to detection.

    Attributes:
        level: As the note that a level's wrapper leaves on an action space.
        vec_normalize: The `VecNormalize` that was saved with it.
        raw_observations: True if the observations were not normalised, whatever the model seems to show.
        frame_padding: "zero" or "reset".
        likely_statistics: The file that an error should suggest, if statistics are missing.
    """

    level: Mapping[str, Any] = MappingProxyType({})
    vec_normalize: Any = None
    raw_observations: bool = False
    frame_padding: str | None = None
    likely_statistics: str = "FILE"


@dataclass
class StoredModel:
    """A zip's network, with the attributes of an algorithm that tell how it was trained."""

    policy: Any
    observation_space: Any
    action_space: Any
    _last_obs: Any
    _last_original_obs: Any

    def predict(self, observation: Any, **arguments: Any) -> Any:
        return self.policy.predict(observation, **arguments)
