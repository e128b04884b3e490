"""What a user may say of how a network was trained, where that cannot be detected."""

from typing import Any, Literal

from baselines.rl.sb3_told import LEVEL_ARGUMENTS
from magswarm_env.base.checks import Frozen, InputError, choose, positive_number, whole_number

PADDINGS = ("zero", "reset")


class Training(Frozen):
    """None leaves a point to detection.

    Attributes:
        actions: The level of action with any arguments of its wrapper, as in "residual,baseline=exact-model,scale=0.2".
            "features", "padded" and "history=N" among those stand for the wrappers of the observation.
        statistics_file: What `VecNormalize.save` wrote, or a `.npz` with `mean` and `var`; `quoted`.
        raw_observations: True if the observations were not normalised, whatever the model seems to show.
        frame_padding: What stands for the frames before an episode's first: zeros, or the first frame.
    """

    actions: str | None = None
    statistics_file: str | None = None
    raw_observations: bool = False
    frame_padding: Literal["zero", "reset"] | None = None

    def level(self) -> dict[str, Any]:
        """`actions` as the note that the wrappers leave on an action space; empty if it was not given."""
        if self.actions is None:
            return {}
        name, *arguments = (part.strip() for part in self.actions.split(","))
        note: dict[str, Any] = {"actions": choose("action level", name, LEVEL_ARGUMENTS)}
        for argument in arguments:
            key, equals, value = argument.partition("=")
            if argument in ("features", "padded") or (argument == "wheels" and name == "acceleration"):
                note[argument] = True
            elif key == "history":
                note[key] = whole_number("history", value, 1, text=True)
            elif equals and LEVEL_ARGUMENTS[name] and key != "wheels":
                note[choose(f"argument of {name}:", key, LEVEL_ARGUMENTS[name])] = value
            else:
                raise InputError(f"{argument!r} is no argument of the level {name}: write, say, residual,scale=0.2")
        if "scale" in note:
            try:
                note["scale"] = positive_number("scale", float(note["scale"]))
            except ValueError:
                raise InputError(f"scale must be a number above zero, got {note['scale']!r}") from None
        return note
