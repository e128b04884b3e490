"""The settings of `magswarm train`: the steps, the lanes, and arguments for Stable-Baselines3."""

from baselines.rl.agent import Settings
from magswarm_env import Task


def _discount(task: Task) -> float:
    """It follows the task's time scale."""
    rate = task.sensors.position_bandwidth if task.slides.any() else task.sensors.attitude_bandwidth / 2
    return round(max(1 - 0.05 * rate * task.hold, 0.9), 4)


def _episode_steps(task: Task) -> int:
    """A longer episode than the task's gives the steady state, which is what is scored, a larger share of the data."""
    timed = task.target_motion is not None or task.disturbances or task.has_batteries
    return task.steps if timed else round(2.5 * task.steps)


def default_settings(algorithm: str, actions: str, task: Task) -> Settings:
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
