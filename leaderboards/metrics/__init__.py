"""What is measured of an episode. To add a metric, write its file here and list it in `METRICS`."""

from leaderboards.metrics.metric import Metric
from leaderboards.metrics.power import MEAN_POWER
from leaderboards.metrics.steady_error import ATTITUDE_ERROR, POSITION_ERROR

METRICS: list[Metric] = [POSITION_ERROR, ATTITUDE_ERROR, MEAN_POWER]
