"""Redraw the paper's four experiments in simulation, and test each of its claims.

    python examples/reproduce_paper.py [FOLDER]     # docs/images holds the published plots

The paper's "inv" is `dipole-inverse` and its "cgl" is `learned-model`. All policies meet the same 59 episodes.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import wilcoxon

import baselines
from leaderboards import evaluate
from magswarm_env import get_task

EPISODES = 59
POLICIES = {"dipole-inverse": "tab:orange", "learned-model": "tab:blue", "noda-mmh": "tab:green"}
EXPERIMENTS = {
    "TrackFar": "Far range",
    "TrackNear": "Proximity",
    "Docking": "Docking",
    "Triangle": "Triangle on two carriers",
}


def histories(task, name):
    """Position error [m], attitude error [rad] and power [W], each (steps, episodes)."""
    env, policy = gym.make_vec(task.id, EPISODES), baselines.make(name, task)
    observation, state, rows = env.reset(seed=0)[0], None, []
    for _ in range(task.steps):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        rows.append([info["position_error"], info["attitude_error"], info["power"]])
    return np.swapaxes(rows, 0, 1)


def settling_times(task, history):
    """When each episode was last outside its tolerance [s]."""
    outside = (history[0] > task.position_tolerance) | (history[1] > task.attitude_tolerance)
    return (task.steps - outside[::-1].argmax(axis=0)) * task.hold


def draw(task, title, runs, path):
    panels = [(0, "position error, mm", 1e3), (1, "attitude error, °", np.degrees(1)), (2, "power, W", 1)]
    panels = panels if task.turns.any() else panels[::2]
    figure = Figure(figsize=(4.4 * len(panels), 3.7), layout="constrained")
    time = np.arange(1, task.steps + 1) * task.hold
    for axes, (kind, label, unit) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for name, (result, history) in runs.items():
            style = {"color": POLICIES[name], "linewidth": 1}
            axes.plot(time, unit * (np.max if kind < 2 else np.mean)(history[kind], axis=1), label=name, **style)
            if kind < 2:
                bound = (result.contraction.position, result.contraction.attitude)[kind].bound
                axes.plot(task.horizon * np.array([0.75, 1]), [bound * unit] * 2, "--", **style)
        if kind < 2:
            axes.axhline((task.position_tolerance, task.attitude_tolerance)[kind] * unit, color="0.4", linestyle=":")
        axes.set(xlabel="time, s", ylabel=f"{'worst' if kind < 2 else 'mean'} {label}", yscale="log")
    axes.plot([], [], "k--", linewidth=1, label="contraction bound")
    axes.plot([], [], ":", color="0.4", label="tolerance")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(f"{title}: {task.name}, {EPISODES} simulated episodes")
    figure.savefig(path, dpi=80)


def verdict(name, task, runs):
    """The claim, its test, and whether it held."""
    (dipole, dipole_history), (learned, learned_history) = runs["dipole-inverse"], runs["learned-model"]
    if name == "TrackFar":
        return "the models agree: their sampled bounds are within 10%", abs(learned.score / dipole.score - 1) < 0.1
    if name == "TrackNear":
        bounds = learned.contraction.position.bound, dipole.contraction.position.bound
        return "the learned model is tighter: both its bounds are lower", learned.score < dipole.score and bounds[
            0
        ] < bounds[1]
    if name == "Docking":
        times = settling_times(task, learned_history), settling_times(task, dipole_history)
        chance = wilcoxon(*times, alternative="less").pvalue
        return f"the learned model settles sooner (Wilcoxon's paired test, p = {chance:.2g})", chance < 0.05
    return "pairs on their own carriers form the triangle: every score is at most 1", all(
        r.score <= 1 for r, _ in runs.values()
    )


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, title in EXPERIMENTS.items():
        task = get_task(name)
        runs = {policy: (evaluate(task, policy, EPISODES), histories(task, policy)) for policy in POLICIES}
        draw(task, title, runs, folder / f"paper-{name}.png")
        claim, held = verdict(name, task, runs)
        print(f"## {title}\n\nClaim: {claim}. **{'Held' if held else 'Did not hold'}.**\n")
        print(
            "| policy | sampled bound | contraction bound | median settling time | mean power |\n|---|---|---|---|---|"
        )
        for policy, (result, history) in runs.items():
            row, settled = result.summary(), np.median(settling_times(task, history))
            bounds = f"{row['position_bound'] * 1e3:.2f} mm | {row['contraction_bound'] * 1e3:.0f} mm"
            print(f"| `{policy}` | {bounds} | {settled:.1f} s | {row['mean_power']:.1f} W |")
        print()


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "paper-plots"))
