"""Fly the same manoeuvre on the ground and in orbit, and map one onto the other.

    python examples/ground_to_orbit.py [PLOT]

Three gliders on the track run the matching gains. Three satellites run drift consensus from the start that Θ gives.
Both are simulated, without noise, disturbance or mismatch.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import baselines
from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.normalisation import task_scaling
from magswarm_env.tasks import Edge, Normalisation
from magswarm_env.wrappers import OrbitNormalized

EDGES = Edge(first=0, second=1), Edge(first=1, second=2, carrier=1)
INCIDENCE = np.array([[-1, 0], [1, -1], [0, 1]])
START = np.array([-0.04, 0.03, 0.01])  # each glider's error [m]
GAIN = 1e-3  # k_A [1/s]
STEPS = 900


def quiet(name):
    """A task with perfect sensors, and an estimator that believes them at once."""
    task = get_task(name, noise=0, disturbance=0, mismatch=0)
    return task.replace(sensors=task.sensors.model_copy(update={"position_bandwidth": 4 / task.hold}))


def fly(env, task, options, errors):
    """`errors(state)` and the info at each step."""
    policy, (observation, info) = baselines.make("drift-consensus", task, gain=GAIN), env.reset(seed=0, options=options)
    rows = [(errors(env.unwrapped.state), info)]
    for _ in range(STEPS):
        observation, *_, info = env.step(policy.predict(observation)[0])
        rows.append((errors(env.unwrapped.state), info))
    return np.array([row[0] for row in rows]), [row[1] for row in rows]


def runs():
    """(steps, e1|e4 for each edge) on the ground after Θ and in orbit [m], and the ground run's infos."""
    space, track = quiet("OrbitKeeping"), quiet("Triangle")
    space = space.replace(bodies=space.bodies[:3], edges=EDGES)
    gliders = [track.bodies[0].model_copy(update={"target": (x, 0, 0), "start": None}) for x in (-0.3, 0, 0.3)]
    track = track.replace(bodies=gliders, edges=EDGES)

    env = OrbitNormalized(MagSwarmEnv(track), Normalisation(orbit=space.orbit, gain=GAIN))
    theta = task_scaling(env.task).theta
    ground, infos = fly(
        env,
        env.task,
        {"position": track.target + np.outer(START, [1, 0, 0])},
        lambda s: theta @ np.concatenate([s.velocity[:, 0] @ INCIDENCE, (s.position - track.target)[:, 0] @ INCIDENCE]),
    )

    def orbital_errors(state):
        drift, centre = space.orbit.parameters(np.hstack([state.position - space.target, state.velocity]))
        return np.concatenate([-2 * drift @ INCIDENCE, centre @ INCIDENCE])

    # At rest in the orbit's frame, a radial offset sets the drift error and an along-track one the centre's.
    drift, centre = np.linalg.pinv(INCIDENCE.T) @ ground[0, :2], np.linalg.pinv(INCIDENCE.T) @ ground[0, 2:]
    offset = np.column_stack([-drift / space.orbit.centre_matrix[0, 0], centre, np.zeros(3)])
    start = {"position": space.target + offset, "velocity": np.zeros((3, 3))}
    return ground, fly(MagSwarmEnv(space), space, start, orbital_errors)[0], infos


def main(path):
    ground, orbit, infos = runs()
    minutes = np.array([info["orbital_time"] for info in infos]) / 60
    figure = Figure(figsize=(13, 3.7), layout="constrained")
    drift, centre, connectable = figure.subplots(1, 3)
    for axes, first, label in ((drift, 0, "drift error e1, mm"), (centre, 2, "centre error e4, mm")):
        for edge in range(2):
            axes.plot(
                minutes,
                1e3 * orbit[:, first + edge],
                f"C{edge}",
                linewidth=4,
                alpha=0.3,
                label=f"edge {edge}, in orbit",
            )
            axes.plot(
                minutes,
                1e3 * ground[:, first + edge],
                f"C{edge}",
                linewidth=1,
                label=f"edge {edge}, ground mapped by Θ",
            )
        axes.set(xlabel="orbital time, min", ylabel=label)
        gap = np.abs(ground - orbit)[:, first : first + 2].max() / np.abs(orbit[:, first : first + 2]).max()
        print(f"{label[:-4]}: the runs differ by at most {gap:.1%} of its largest value")
    drift.legend(frameon=False)
    connectable.semilogy(minutes, [info["connectable_time"] / 3600 for info in infos], "C2")
    connectable.set(xlabel="orbital time, min", ylabel="connectable time, h (cut at 100 orbits)")
    figure.suptitle("A ground run and the orbital run that it stands for (both simulated)")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "ground-to-orbit.png")
