import numpy as np
import pytest

import baselines
from baselines.coil_model import quantise
from leaderboards import evaluate, load_result
from leaderboards.bounds.forces import Forces, Surroundings
from leaderboards.bounds.items import ITEMS
from leaderboards.bounds.probe import response
from leaderboards.entries.built import BuiltPolicy
from leaderboards.results.bounds import Limit
from leaderboards.results.certificates import certificates
from leaderboards.results.files import PUBLISHED
from leaderboards.run.claims import Claims
from leaderboards.run.episodes import Keep, run_episodes
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, get_task
from magswarm_env.view import View


@pytest.mark.parametrize("name", ["Docking", "Triangle", "Formation6DoF"])
def test_the_mean_and_the_tones_are_the_simulators_acceleration(name):
    task = get_task(name, mismatch=0, fidelity="resolved")
    task = task.replace(sensors=task.sensors.replace(range_period=0.04), scenario=task.scenario.replace(slope=0.0))
    task = task.replace(hold=0.04, horizon=4.0)
    env, forces, parts = MagSwarmVectorEnv(task, 3), Forces(task), 200
    env.reset(seed=0)
    start = env.state
    env.step(np.random.default_rng(0).uniform(-0.3, 0.3, env.action_space.shape))
    scene = Surroundings(start.position, start.rotation, View(env).amplitudes)
    times, expected = np.linspace(0, task.hold, parts + 1)[1:-1], forces.mean(scene)[:, None]
    for frequencies, sizes in (forces.beats(scene), forces.rocking(scene, View(env).hidden["field"])):
        expected = expected + np.einsum("tf,lfia->ltia", np.exp(1j * np.outer(times, frequencies)), sizes).real
    path, edges = View(env).path(np.arange(3), parts).states, len(task.edges)
    linear, angular = ((path[key][:, 2:] - path[key][:, :-2]) * parts / (2 * task.hold) for key in ("velocity", "spin"))
    linear = linear[:, :, task.ends[1]] - linear[:, :, task.ends[0]]
    for found, wanted in ((linear, expected[:, :, :edges]), (angular, expected[:, :, edges:])):
        assert np.abs(found - wanted).max() <= 0.01 * np.abs(wanted).max()


def measures(name, model=None, **options):
    task = get_task("TrackNear", **options)
    policy = baselines.make(name, task, **({"coil_model": model} if model else {}))
    outcomes = run_episodes(task, policy, range(4), Keep(budget=True, items=True))
    found = dict(zip(ITEMS, np.max([each.items["position"] for each in outcomes], axis=0), strict=True))
    return found | {"departure": max(each.budgets["position"].plain.departure for each in outcomes)}


def test_each_item_goes_when_its_cause_does():
    every, dipole = measures("exact-model"), measures("dipole-inverse")
    assert every["departure"] <= every["ripple"] + every["sensing"] + every["rest"]
    assert every["rest"] < 0.5 * min(every["ripple"], every["sensing"])
    assert measures("exact-model", fidelity="averaged")["ripple"] == every["coil_model"] == 0
    assert measures("exact-model", noise=0)["sensing"] < 0.05 * every["sensing"]
    # The dipole model promises 1.76 times the force of the facing windings at 0.2 m.
    assert 0.1 * dipole["departure"] < dipole["coil_model"] < dipole["departure"]


def test_quantisation_and_flips_are_items_of_their_own():
    coarse, plain = quantise(bits=4, orders=2, protected=0), measures("learned-model")
    rounded, flipped = (measures("learned-model", each.model()) for each in (coarse, coarse.flip(range(3, 400, 4))))
    assert plain["quantisation"] == plain["bit_flips"] == rounded["bit_flips"] == 0
    assert 0 < rounded["coil_model"] < rounded["quantisation"] < flipped["bit_flips"]
    assert rounded["coil_model"] == pytest.approx(plain["coil_model"], rel=0.2)


class Declared:
    """A user's spring and damper on the facing windings, which claims rates `boast` times those that it has."""

    def __init__(self, task, boast=1.0, rate=0.4):
        self.layout, self.rate = ObservationLayout(task), rate
        self.rates = baselines.Rates(**dict.fromkeys(baselines.Rates.model_fields, boast * rate))

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = self.layout.decode(observation)
        wanted = self.rate**2 * seen.position_error[..., 0, 0] + 2 * self.rate * seen.velocity[..., 0, 0]
        pull, action = np.clip(wanted * 1.15 / 16.64e-3, -1, 1), np.zeros((*wanted.shape, 8))  # 16.64 mN at the peak
        action[..., 0], action[..., 4] = np.sqrt(np.abs(pull)), np.sqrt(np.abs(pull)) * np.sign(pull)
        return action, None


@pytest.fixture(scope="module")
def honest():
    return evaluate("TrackNear", Declared)


def test_declaring_rates_gets_a_users_controller_the_bound(honest):
    bound = honest.contraction.position
    assert bound.status != "refuted"
    assert bound.items.coil_model is None
    assert honest.predicted is None
    assert bound.response == pytest.approx(1, abs=0.01)
    assert bound.items.rest == pytest.approx(1e-3, rel=0.4)  # the slope, which it does not estimate
    assert not {e.seed for e in honest.episodes} & {e.seed for e in honest.contraction.calibration}


def test_a_controller_that_lies_about_its_rates_is_refuted(honest):
    result = evaluate("TrackNear", lambda task: Declared(task, boast=2.0))
    assert result.episodes == honest.episodes
    assert result.contraction.position.status == "refuted"
    assert result.summary()["contraction_bound"] is None
    assert "showed only 25" in list(certificates(result))[-1].detail


def test_a_function_is_probed_too_and_every_baseline_keeps_its_word():
    task = get_task("TrackNear")
    policy = Declared(task)
    assert response(BuiltPolicy.of(lambda seen: policy.predict(seen)[0], task), policy.rates)[
        "position"
    ] == pytest.approx(1, abs=0.01)
    for name in ("Docking", "TriangleNormalized", "Formation6DoF"):
        policy = baselines.make("dipole-inverse", name)
        assert min(response(BuiltPolicy.of(policy, get_task(name)), policy.rates).values()) > 0.95


def test_the_budget_is_checked_on_the_scored_episodes():
    calm, steep = (get_task("TrackNear", disturbance=scale, noise=0.1) for scale in (0.1, 2))
    claims = Claims(contraction=evaluate(calm, Declared).contraction)

    def tested(task, seeds):
        return claims.tested(task, run_episodes(task, Declared(task), seeds, Keep(budget=True))).contraction.position

    same = tested(calm, [each.seed for each in claims.contraction.calibration])
    assert same.status == "not tested"  # so few could not refute it
    assert same.broke_split == 0
    assert same.broke_budget == 0
    # Each of 600 others is the worst of 60 with a chance of one in 60.
    others = tested(calm, range(600))
    assert others.status != "refuted"
    assert 0 < others.broke_split < 60
    assert tested(steep, range(59)).status == "refuted"


@pytest.mark.parametrize(("known", "figures"), [(59, 1), (59, 3), (200, 3)])
def test_a_budget_covers_the_share_of_episodes_that_it_claims(known, figures):
    """The chance that uniform figures all keep their largest so far is the product of those."""
    shares = np.random.default_rng(0).uniform(size=(4000, known, figures)).max(axis=1).prod(axis=1)
    assert np.mean(shares >= Limit(known, figures).coverage) > 0.94
    assert Limit(known, figures).coverage > 0.89


def test_an_episode_over_the_bound_refutes_it_only_if_it_kept_the_budget(honest):
    bound = honest.contraction.position
    errors = [2 * bound.bound] * 4 + [0.0] * 996
    statuses = [bound.replace(broke_split=broken).tested(errors, 200).status for broken in (3, 4, 20, 100)]
    assert statuses == ["refuted", "held", "held", "refuted"]


def test_what_exceeds_the_bound_on_lean_formation_is_a_flat_battery():
    result = load_result(PUBLISHED / "challenge/LeanFormation-v0/noda-mmh.json")
    over = [each.seed for each in result.episodes if each.attitude_error > result.contraction.attitude.bound]
    env, policy, state = MagSwarmVectorEnv(result.task, len(over)), baselines.make("noda-mmh", result.task), None
    observation, _ = env.reset(seed=over)
    for _ in range(result.task.steps):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
    assert 0 < len(over) <= result.contraction.attitude.broke_split
    assert not env.state.charge.min(axis=1).any()


def test_the_split_bound_is_within_six_times_the_worst_episode_and_the_plain_one_is_kept():
    """`test_the_published_results_pass_and_one_replays` derives this row's bounds again."""
    result = load_result(PUBLISHED / "simulation/Docking-v0/noda-mmh.json")
    ratios = {(each.name, each.kind): each.ratio for each in certificates(result)}
    assert 1 < ratios["contraction", "position"] < 6 < ratios["plain", "position"]
    assert 1 < ratios["contraction", "attitude"] < 8 < ratios["plain", "attitude"]
