"""What is measured of an episode. To add a metric, write its file here and list it in `METRICS`."""

from leaderboards.metrics.clearance import CLEARANCE
from leaderboards.metrics.energy import ENERGY
from leaderboards.metrics.metric import Metric
from leaderboards.metrics.power import MEAN_POWER
from leaderboards.metrics.settling import SETTLING_TIME
from leaderboards.metrics.steady_error import ATTITUDE_ERROR, POSITION_ERROR

METRICS: list[Metric] = [POSITION_ERROR, ATTITUDE_ERROR, MEAN_POWER, ENERGY, SETTLING_TIME, CLEARANCE]
