"""What each of the paper's ideas buys on a lattice: `python -m benchmarks.paper_parts [TASK]`.

It takes `distributed` and swaps in one of the paper's parts at a time, and then all of them. Each law first gets the
same search: six settings on the same unscored seeds. The rows are then scored on seeds 0 to 58.
"""

import itertools
import statistics
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from baselines.allocation.barrier import solve_pairs
from baselines.allocation.noda import shipped_noda
from baselines.coil_model.protocol import coil_model
from baselines.control.laws.local import consensus_law
from baselines.control.neighbourhood.body import LatticeBody
from baselines.control.neighbourhood.grouping import Grouping
from baselines.control.neighbourhood.pairs import PairGrouping
from baselines.control.neighbourhood.paper import DriftLaw, pair_tracking
from baselines.control.neighbourhood.springs import EdgeLaw, Springs
from baselines.control.tuning import EDGE_OBSERVER, SpringGains
from baselines.policies.distributed import grouping_for
from baselines.policies.edgewise import per_body
from baselines.seeds import FIRST_VALIDATION_SEED
from benchmarks.flights import call_times, episodes_of, worst_score
from leaderboards.results.episode import scores
from magswarm_env import Task, get_task
from magswarm_env.base.statistics import LEAST_EPISODES

_SEARCHED = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + 6)
_TIMED_HOLDS = 60


def _policy(task: Task, law: EdgeLaw, grouping: Grouping, observer: float) -> Any:
    return per_body(task, LatticeBody(task, law, grouping, observer))


def _tuned(task: Task, law: Callable[[float], EdgeLaw], gains: Sequence[float]) -> tuple[EdgeLaw, float]:
    """The law and the filters' bandwidth whose episodes last longest, and then have the least mean score."""
    grouping = grouping_for(task, coil_model("exact"))

    def cost(setting: tuple[float, float]) -> tuple[float, float]:
        episodes = episodes_of(task, _policy(task, law(setting[0]), grouping, setting[1]), _SEARCHED)
        return -sum(each.steps for each in episodes), scores(task, episodes).mean()

    gain, observer = min(itertools.product(gains, (EDGE_OBSERVER, 1.4 * EDGE_OBSERVER)), key=cost)
    print(f"of {gains}, the best gain is {gain}, with a bandwidth of {observer:.2f}", file=sys.stderr)
    return law(gain), observer


def main(task: Task) -> None:
    exact, learned = coil_model("exact"), coil_model("learned")
    springs = _tuned(task, lambda spring: Springs(task, SpringGains(spring)), (0.05, 0.07, 0.1))
    designed = _tuned(task, lambda rate: pair_tracking(task, rate, learned), (0.55, 0.7, 0.85))
    drift = _tuned(task, lambda scale: DriftLaw(consensus_law(task, gain_scale=scale)), (1.0, 8.0, 40.0))
    stars = grouping_for(task, exact)
    rows = {
        "`distributed`": (springs, stars),
        "with the learned coil model": (springs, grouping_for(task, learned)),
        "with pairs, at their least power": (springs, PairGrouping(task, solve_pairs, exact)),
        "with pairs and NODA": (springs, PairGrouping(task, shipped_noda(), exact)),
        "with the gain program": (designed, stars),
        "with the drift law": (drift, stars),
        "with the model, pairs, NODA and the gain program": (designed, PairGrouping(task, shipped_noda(), learned)),
    }
    print("| controller | score | energy of a body | time of a call |")
    for name, ((law, observer), grouping) in rows.items():
        policy = _policy(task, law, grouping, observer)
        episodes = episodes_of(task, policy, range(LEAST_EPISODES))
        call = statistics.median(call_times(task, policy, _TIMED_HOLDS))
        joules = np.mean([each.energy for each in episodes]) / len(task.bodies)
        print(f"| {name} | {worst_score(task, episodes)} | {joules:.0f} J | {call * 1e3:.1f} ms |", flush=True)


if __name__ == "__main__":
    main(get_task(sys.argv[1] if sys.argv[1:] else "Array36"))
