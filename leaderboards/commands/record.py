"""`magswarm record`. Heavy modules are imported once the input has been checked."""

import importlib.util
from typing import Annotated

from typer import Option

from baselines.seeds import first_training_seed
from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from magswarm_env.base.checks import InputError, whole_number
from magswarm_env.base.progress import progress_bars


def record_command(
    task: options.OneTask,
    policy: Annotated[str, Option(metavar="NAME", help=options.POLICY_HELP)],
    dataset: Annotated[str, Option(metavar="ID", help="Minari's id for it, such as magswarm/docking/kalman-v0.")],
    episodes: Annotated[int, Option(help="How many.")] = 100,
    seed: Annotated[int, Option(help="Of the first episode. By default no board scores them.")] = first_training_seed(
        0, 0
    ),
    option: options.TaskOptions = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    chosen = options.one_task(task, [policy], option)
    (source,) = options.sources([policy], timeout, trust_pickle, actions, vec_normalize, frame_padding).values()
    seeds = range(whole_number("seed", seed, 0, 2**62), seed + whole_number("episodes", episodes, 1, 100_000))
    if importlib.util.find_spec("minari") is None:
        raise InputError("recording needs Minari: run pip install 'minari[create,hdf5]'")
    from leaderboards.run.datasets import record_dataset

    with progress_bars() as bars:
        bar = bars.add_task("recording", total=len(seeds))
        made = record_dataset(dataset, source, chosen, seeds, lambda count: bars.advance(bar, count))
    print(f"{made.total_episodes:,} simulated episodes and {made.total_steps:,} steps, in {made.storage.data_path}")
    print(f"Load it: minari.load_dataset({dataset!r})")
