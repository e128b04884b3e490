"""Open what Stable-Baselines3 saved. Each file is a pickle, so the user must have said that it is trusted."""

import inspect
import pickle
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from baselines.rl.sb3_told import StoredModel, Told
from leaderboards.entries.exported import require_extra, require_trust
from leaderboards.entries.sources import Source, unquoted
from magswarm_env.base.checks import InputError, finite_array
from magswarm_env.base.user_code import describe, readable


def _require_trust(path: str, trusted: bool) -> None:
    require_trust(path, trusted)
    require_extra(path, "stable_baselines3", "learn")


def load_model(path: str, trusted: bool) -> StoredModel:
    """The file does not name its algorithm, but it has its network's class, and that is all that acts."""
    _require_trust(path, trusted)
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        with Path(path).open("rb") as file:
            # Schedules are pickled functions, which another version of Python cannot open. Only training needs them.
            unneeded = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"), 0.0)
            data, parameters, _ = load_from_zip_file(file, custom_objects=unneeded, device="cpu")
        assert data is not None
        accepted = inspect.signature(data["policy_class"]).parameters
        given = {"lr_schedule": lambda progress: 0.0, "use_sde": data.get("use_sde", False)}
        own = {name: value for name, value in given.items() if name in accepted or "kwargs" in accepted}
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, **own | (data.get("policy_kwargs") or {}))
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"cannot load {readable(path)}: {describe(error)}") from error
    return StoredModel(policy, *spaces, data.get("_last_obs"), data.get("_last_original_obs"))


def _saved_moments(path: str) -> Any:
    """With the attributes of a `VecNormalize`. The defaults are its own, and those of CleanRL's wrappers."""
    try:
        with np.load(path, allow_pickle=False) as file:
            moments = SimpleNamespace(
                **{name: finite_array(name, file[name].ravel(), (file[name].size,)) for name in ("mean", "var")}
            )
            limit = float(file.get("clip", 10.0))
    except Exception as error:
        raise InputError(f"{readable(path)} must be a .npz with the arrays mean and var: {describe(error)}") from None
    if moments.mean.shape != moments.var.shape or (moments.var < 0).any() or not limit > 0:
        raise InputError(f"{readable(path)}: var must be as long as mean and not negative, and clip above zero")
    return SimpleNamespace(obs_rms=moments, epsilon=1e-8, clip_obs=limit)


def load_vec_normalize(path: str, trusted: bool) -> Any:
    """What `VecNormalize.save` wrote, or the same from a `.npz`."""
    if path.lower().endswith(".npz"):
        return _saved_moments(path)
    _require_trust(path, trusted)
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        found = pickle.loads(Path(path).read_bytes())
    except Exception as error:
        raise InputError(f"cannot load {readable(path)}: {describe(error)}") from error
    if not isinstance(found, VecNormalize):
        raise InputError(f"{readable(path)} holds a {type(found).__name__}, not what VecNormalize.save writes")
    return found


def told_of(source: Source) -> Told:
    """What the user has said of the training of a model."""
    training = source.training
    saved = training.statistics_file and load_vec_normalize(unquoted(training.statistics_file), source.trust_pickle)
    beside = sorted(Path(source.text).parent.glob("*.pkl")) if source.form == "zip" else []
    return Told(
        level=training.level(),
        vec_normalize=saved,
        raw_observations=training.raw_observations,
        frame_padding=training.frame_padding,
        likely_statistics=readable(str(beside[0])) if len(beside) == 1 else "FILE",
    )
