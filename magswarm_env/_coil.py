"""The path by which older pickles name `Coil`."""

from magswarm_env.physics.coil import Coil as Coil
