"""The settings of `magswarm train`: the steps, the lanes, and arguments for Stable-Baselines3."""

from baselines.rl.agent import Settings
from magswarm_env import Task


def _discount(task: Task) -> float:
    """It follows the task's time scale."""
    rate = task.sensors.position_bandwidth if task.slides.any() else task.sensors.attitude_bandwidth / 2
    return round(max(1 - 0.05 * rate * task.hold, 0.9), 4)


def default_settings(algorithm: str, actions: str, task: Task) -> Settings:
    common: Settings = {"gamma": _discount(task), "learning_rate": 2e-3}
    if algorithm == "sac":
        replay = {"batch_size": 256, "gradient_steps": 2, "buffer_size": 300_000, "learning_starts": 10_000}
        return {"steps": 300_000, "lanes": 64, "tau": 0.02, "n_steps": 3, **common, **replay}
    settings = {"lanes": 128, "n_steps": 128, "batch_size": 2048, "n_epochs": 4, "gae_lambda": 0.95, **common}
    settings |= {
        "amplitude": {"steps": 5_000_000, "log_std_init": -1.0, "log_std_last": -4.5},
        "wrench": {"steps": 1_500_000, "log_std_init": -1.2},
        "residual": {"steps": 1_000_000, "log_std_init": -1.5},
        "edge-wrench": {"steps": 1_500_000, "log_std_init": -1.2, "log_std_last": -3.5, "episode_steps": 200},
    }[actions]
    if algorithm == "recurrent-ppo":
        settings |= {"hidden": 32, "n_steps": 32, "batch_size": 1024}
    return settings
