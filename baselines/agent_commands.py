"""`magswarm train` for agents: `ppo`, `sac`, `recurrent-ppo`, `mappo`, `ippo` and `distilled`."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.commands import require_modules
from magswarm_env import Task
from magswarm_env.base.checks import InputError, choose, whole_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.progress import progress_bars
from magswarm_env.tasks import task_id, task_with
from magswarm_env.tasks.file import read_text
from magswarm_env.tasks.toml import parse_toml

_MOST_CONFIG_BYTES = 2**20
_ONLY_LEVEL = {"mappo": "edge-wrench", "ippo": "edge-wrench", "distilled": "acceleration"}


def _given_settings(config: Path | None, assignments: list[str] | None, steps: int | None) -> dict[str, Any]:
    """A flag counts before the file."""
    text = read_text(config, _MOST_CONFIG_BYTES) if config else ""
    try:
        given = parse_toml(text)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    for text in assignments or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as learning_rate=1e-3; got {text!r}")
        given[name.strip()] = value.strip()
    return given if steps is None else given | {"steps": whole_number("steps", steps, 1, 10**11)}


def _level(algorithm: str, actions: str | None, task: Task) -> str:
    from baselines.rl.actions import LEVELS

    if algorithm in _ONLY_LEVEL:
        return choose(f"action level of {algorithm}:", actions or _ONLY_LEVEL[algorithm], [_ONLY_LEVEL[algorithm]])
    if actions == "acceleration" and algorithm != "ppo":
        raise InputError(f"only ppo is trained at the level acceleration: give {algorithm} another --actions")
    if actions is None and task.wheel_limits.any():
        print("Bodies with wheels are learned far more easily by: magswarm train ppo --actions acceleration")
    return choose("action level", actions or "wrench", (*LEVELS, "edge-wrench"))


def _agent_command(algorithm: str) -> Callable[..., None]:
    def command(
        task: Annotated[str, Option(metavar="ID", help="The task, or a task file.")],
        actions: Annotated[
            str | None, Option(help="wrench, the default; or acceleration, amplitude, residual or edge-wrench.")
        ] = None,
        seed: Annotated[int, Option(help="Of the first weights and the episodes.")] = 0,
        seeds: Annotated[int, Option(metavar="N", help="Runs, with the seeds from --seed up.")] = 1,
        jobs: Annotated[int, Option(metavar="N", help="Runs at a time.")] = 1,
        steps: Annotated[int | None, Option(help="Samples in all. With more, a finished run goes on.")] = None,
        assignments: Annotated[
            list[str] | None, Option("--set", metavar="KEY=VALUE", help="A hyperparameter. Repeatable.")
        ] = None,
        config: Annotated[Path | None, Option(metavar="FILE", help="Hyperparameters, as TOML.")] = None,
        device: Annotated[str, Option(help="Of torch, such as cuda. The env stays on the CPU.")] = "cpu",
        out: Annotated[
            Path | None,
            Option(metavar="DIR", help="Default: runs/ALGORITHM-TASK-ACTIONS-SEED. Several runs get DIR/SEED."),
        ] = None,
        option: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Of the task. Repeatable.")] = None,
    ) -> None:
        chosen = task_with(task, option)
        level = _level(algorithm, actions, chosen)
        numbers = range(whole_number("seed", seed, 0, 2**31), seed + whole_number("seeds", seeds, 1, 100))
        whole_number("jobs", jobs, 1, 256)
        if algorithm == "distilled" and device != "cpu":
            raise InputError("distilling is nearly all the teacher's work, which runs on the CPU: leave out --device")
        given = _given_settings(config, assignments, steps)
        require_modules("torch", "stable_baselines3", "tensorboardX", *["sb3_contrib"] * (algorithm == "recurrent-ppo"))
        from baselines.training.runs import Run, checked_device, train_all
        from baselines.training.settings import checked_settings

        changes, where = checked_settings(algorithm, level, chosen, given), checked_device(device)
        name = re.sub(r"[^\w.-]+", "_", task_id(chosen).rpartition("/")[2])
        stem = str(out / "*" if out else Path("runs") / f"{algorithm}-{name}-{level}-*")[:-1]
        folders = [writable_folder(out if out and seeds == 1 else Path(f"{stem}{number}")) for number in numbers]
        runs = [Run(algorithm, level, chosen, *own, changes, where) for own in zip(numbers, folders, strict=True)]
        try:
            with progress_bars() as bars:
                trained = train_all(runs, jobs, bars)
        except KeyboardInterrupt:
            print("Interrupted. The same command goes on from the last checkpoint.")
            raise
        for notes, folder in zip(trained, folders, strict=True):
            print(f"{notes.curve[-1].steps:,} steps in {notes.curve[-1].seconds:.0f} s. Curve: {folder / 'curve.png'}")
        words = ["magswarm", "bench", "--task", task, *(f"--option={each}" for each in option or ())]
        entry = ["--agents", f"{stem}*"] if seeds > 1 else ["--policy", str(folders[0] / "agent.safetensors")]
        print("Score it:", shlex.join([*words, *entry]))

    return command


ppo_command = _agent_command("ppo")
sac_command = _agent_command("sac")
recurrent_ppo_command = _agent_command("recurrent-ppo")
mappo_command = _agent_command("mappo")
ippo_command = _agent_command("ippo")
distilled_command = _agent_command("distilled")
