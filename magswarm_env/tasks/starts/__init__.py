"""The kinds of start. Each is a `Start` in a file of its own."""

from magswarm_env.tasks.kinds import Kinds
from magswarm_env.tasks.starts.cloud import Cloud
from magswarm_env.tasks.starts.no_angular_momentum import NoAngularMomentum
from magswarm_env.tasks.starts.start import Start

# Users store these names in task files and results, and a kind's random numbers are keyed by its name.
START_KINDS = Kinds("start", Start, {"cloud": Cloud, "no_angular_momentum": NoAngularMomentum})
