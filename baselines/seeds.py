"""The seeds of episodes that shape a baseline. The evaluator uses none of them, so no score comes from such an episode.

The published results score the seeds from 0 to 999, and bound them on those from 10⁹ on. The evaluator tries a policy
out on three seeds from 1.5·10⁹.
"""

FIRST_VALIDATION_SEED = 2 * 10**9  # of the episodes by which gains and checkpoints are chosen

_TRAINING_BLOCK = 3 * 10**9
_BETWEEN_RUNS = 10**10


def first_training_seed(run_seed: int, steps_done: int) -> int:
    """Of the first lane, when the run with `--seed run_seed` starts or resumes. The other lanes count up from it."""
    return _TRAINING_BLOCK + run_seed * _BETWEEN_RUNS + steps_done
