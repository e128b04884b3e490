"""What is measured of an episode. Each metric has a file of its own."""

import re

from leaderboards.metrics.clearance import CLEARANCE
from leaderboards.metrics.energy import ENERGY
from leaderboards.metrics.metric import Metric
from leaderboards.metrics.power import MEAN_POWER
from leaderboards.metrics.settling import SETTLING_TIME
from leaderboards.metrics.shape import SHAPE_ERROR
from leaderboards.metrics.steady_error import ATTITUDE_ERROR, POSITION_ERROR
from magswarm_env import Task
from magswarm_env.base.checks import Frozen, InputError, brief
from magswarm_env.base.plugins import note_addition

METRICS: list[Metric] = [POSITION_ERROR, ATTITUDE_ERROR, MEAN_POWER, ENERGY, SETTLING_TIME, CLEARANCE, SHAPE_ERROR]

# The other keys of an episode, and of a row of `--json`.
_RESERVED = re.compile(
    r"seed|steps|ending|cause|errors|task|policy|backend|episodes|failures|score|refuted|coverage|solved|decentralised"
    r"|ladder|success|real_time|ladder_reach"
    r"|rough_rig|worst_position_error|worst_draws|plugins|(position|attitude|contraction|predicted|failure)_bound"
)


def metrics_of(task: Task) -> list[Metric]:
    """Those that are measured on it."""
    return [metric for metric in METRICS if metric.applies(task)]


def register_metric(metric: Metric) -> Metric:
    """Measure a metric of your own in every episode. Results, tables, `--json` and `verify` then have it."""
    if not isinstance(metric, Metric):
        raise InputError(f"register_metric takes a leaderboards.Metric, got {type(metric).__name__}")
    if not re.fullmatch(r"[a-z][a-z\d_]{0,59}", metric.name):
        raise InputError(f"a metric's name is up to 60 small letters, digits and _, got {brief(metric.name)}")
    reserved = bool(_RESERVED.fullmatch(metric.name)) or hasattr(Frozen, metric.name)
    note_addition(f"metric {metric.name}", metric.meter, reserved or any(each.name == metric.name for each in METRICS))
    METRICS[:] = [*(each for each in METRICS if each.name != metric.name), metric]
    return metric
