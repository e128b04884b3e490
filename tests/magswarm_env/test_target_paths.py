"""Moving targets keep clear of each other at every time, held against a dense sampling of their paths."""

import json

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import pdist

from leaderboards import evaluate, load_result
from leaderboards.results.audit import check_task
from magswarm_env import get_task
from magswarm_env.tasks import Range
from magswarm_env.tasks.targets import clearance

NEAR = get_task("TrackNear")


def is_accepted(task, **changes):
    try:
        task.replace(**changes)
    except ValueError as error:
        if "overlap at the target" not in str(error) and "off the track" not in str(error):
            raise
        return False
    return True


def glider_path(times, moves):
    return {"kind": "waypoints", "times": list(times), "offsets": [[[0, 0, 0], [move, 0, 0]] for move in moves]}


@pytest.mark.parametrize("moment", range(5, 56, 10))
def test_one_waypoint_inside_a_body_is_refused_wherever_it_comes(moment):
    times = np.arange(1, 61)
    assert not is_accepted(NEAR, target_motion=glider_path(times, -0.041 * (times == moment)))
    assert is_accepted(NEAR, target_motion=glider_path(times, -0.039 * (times == moment)))


def test_a_dip_that_lasts_less_than_a_hold_is_refused():
    assert not is_accepted(NEAR, target_motion=glider_path([10, 10.01, 10.02], [0, -0.05, 0]))


def test_a_spline_that_overshoots_the_track_between_two_waypoints_is_refused():
    end = NEAR.track[1] - 0.2
    with pytest.raises(ValueError, match="body 1 is off the track"):
        NEAR.replace(target_motion=glider_path([1, 50], [0.5 * end, 0.9 * end]))


def test_what_comes_after_the_horizon_does_not_count():
    assert is_accepted(NEAR, target_motion=glider_path([200], [-0.1]))


@pytest.mark.parametrize("most_pairs", [200_000, 6], ids=["all pairs", "by search"])
def test_the_verdict_on_drawn_paths_is_that_of_a_dense_sampling(most_pairs, monkeypatch):
    monkeypatch.setattr(clearance, "_MOST_PAIRS", most_pairs)
    task = get_task("Swap")
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(40):
        times = np.sort(rng.uniform(1, 399, 3))
        offsets = rng.normal(0, 0.02, (3, 4, 3))
        spline = CubicSpline([0, *times], [np.zeros((4, 3)), *offsets], bc_type="clamped")
        nearest = min(pdist(task.target + moved).min() for moved in spline(np.linspace(0, times[-1], 500)))
        path = {"kind": "waypoints", "times": times.tolist(), "offsets": offsets.tolist()}
        verdicts.append(is_accepted(task, target_motion=path))
        assert verdicts[-1] == (nearest >= 0.12)
    assert 5 < sum(verdicts) < 35


@pytest.mark.parametrize("bodies", [4, 900])
def test_targets_that_coast_into_each_other_are_refused(bodies):
    task = get_task("Swarm", bodies=bodies)
    times = np.linspace(0, task.horizon, 3000)
    places = task.resolved_target_motion.at(get_task("Swarm", bodies=4).target_origin, times).position
    nearest = min(pdist(each).min() for each in places)
    for keep_out, sound in ((0.4999 * nearest, True), (0.501 * nearest, False)):
        # Without the starts' spread, which would be refused first.
        own = [body.replace(keep_out=keep_out, start_spread=0.0) for body in task.bodies]
        assert is_accepted(task, bodies=own) == sound


def test_the_largest_coil_that_can_be_drawn_must_have_room():
    path = glider_path([30], [-0.035])
    assert is_accepted(NEAR, target_motion=path)
    assert not is_accepted(
        NEAR, target_motion=path, randomised=[Range(key="bodies.1.coil.radius", min=0.07, max=0.085)]
    )


def test_a_result_on_such_a_task_still_opens_and_fails_its_check(tmp_path):
    path = evaluate(NEAR.replace(horizon=3.0), "zero").save(tmp_path)
    fields = json.loads(path.read_text())
    fields["task"]["target_motion"] = glider_path([1, 1.01, 1.02], [0, -0.05, 0])
    path.write_text(json.dumps(fields))
    finding = check_task(load_result(path))
    assert finding.verdict == "FAILED"
    assert "overlap at the target" in finding.text


def test_an_option_takes_the_place_of_its_range():
    ranges = [Range(key="noise", min=0.9, max=1.1), Range(key="mismatch", min=0.5, max=1.5)]
    task = get_task(NEAR.replace(randomised=ranges), noise=3)
    assert task.noise == 3
    assert task.randomised == (ranges[1],)
