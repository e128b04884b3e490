"""`magswarm train coil-model`, `magswarm train noda` and `magswarm design gains`."""

import contextlib
import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Option

from magswarm_env.base.checks import InputError, positive_number, whole_number
from magswarm_env.base.files import sole_writer
from magswarm_env.base.progress import progress_bars
from magswarm_env.tasks import get_task

_RADIUS = 0.075  # [m]
_Seed = Annotated[int, Option(help="Of the data and the first weights.")]
_Steps = Annotated[int, Option(help="Of the optimiser.")]
_Out = Annotated[Path, Option(metavar="FILE", help="The safetensors file to write.")]
_Force = Annotated[bool, Option("--force", help="Replace the file if it exists.")]
_Model = Annotated[Path | None, Option(metavar="FILE", help="From `train coil-model`. Default: the shipped one.")]


def require_modules(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(f"training needs {module}: in the repository, run pip install '.[learn]'")


@contextlib.contextmanager
def _training_into(out: Path, seed: int, steps: int, force: bool) -> Iterator[None]:
    """Raise now what would otherwise stop the command after minutes of work, and keep other runs from `out`."""
    whole_number("seed", seed, 0, 2**32)
    whole_number("steps", steps, 100, 10**7)
    require_modules("torch")
    if out.is_dir():
        raise InputError(f"{out} is a folder")
    with sole_writer(out):
        if out.exists() and not force:
            raise InputError(f"{out} exists: give another --out, or --force")
        yield


def coil_model_command(
    radius: Annotated[float, Option(help="Mean radius of the windings, in m. Only ratios matter.")] = _RADIUS,
    thickness: Annotated[float, Option(help="Outer less inner radius, in m.")] = 0.0,
    height: Annotated[float, Option(help="Length along the axis, in m.")] = 0.0,
    other_radius: Annotated[float | None, Option(help="If the second body's differs, in m.")] = None,
    task: Annotated[str | None, Option(metavar="ID", help="Take the coils of this task or task file instead.")] = None,
    coil: Annotated[str | None, Option(help="That task's option: air or iron.")] = None,
    seed: _Seed = 0,
    steps: _Steps = 100_000,
    nodes: Annotated[int, Option(help="Of the certificate's grid, at least: more is tighter and slower.")] = 60_000_000,
    out: _Out = Path("coil-model.safetensors"),
    force: _Force = False,
) -> None:
    from baselines.coil_model.certificate import combined
    from baselines.coil_model.learned import FORMAT, MOST_NETWORKS
    from baselines.coil_model.pose import pairing
    from baselines.coil_model.protocol import coil_pairs
    from baselines.network import save_networks
    from magswarm_env.physics import Coil

    if task is None:
        if coil is not None:
            raise InputError("--coil is an option of a task: give --task too")
        radii = radius, radius if other_radius is None else other_radius
        pairs = [tuple(Coil(radius=each, thickness=thickness, height=height) for each in radii)]
    elif (radius, thickness, height, other_radius) != (_RADIUS, 0, 0, None):
        raise InputError("a task has its own coils: give either --task or the windings' sizes")
    else:
        chosen = get_task(task) if coil is None else get_task(task, coil=coil)
        pairs = [either for pair in coil_pairs(chosen) for either in (pair, pair[::-1])]
    shapes = list(dict.fromkeys(shape for pair in pairs for shape in pairing(*pair).shapes))
    if len(shapes) > MOST_NETWORKS:
        raise InputError(f"these coils need {len(shapes)} networks, and a coil model holds up to {MOST_NETWORKS}")
    whole_number("nodes", nodes, 1000, 10**10)
    with _training_into(out, seed, steps, force), progress_bars() as bars:
        from baselines.coil_model.training import train_parts

        training = partial(bars.advance, bars.add_task("training", total=len(shapes)))
        certifying = partial(bars.advance, bars.add_task("certifying", total=len(shapes)))
        parts = train_parts(shapes, seed, steps, nodes, training, certifying)
        save_networks(out, FORMAT, parts)
    print(f"{combined([part.notes.certificate for part in parts])}\nweights: {out}")


def noda_command(
    coil_model: _Model = None,
    axes: Annotated[int, Option(help="Windings in a coil: 2 or 3.")] = 3,
    seed: _Seed = 0,
    steps: _Steps = 40_000,
    out: _Out = Path("noda.safetensors"),
    force: _Force = False,
) -> None:
    from baselines.allocation.noda import FORMAT, NodaNotes
    from baselines.coil_model import LearnedCoupling

    model = LearnedCoupling.load(coil_model) if coil_model else LearnedCoupling.load()
    if len(model._parts) > 1:
        raise InputError("NODA trains on coils whose windings are alike, and this coil model holds several shapes")
    whole_number("axes", axes, 2, 3)
    with _training_into(out, seed, steps, force), progress_bars() as bars:
        from baselines.allocation.training import train_noda_network

        progress = partial(bars.advance, bars.add_task("training", total=1))
        network = train_noda_network(model, 2 if axes == 2 else 3, seed, steps, progress)
        network.save(out, FORMAT, NodaNotes(seed=seed, steps=steps, axes=axes))
    print(f"weights: {out}")


def gains_command(
    task: Annotated[str, Option(metavar="ID", help="The task.")],
    power: Annotated[float | None, Option(metavar="W", help="The budget. Default: half of full power.")] = None,
    coil_model: _Model = None,
) -> None:
    from baselines.coil_model import LearnedCoupling
    from baselines.control.gains import design_gains

    budget = None if power is None else positive_number("power", power)
    gains = design_gains(task, budget, LearnedCoupling.load(coil_model) if coil_model else "learned")
    limited = "the budget" if gains.contraction_rate < 0.999 * gains.rate_limit else "the hold and the sensors"
    print(f"contraction rate: {gains.contraction_rate:.4g} /s, set by {limited} (at most {gains.rate_limit:.4g} /s)")
    print(f"costliest design state: {gains.design_power:.4g} W of {gains.power:.4g} W")
    table = Table(box=None)
    for heading in ("K, in SI", *gains.coordinates):
        table.add_column(Text(heading), justify="right" if table.columns else "left")
    for name, row in zip(gains.coordinates, gains.matrix.round(9) + 0.0, strict=True):
        table.add_row(Text(name), *(f"{value:.4g}" for value in row))
    Console().print(table)
