"""What a coil model is, and the learned one with its certificate and its quantisation.

>>> import numpy as np
>>> from magswarm_env.physics import Coil, coupling
>>> pose = [0.2, 0.05, 0], np.eye(3), np.eye(3), Coil(radius=0.075)
>>> bool(np.linalg.norm(learned_coupling(*pose) - coupling(*pose)) < 0.01 * np.linalg.norm(coupling(*pose)))
True
"""

from baselines.coil_model.certificate import Certificate
from baselines.coil_model.learned import LearnedCoupling, learned_coupling
from baselines.coil_model.protocol import CoilModel
from baselines.coil_model.quantised import Degradation, Quantised, quantise

__all__ = ["Certificate", "CoilModel", "Degradation", "LearnedCoupling", "Quantised", "learned_coupling", "quantise"]
