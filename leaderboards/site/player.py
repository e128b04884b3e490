"""What the player on a page needs: a task's bodies, and some policies' animations of it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from leaderboards.metrics.windows import steady_step
from leaderboards.results.animation import Animation
from leaderboards.results.case import Case
from leaderboards.results.episode import Episode, finite, scores
from leaderboards.results.result import Result
from leaderboards.results.wording import score_figure
from leaderboards.site.text import public
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.render.stage import CORE, TILT, TURN, plan_view, staged

# A policy's name, and for each role its animation with that episode.
Clips = tuple[str, Mapping[str, tuple[Animation, Episode]]]

ROLES = {
    "first": "The same seed for both",
    "median": "Each one's median episode",
    "worst": "Each one's worst episode",
    "found": "The worst case found",
    "only": "The episode",
}


def _outcome(task: Task, episode: Episode) -> str:
    if episode.ending != "horizon":
        return f"{episode.ending.replace('_', ' ')} after {episode.steps * task.hold:.4g} s"
    return f"score {score_figure(finite(scores(task, [episode])[0]))}"


def _poses(task: Task, animation: Animation, time: Array) -> dict[str, Any]:
    position, target = staged(task, time, np.reshape(animation.position, (len(time), -1, 3)))
    still = (target == target[0]).all()
    return {
        "position": position.round(4).reshape(len(time), -1).tolist(),
        "target": target.round(4).reshape(len(time), -1)[: 1 if still else None].tolist(),
        "attitude": animation.attitude if task.turns.any() else [target_attitudes(task).ravel().tolist()],
    }


def _clip(task: Task, animation: Animation, episode: Episode) -> dict[str, Any]:
    time = np.array(animation.steps) * task.hold
    outcome = _outcome(task, episode)
    return {
        "caption": f"seed {animation.seed}, {outcome}",
        "failure": None if episode.ending == "horizon" else outcome.capitalize(),
        "time": time.round(4).tolist(),
        "error": animation.error,
        "power": animation.power,
        **({"map": animation.body_errors} if animation.is_map else _poses(task, animation, time)),
    }


def policy_clips(results: Sequence[Result], worst_case: Callable[[Result], Case | None]) -> list[Clips]:
    """Of those that have any. The player opens on the first two, so on an open task the oracle comes second."""
    animated = [result for result in results if result.films and not result.task.missing]
    if not any(result.solved and not result.is_oracle for result in animated):
        animated[1:] = sorted(animated[1:], key=lambda result: not result.is_oracle)
    shown: list[Clips] = []
    for result in [*animated, *(each for each in results if not (each.films or each.task.missing))]:
        clips: dict[str, Any] = {role: (film, result.episode(film.seed)) for role, film in result.films.items()}
        if (case := worst_case(result)) and case.film and case.film.fits(result.task, case.episode):
            clips["found"] = case.film, case.episode
        shown += [(result.policy, clips)] * bool(clips)
    return shown


def player_data(task: Task, shown: Sequence[Clips]) -> dict[str, Any]:
    """As `player.js` reads it."""
    return {
        "horizon": task.steps * task.hold,
        "scoredFrom": steady_step(task) * task.hold,
        "view": plan_view(task).tolist(),
        "roles": {role: label for role, label in ROLES.items() if any(role in clips for _, clips in shown)},
        "places": (task.target @ plan_view(task)[:2].T).round(3).tolist(),
        "turn": TURN,
        "tilt": TILT,
        "core": CORE,
        "track": task.track if task.track and not task.slides[:, 1:].any() else None,
        "edges": task.ends.T.tolist(),
        "bodies": [
            {"radii": np.resize(body.coil.radius, body.coil.axes).tolist(), "hull": body.hull} for body in task.bodies
        ],
        "policies": [
            {"name": public(name), "clips": {role: _clip(task, *shot) for role, shot in clips.items()}}
            for name, clips in shown
        ],
    }
