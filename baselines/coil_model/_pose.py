"""Pickles made by magswarm 0.1.0 name this module. Nothing else should import it."""

from baselines.coil_model.pose import Shape as Shape
