"""Fit the hidden masses and gains of an episode to its trace, by exact derivatives. It needs the `learn` extra.

magswarm run --task Formation6DoF --policy noda-mmh --trace trace.csv
python examples/fit_trace.py trace.csv
"""

import csv
import sys
from pathlib import Path

import numpy as np
import torch

from magswarm_env import Model

HOLDS = 200  # the first of the episode. The bodies push and then brake, which tells a mass from a slope
NOISE = 1e-7  # that is added to each rate, as a good tracker's would be [m/s, rad/s]


def read(path, model):
    """The states (holds + 1), the actions (holds, entries), and the true draws by name."""
    with Path(path).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[: HOLDS + 1]

    def column(name):
        return np.array([float(row[name]) for row in rows])

    # A trace has the rates of the edges. The first body's is left at zero, since a common motion changes nothing.
    edges = np.stack([[column(f"true.velocity[{e.first}-{e.second}].{x}") for x in "xyz"] for e in model.task.edges])
    velocity = np.concatenate([0 * edges[:1], edges.cumsum(axis=0)])
    known = {f"velocity[{i}].{x}": each for i, body in enumerate(velocity) for x, each in zip("xyz", body, strict=True)}
    vectors = np.column_stack([known[name] if name in known else column(f"true.{name}") for name in model.state_names])
    actions = np.column_stack([column(f"action[{entry}]") for entry in range(model.task.action_size)])
    return vectors, actions[:-1], {name: float(value) for name, value in rows[0].items() if name.startswith("draw.")}


def fit(model, vectors, actions):
    """By Gauss–Newton steps on how the rates change in each hold. Slopes are fitted too, lest they bias the rest."""
    n = len(model.task.bodies)
    is_rate = ["velocity" in name for name in model.state_names]
    start = model.from_vector(vectors[:-1], np.arange(len(actions)) * model.task.hold)
    measured = torch.tensor(vectors[1:, is_rate] + np.random.default_rng(0).normal(0, NOISE, (len(actions), 6 * n)))
    nominal = model.nominal()

    def parameters(x):
        mass, gain, slope = x[:n], x[n : 4 * n].reshape(n, 3), x[4 * n :].reshape(n, 3)
        return nominal._replace(mass=nominal.mass * (1 + mass), gain=1 + gain, slope=1e-5 * slope)

    def misses(x):
        miss = (model.to_vector(model.step(start, actions, parameters(x)))[:, is_rate] - measured).reshape(-1, 2, n, 3)
        return torch.cat([(miss[:, 0, 1:] - miss[:, 0, :1]).ravel(), miss[:, 1].ravel()])

    x = torch.zeros(7 * n, dtype=torch.float64)
    for _ in range(3):
        x = x - torch.linalg.pinv(torch.func.jacfwd(misses)(x), rtol=1e-9) @ misses(x)
    return parameters(x)


def main(path):
    model = Model("Formation6DoF", backend="torch")
    vectors, actions, draws = read(path, model)
    found = fit(model, vectors, actions)
    for body, (mass, gains) in enumerate(zip(found.mass.tolist(), found.gain.numpy(), strict=True)):
        true = np.array([draws[f"draw.gain[{body}].{axis}"] for axis in "xyz"])
        print(f"body {body}: {mass:.4f} kg (truly {draws[f'draw.mass[{body}]']:.4f}), gains {gains.round(4)}", end=" ")
        print(f"(truly {true.round(4)})")


if __name__ == "__main__":
    main(*sys.argv[1:])
