"""The settings of `magswarm train`: the steps, the lanes, and arguments for Stable-Baselines3."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, TypeAdapter, ValidationError

from baselines.rl.agent import Settings
from magswarm_env import Task
from magswarm_env.base.checks import InputError, choose

MULTI_AGENT = ("mappo", "ippo")
_Count = Annotated[int, Field(ge=1, le=10**7)]
_Several = Annotated[int, Field(ge=2, le=10**7)]
_Share = Annotated[float, Field(gt=0, le=1)]
_Weight = Annotated[float, Field(ge=0, le=1e6)]
_Width = Annotated[int, Field(ge=1, le=512)]
_LogDeviation = Annotated[float, Field(ge=-20, le=2)]
# What may be set, beside the defaults' own keys.
_OF_PPO = ("clip_range", "ent_coef", "vf_coef", "max_grad_norm", "target_kl", "log_std_last", "narrow_from")
_OF_ALL = ("width", "episode_steps", "privileged_critic")
_TYPES: dict[str, Any] = {
    "steps": Annotated[int, Field(ge=1, le=10**11)],
    **dict.fromkeys(("lanes", "episode_steps", "n_steps", "n_epochs", "gradient_steps", "buffer_size"), _Count),
    "batch_size": _Several,
    "learning_starts": NonNegativeInt,
    **dict.fromkeys(("width", "hidden"), _Width),
    "gamma": Annotated[float, Field(gt=0, lt=1)],
    **dict.fromkeys(("gae_lambda", "learning_rate", "tau", "clip_range", "target_kl", "narrow_from"), _Share),
    **dict.fromkeys(("ent_coef", "vf_coef", "max_grad_norm", "lead", "far_lead", "near", "thrift", "slowing"), _Weight),
    **dict.fromkeys(("log_std_init", "log_std_last"), _LogDeviation),
    "privileged_critic": bool,
}


def _discount(task: Task) -> float:
    """It follows the task's time scale."""
    rate = task.sensors.position_bandwidth if task.slides.any() else task.sensors.attitude_bandwidth / 2
    return round(max(1 - 0.05 * rate * task.hold, 0.9), 4)


def _episode_steps(task: Task) -> int:
    """A longer episode than the task's gives the steady state, which is what is scored, a larger share of the data."""
    timed = task.target_motion is not None or task.disturbances or task.has_batteries
    return task.steps if timed else round(2.5 * task.steps)


def has_axes(algorithm: str, actions: str) -> bool:
    """Whether each axis is a lane, for one network that they all share."""
    return (algorithm, actions) == ("ppo", "acceleration") or algorithm in MULTI_AGENT


def _axis_settings(algorithm: str, task: Task) -> Settings:
    """A lane is an axis, and episodes come whole. A lattice needs stiff edges."""
    ends = 2 if algorithm in MULTI_AGENT else 1
    axes = int(ends * task.edge_slides.sum() + task.turns.sum())
    lanes = max(round(720 / axes), 8) * axes
    far_lead = round(task.horizon * task.sensors.position_bandwidth / 40, 1)
    reward = {"lead": 2.0, "far_lead": far_lead, "near": 0.2, "thrift": 0.01}
    pace = {"steps": 6_000_000, "gamma": 0.98, "gae_lambda": 0.93, "n_steps": 32}
    noise = {"log_std_init": -1.5, "log_std_last": -4.5, "narrow_from": 0.2, "slowing": 0.5}
    if task.is_lattice:
        reward |= {"lead": 0.25, "near": 0.05, "thrift": 0.0005}
    if algorithm in MULTI_AGENT:
        pace = {"steps": 4_000_000, "gamma": 0.96, "gae_lambda": 0.85, "n_steps": 16}
        noise |= {"log_std_last": -3.8, "slowing": 0.2}
        reward["far_lead"] = 0.0
    elif task.is_lattice:  # where an action of 1 is far more than the coils can give
        noise["log_std_init"] = -3.0
    batches = {"lanes": lanes, "episode_steps": task.steps, "batch_size": 4 * lanes, "n_epochs": 4}
    learner = {"width": 32, "learning_rate": 3e-3, "privileged_critic": algorithm != "ippo"}
    return pace | batches | learner | noise | reward


def default_settings(algorithm: str, actions: str, task: Task) -> Settings:
    if algorithm == "distilled":
        return {"steps": 12 * 48 * task.steps, "lanes": 48, "width": 64, "gradient_steps": 4000}
    if has_axes(algorithm, actions):
        return _axis_settings(algorithm, task)
    common: Settings = {"gamma": _discount(task), "learning_rate": 2e-3}
    if actions == "wrench":
        common["privileged_critic"] = True
    if algorithm == "sac":
        replay = {"batch_size": 256, "gradient_steps": 2, "buffer_size": 300_000, "learning_starts": 10_000}
        return {"steps": 300_000, "lanes": 64, "tau": 0.02, "n_steps": 3, **common, **replay}
    settings = {"lanes": 128, "n_steps": 128, "batch_size": 2048, "n_epochs": 4, "gae_lambda": 0.95, **common}
    narrowing = {"log_std_init": -1.2, "log_std_last": -3.5, "gae_lambda": 0.97}
    settings |= {
        "amplitude": {"steps": 5_000_000, "log_std_init": -1.0, "log_std_last": -4.5},
        "wrench": {"steps": 4_000_000, "episode_steps": _episode_steps(task), **narrowing},
        "residual": {"steps": 1_000_000, "log_std_init": -1.5},
        "edge-wrench": {"steps": 1_500_000, "episode_steps": 200, **narrowing},
    }[actions]
    if algorithm == "recurrent-ppo":
        settings |= {"steps": 1_500_000, "hidden": 32, "n_steps": 32, "batch_size": 1024}
    if actions == "edge-wrench":  # a lane is one end of an edge, and swarms come whole
        ends = 2 * len(task.edges)
        lanes = max(settings["lanes"] // ends, 1) * ends
        settings |= {"lanes": lanes, "batch_size": lanes * settings["batch_size"] // settings["lanes"]}
    return settings


def checked_settings(algorithm: str, actions: str, task: Task, given: Mapping[str, object]) -> Settings:
    """Those that a user has `given`, as numbers or as text. Raises `InputError` for one that this run does not have."""
    known = list(default_settings(algorithm, actions, task))
    if algorithm != "distilled":
        known += [*_OF_ALL, *_OF_PPO * (algorithm != "sac")]
    if actions == "edge-wrench" and not has_axes(algorithm, actions):
        known.remove("privileged_critic")
    if algorithm in MULTI_AGENT and given.get("privileged_critic", algorithm == "mappo") != (algorithm == "mappo"):
        raise InputError("the critic is what tells mappo from ippo, so privileged_critic cannot be set")
    checked = {}
    for name, value in given.items():
        kind = TypeAdapter(_TYPES[choose(f"setting of {algorithm}:", name, dict.fromkeys(known))])
        try:
            checked[name] = kind.validate_python(_as_number(value))
        except ValidationError as error:
            raise InputError(f"{name}: {error.errors()[0]['msg'].lower()}, got {value!r}") from None
    return checked


def _as_number(value: object) -> object:
    """So that a count may be written as 2e6."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
