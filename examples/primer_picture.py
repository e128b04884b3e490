"""Draw the picture of docs/primer.md: `python examples/primer_picture.py docs/images/primer.png`."""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from magswarm_env.physics import Coil, coupling, mean_wrench

COIL = Coil(radius=0.075, axes=1)
PEAK = [[[12.5, 0, 0], [0, 0, 0]]]  # one carrier, its sine, the winding about x [A·m²]
FIRST, SECOND, FORCE = "#0072b2", "#d55e00", "#1a7f37"


def draw_pair(axes):
    """Two bodies from the side, and the first one's field, from the Biot–Savart law."""
    x, y = np.meshgrid(np.linspace(-0.14, 0.4, 120), np.linspace(-0.16, 0.16, 80))
    angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None, None]
    cubed = np.sqrt(x**2 + (y - COIL.radius * np.cos(angle)) ** 2 + (COIL.radius * np.sin(angle)) ** 2) ** 3
    field = ((COIL.radius - y * np.cos(angle)) / cubed).sum(axis=0), (x * np.cos(angle) / cubed).sum(axis=0)
    axes.streamplot(x, y, *field, color="0.78", density=0.7, linewidth=0.8, arrowsize=0.7)
    for centre, colour, sign in ((0.0, FIRST, 1), (0.28, SECOND, -1)):
        axes.add_patch(Rectangle((centre - 0.03, -0.03), 0.06, 0.06, color="#8795ad", zorder=3))
        axes.add_patch(Ellipse((centre, 0), 0.035, 2 * COIL.radius, fill=False, color=colour, linewidth=3, zorder=4))
        axes.arrow(centre + sign * 0.04, 0, sign * 0.05, 0, width=0.007, color=FORCE, zorder=5)
    axes.text(0.14, 0.025, "force", color=FORCE, ha="center", backgroundcolor="white")
    axes.set(title="A coil's field pulls on the other coil", aspect="equal", xticks=[], yticks=[])


def draw_waves(axes, title, second):
    time = np.linspace(0, 0.5, 400)
    first = np.sin(8 * np.pi * time)
    pull = first * second(time)
    axes.plot(time, first, color=FIRST, label="first current")
    axes.plot(time, second(time), "--", color=SECOND, label="second current")
    axes.fill_between(time, pull, color=FORCE, alpha=0.3, linewidth=0, label="pull")
    axes.axhline(pull.mean(), color=FORCE, label="mean pull")
    axes.set(title=title, xlabel="time, s", yticks=[0], xlim=(0, 0.5))


def draw_reach(axes):
    distance = np.linspace(0.17, 0.55, 60)
    for model, style, label in (("exact", "-", "true coils"), ("dipole", ":", "point dipoles")):
        g = coupling(np.outer(distance, [1, 0, 0]), np.eye(3), np.eye(3), COIL, model=model)
        axes.plot(distance, -1e3 * mean_wrench(g, PEAK, PEAK)[:, 0], style, color=FORCE, label=label)
    axes.set(title="The pull fades quickly with distance", xlabel="distance, m", ylabel="mean pull at full current, mN")
    axes.legend(frameon=False)


if __name__ == "__main__":
    figure = Figure(figsize=(9.5, 5.8), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(1.25, 1))
    pair, reach = top.subplots(1, 2)
    draw_pair(pair)
    draw_reach(reach)
    same, opposite, other = bottom.subplots(1, 3, sharey=True)
    draw_waves(same, "In phase: they attract", lambda time: 0.8 * np.sin(8 * np.pi * time))
    draw_waves(opposite, "In opposite phase: they repel", lambda time: -0.8 * np.sin(8 * np.pi * time))
    draw_waves(other, "On another carrier: no mean force", lambda time: 0.8 * np.sin(16 * np.pi * time))
    bottom.legend(*same.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(sys.argv[1], dpi=90)
