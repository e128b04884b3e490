"""Score policies by certified error bounds.

result = evaluate("TrackNear-v0", my_policy, episodes=59)
result.score                      # at or under 1, the task is solved
path = result.save("results")
load_result(path) == result
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from leaderboards.metrics import Metric, register_metric
    from leaderboards.metrics.units import Unit
    from leaderboards.results.episode import Episode
    from leaderboards.results.result import Result, load_result
    from leaderboards.run.evaluate import evaluate
    from magswarm_env.base.statistics import sampled_bound

__all__ = ["Episode", "Metric", "Result", "Unit", "evaluate", "load_result", "register_metric", "sampled_bound"]


def __getattr__(name: str) -> Any:
    """Import on demand, so that `magswarm --help` loads nothing."""
    from magswarm_env.base.lazy import lazy

    if name == "sampled_bound":
        return lazy("magswarm_env", sampled_bound="base.statistics")(name)
    homes = {"Episode": "results.episode", "Result": "results.result", "load_result": "results.result"}
    homes |= {"Metric": "metrics", "register_metric": "metrics", "Unit": "metrics.units"}
    return lazy(__name__, evaluate="run.evaluate", **homes)(name)
