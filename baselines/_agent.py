"""Pickles made by magswarm 0.1.0 name this module. Nothing else should import it."""

from baselines.rl.agent import Notes as Notes
from baselines.rl.agent import Point as Point
