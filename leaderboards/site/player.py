"""What the player on a page needs: a task's bodies, and some policies' animations of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from leaderboards.metrics.windows import steady_step
from leaderboards.results.animation import Animation
from leaderboards.results.episode import Episode, finite, scores
from leaderboards.results.result import Result
from leaderboards.results.wording import printable, score_figure
from magswarm_env import Task
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.render.stage import CORE, TILT, TURN, plan_view, staged

# A policy's name, and for each role its animation with that episode.
Clips = tuple[str, Mapping[str, tuple[Animation, Episode]]]


def _outcome(task: Task, episode: Episode) -> str:
    if episode.ending != "horizon":
        return f"{episode.ending.replace('_', ' ')} after {episode.steps * task.hold:.4g} s"
    return f"score {score_figure(finite(scores(task, [episode])[0]))}"


def _clip(task: Task, animation: Animation, episode: Episode) -> dict[str, Any]:
    time = np.array(animation.steps) * task.hold
    position, target = staged(task, time, np.reshape(animation.position, (len(time), -1, 3)))
    still = (target == target[0]).all()
    return {
        "caption": f"seed {animation.seed}, {_outcome(task, episode)}",
        "time": time.round(4).tolist(),
        "position": position.round(4).reshape(len(time), -1).tolist(),
        "target": target.round(4).reshape(len(time), -1)[: 1 if still else None].tolist(),
        "attitude": animation.attitude if task.turns.any() else [target_attitudes(task).ravel().tolist()],
        "error": animation.error,
        "power": animation.power,
    }


def policy_clips(results: Sequence[Result]) -> list[Clips]:
    """Of those that have any. The player opens on the first two, so on an open task the oracle comes second."""
    animated = [result for result in results if result.films and not result.task.missing]
    if not any(result.solved and not result.is_oracle for result in animated):
        animated[1:] = sorted(animated[1:], key=lambda result: not result.is_oracle)
    return [
        (result.policy, {role: (animation, result.episode(animation.seed)) for role, animation in result.films.items()})
        for result in animated
    ]


def player_data(task: Task, shown: Sequence[Clips]) -> dict[str, Any]:
    """As `player.js` reads it."""
    return {
        "horizon": task.steps * task.hold,
        "scoredFrom": steady_step(task) * task.hold,
        "view": plan_view(task).tolist(),
        "turn": TURN,
        "tilt": TILT,
        "core": CORE,
        "track": task.track if task.track and not task.slides[:, 1:].any() else None,
        "edges": task.ends.T.tolist(),
        "bodies": [
            {"radii": np.resize(body.coil.radius, body.coil.axes).tolist(), "hull": body.hull} for body in task.bodies
        ],
        "policies": [
            {"name": printable(name), "clips": {role: _clip(task, *shot) for role, shot in clips.items()}}
            for name, clips in shown
        ],
    }
