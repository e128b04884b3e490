"""The path by which older pickles name the parts of a task."""

from magswarm_env.tasks.parts import Body as Body
from magswarm_env.tasks.parts import Edge as Edge
from magswarm_env.tasks.parts import Normalisation as Normalisation
from magswarm_env.tasks.parts import Range as Range
from magswarm_env.tasks.parts import Scenario as Scenario
from magswarm_env.tasks.parts import Sensors as Sensors
from magswarm_env.tasks.parts import Wheels as Wheels
