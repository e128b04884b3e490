"""Optimise a docking manoeuvre by gradients through the model, and fly it open loop. It needs the `learn` extra.

python examples/optimise_trajectory.py [ITERATIONS]
"""

import sys

import numpy as np
import torch

from magswarm_env import MagSwarmEnv, Model

KNOTS = 4
HOLDS_A_KNOT = 8
START = [0.20, 0.0, 0.2, 0.0]  # as in `state_names`: 20 mm and 0.2 rad from the target, at rest
TOLERANCE = [2e-3, 1e-3, 0.035, 0.035]  # of each at the end [m, m/s, rad, rad/s]
EFFORT = 1.0  # the price of the mean square action, which is proportional to the energy


def actions_of(knots):
    """Within ±0.7, where a sine and a cosine together stay under the peak."""
    return 0.7 * torch.tanh(knots).repeat_interleave(HOLDS_A_KNOT, dim=0)


def cost_of(model, actions):
    state = model.from_vector(START)
    for action in actions:
        state = model.step(state, action)
    miss = model.to_vector(state) - torch.tensor(model.to_vector(model.target()))
    return torch.log1p((miss / torch.tensor(TOLERANCE)).square().sum()) + EFFORT * actions.square().mean()


def optimise(model, iterations):
    knots = torch.zeros(KNOTS, *model.task.action_shape, dtype=torch.float64)
    knots[..., 0, 0] = 0.3  # the force is a product of two amplitudes, so at zero it has no gradient
    knots = knots.flatten(1).requires_grad_()
    optimiser = torch.optim.LBFGS([knots], max_iter=iterations, line_search_fn="strong_wolfe")

    def closure():
        optimiser.zero_grad()
        cost = cost_of(model, actions_of(knots))
        cost.backward()
        return cost

    optimiser.step(closure)
    return actions_of(knots).detach().numpy()


def main(iterations=60):
    model = Model("Docking")
    env = MagSwarmEnv("Docking", noise=0, disturbance=0, mismatch=0)  # what the model knows of
    start = model.from_vector(START)
    _, before = env.reset(options={"position": start.position, "rotation": start.rotation})
    energy = 0.0
    for action in optimise(model, iterations):
        *_, after = env.step(action)
        energy += after["power"] * env.task.hold
    for name, info in (("start", before), ("end", after)):
        print(f"{name}: {1e3 * info['position_error']:.2f} mm and {np.degrees(info['attitude_error']):.2f}° away")
    print(f"it took {env.state.time:g} s and {energy:.0f} J")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
