"""Pickles made by magswarm 0.1.0 name this module. Nothing else should import it."""

from baselines.allocation.methods import Allocation as Allocation
from baselines.allocation.methods import _floors as _floors
