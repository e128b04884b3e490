"""A Stable-Baselines3 model, shown and understood as it was in training.

Three things tell how that was, the first that speaks counting: the user, the env that the model is attached to, and the
model itself. Our wrappers leave a note on the action space, which a zip keeps; and a zip has the last observation.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from baselines.rl.actions import ActionTransform
from baselines.rl.features import Features
from baselines.rl.padding import padding_of
from baselines.rl.sb3_told import LEVEL_ARGUMENTS, Told
from baselines.rl.sb3_wrappers import Statistics, Wrappers, read_wrappers
from baselines.wrapping.levels import level_of
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.loop.readings import OBSERVE
from magswarm_env.tasks import Normalisation


class _State(NamedTuple):
    frames: Array | None = None  # (lanes, frames, entries), the newest last
    network: Any = None
    level: Any = None
    integral: Array | None = None  # of the features


def _is_unscaled(frames: Array, names: tuple[str, ...]) -> bool:
    """An observation has a phase's sine and cosine. Any normalisation takes those off the unit circle."""
    sine = min(at for at, name in enumerate(names) if name.endswith(".sin")) - len(names)  # in the newest frame
    return bool(np.allclose(np.hypot(frames[..., sine], frames[..., sine + 1]), 1, atol=1e-4))


def _holds_frames(shape: tuple[int, ...] | None, entries: int) -> bool:
    """Whether a model's observation `shape` is one or more frames of `entries`."""
    if not shape:
        return False
    return math.prod(shape) % entries == 0 and shape[1:] in ((), (entries,))


class AsTrained:
    """See `baselines.Policy`. Raises `InputError` if the model does not fit the task, or something is missing.

    Attributes:
        observe: What it must be shown, which its width tells.
    """

    def __init__(self, model: Any, task: Task, told: Told | None = None) -> None:
        told = told or Told()
        self._model = model
        self._told: list[str] = []
        note = getattr(model.action_space, "magswarm", {})
        note = {key: value for key, value in told.level.items() if key in ("features", "padded", "history")} | note
        # A ground task is seen in orbital coordinates by a model that was trained under `OrbitNormalized`.
        self._to_orbit = "normalisation" in note and task.normalisation is None
        if self._to_orbit:
            task = task.replace(normalisation=Normalisation(**note["normalisation"]))
            self._told.append("in orbital coordinates")
        wrappers = read_wrappers(getattr(model, "env", None))
        self._pad = padding_of(task, note | dict(told.level)) if note.get("padded") else None
        self._level = self._find_level(task, note, wrappers, dict(told.level))
        self._layout = self._find_layout(task, note)
        self._features = Features(task, self._layout.observe) if note.get("features") else None
        self._names = self._frame_names()
        self._frames = math.prod(model.observation_space.shape) // len(self._names)
        self._padding = self._find_padding(told.frame_padding or wrappers.frame_padding, note)
        self._statistics = self._find_statistics(wrappers, told)
        if wrappers.unknown:
            self._told.append(f"assuming that {', '.join(wrappers.unknown)} changed neither observations nor actions")
        self.observe = self._layout.observe
        self._magswarm_assumptions = (f"scored as a Stable-Baselines3 model, {'; '.join(self._told)}",)

    def _find_level(
        self, task: Task, note: dict[str, Any], wrappers: Wrappers, given: dict[str, Any]
    ) -> ActionTransform:
        space = self._model.action_space
        if not (isinstance(space, Box) and len(space.shape) == 1 and np.all((space.low == -1) & (space.high == 1))):
            raise InputError(f"its actions are {space}, and those of every level are one flat Box(-1, 1)")
        if given and "actions" in note and given["actions"] != note["actions"]:
            raise InputError(f"it was trained with {note['actions']} actions, not with {given['actions']} actions")
        known = note | given
        name = known.get("actions") or ("amplitude" if self._pad or space.shape == (task.action_size,) else "wrench")
        arguments = {key: known[key] for key in LEVEL_ARGUMENTS[name] if key in known}
        level: ActionTransform
        if objects := [key for key, value in arguments.items() if value is None]:
            if wrappers.level is None:
                raise InputError(f"its {objects[0]} was an object, which it does not hold: name one with --actions")
            level = wrappers.level
        else:
            level = level_of(task, {"actions": name, **arguments})
        if space.shape != (len(self._pad.action_names) if self._pad else level.size,):
            raise InputError(f"its action has {space.shape[0]} entries, which fit no level of action on {task.name}")
        details = ", ".join(f"{key} {'as in its env' if value is None else value}" for key, value in arguments.items())
        if "actions" not in known:
            details = "assumed; if it was trained under ResidualAction or WrenchAction, say so with --actions"
        self._told.append(f"with {name} actions" + f" ({details})" * bool(details))
        return level

    def _find_layout(self, task: Task, note: dict[str, Any]) -> ObservationLayout:
        """Where its width fits frames of both forms, the note that a raw env leaves decides."""
        shape = self._model.observation_space.shape
        plain, raw = (ObservationLayout(task, observe) for observe in OBSERVE)
        if note.get("features") or self._pad:
            return raw if note.get("observe") == "raw" else plain
        fits_plain = _holds_frames(shape, len(plain.names))
        if _holds_frames(shape, len(raw.names)) and (not fits_plain or note.get("observe") == "raw"):
            self._told.append("seeing the sensors' own readings")
            return raw
        if not fits_plain:
            raise InputError(
                f"it observes {shape}, which is not the {len(plain.names)} entries of {task.name}, nor frames of them, "
                f'nor the {len(raw.names)} of observe="raw"'
            )
        return plain

    def _frame_names(self) -> tuple[str, ...]:
        """Of the entries of one frame."""
        names = self._layout.names
        if self._pad:
            if not _holds_frames(self._model.observation_space.shape, self._pad.size):
                raise InputError("it was trained under LadderPadding, on another ladder than this one")
            self._told.append("padded to its ladder" + ", seeing the features" * bool(self._features))
            return self._pad.names
        if self._features is None:
            return names
        if not _holds_frames(self._model.observation_space.shape, self._features.size):
            raise InputError("it was trained under FeatureObservation, on a task with other features than this one")
        self._told.append("seeing the features")
        return names + ("feature",) * (self._features.size - len(names))

    def _find_padding(self, given: str | None, note: dict[str, Any]) -> str:
        """`VecFrameStack` is flat and starts with zeros. Gymnasium's stack and ours repeat the first frame."""
        if note.get("history", self._frames) != self._frames:
            raise InputError(f"its observation is not the {note['history']} frames of its ObservationHistory")
        ours = "reset" if "history" in note else None
        known = ours or given
        padding = known or ("zero" if len(self._model.observation_space.shape) == 1 else "reset")
        if self._frames > 1:
            doubt = "" if known else " (assumed; see --frame-padding)"
            self._told.append(f"{self._frames} stacked frames with {padding} padding{doubt}")
        return padding

    def _find_statistics(self, wrappers: Wrappers, told: Told) -> Statistics | None:
        last = getattr(self._model, "_last_obs", None)
        was_raw = None if last is None else _is_unscaled(np.reshape(last, (len(last), -1)), self._names)
        if told.vec_normalize is not None:
            found = Statistics.of(told.vec_normalize)
            if found and was_raw:
                raise InputError("its observations were not normalised in training: leave out --vec-normalize")
        else:
            found = None if told.raw_observations else wrappers.statistics
        if found is None:
            # Without a last observation, the one that only `VecNormalize` sets on-policy is the sign that is left.
            doubtful = was_raw is None and getattr(self._model, "_last_original_obs", None) is not None
            if not told.raw_observations and (was_raw is False or (doubtful and not wrappers.normalises)):
                raise InputError(
                    "it seems to have been trained on normalised observations. Give what VecNormalize.save wrote with "
                    f"--vec-normalize {told.likely_statistics} (vec_normalize= in Python), "
                    "or --vec-normalize none if they were raw"
                )
            self._told.append("raw observations" + " (assumed)" * (was_raw is None and not told.raw_observations))
            return None
        if found.mean.size not in (len(self._names), self._frames * len(self._names)):
            raise InputError(f"the statistics are of {found.mean.size} entries, which its observation does not have")
        holder = "its env" if told.vec_normalize is None else "the file"
        self._told.append(f"observations normalised by the statistics of {holder}")
        return found._replace(mean=found.mean.ravel(), deviation=found.deviation.ravel())

    def _stack(self, frame: Array, frames: Array | None, fresh: Array) -> Array:
        first = np.repeat(frame[:, None], self._frames, axis=1)
        if self._padding == "zero":
            first[:, :-1] = 0
        if frames is None:
            return first
        return np.where(fresh[:, None, None], first, np.concatenate([frames[:, 1:], frame[:, None]], axis=1))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, _State]:
        """See `baselines.Policy`."""
        batch = np.atleast_2d(observation)
        lanes = len(batch)
        state = state or _State()
        fresh = np.broadcast_to(False if episode_start is None else episode_start, lanes)
        if self._to_orbit:
            batch, _ = self._layout.normalise(batch, np.zeros(lanes), {})
        # The size of the statistics says whether they were taken before the frames were stacked, or after.
        statistics = self._statistics
        each_frame = statistics is not None and statistics.mean.size == len(self._names)
        frame, integral = self._features(batch, state.integral, fresh) if self._features else (batch, None)
        frame = self._pad(frame, None, fresh)[0] if self._pad else frame
        frames = self._stack(statistics.normalise(frame) if statistics and each_frame else frame, state.frames, fresh)
        seen = statistics.normalise(frames.reshape(lanes, -1)) if statistics and not each_frame else frames
        seen = seen.reshape(lanes, *self._model.observation_space.shape)
        output, network = self._model.predict(
            seen, state=state.network, episode_start=fresh.copy(), deterministic=deterministic
        )
        action, level = self._level(batch, self._pad.action(output) if self._pad else output, state.level, fresh)
        return action.reshape(*np.shape(observation)[:-1], -1), _State(frames, network, level, integral)
