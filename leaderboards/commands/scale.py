"""`magswarm scale`."""

import contextlib
import json
import math
import sys
from typing import TYPE_CHECKING, Annotated

from typer import Option

from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from leaderboards.entries.sources import Source
from leaderboards.results.episode import finite
from leaderboards.results.wording import printable, score_figure, task_label
from magswarm_env import Task
from magswarm_env.base.checks import InputError, whole_number
from magswarm_env.tasks.setup import MOST_BODIES

if TYPE_CHECKING:
    from leaderboards.bounds.lattice import Forecast, Modes

_SIZES = (16, 100, 400, 1024, 10_000)
_LOST = 10.0  # tolerances, far beyond which a linear model says only that the lattice is lost


def _modes(source: Source, task: Task) -> "Modes":
    from baselines.rl.adapters import as_pushing
    from leaderboards.bounds.body_law import body_law
    from leaderboards.bounds.lattice import Modes
    from leaderboards.entries.built import BuiltPolicy
    from leaderboards.entries.calls import PolicyFault, guarded
    from leaderboards.entries.entry import Entry

    with contextlib.redirect_stdout(sys.stderr), (entry := Entry(source, None)).active():
        if not (law := as_pushing(BuiltPolicy(entry, task).policy, task)):
            raise InputError(f'{source.name} has no law for an edge: give a PerBody with actions="edge-wrench"')
        try:
            with guarded(source.timeout):
                return Modes(body_law(law, task), task)
        except PolicyFault as fault:
            raise InputError(f"{source.name} could not be probed: {fault}") from None


def _line(forecast: "Forecast", period: float) -> str:
    orbits = 1 / abs(forecast.decay * period) if forecast.decay else math.inf
    course = f"{'falls' if forecast.decay > 0 else 'GROWS'} by e in {orbits:.3g} orbits" if forecast.decay else "stays"
    score = score_figure(forecast.score) if forecast.score < _LOST else "lost"
    return f"{forecast.bodies:>6,}  {score:>13}  λ = {forecast.eigenvalue:g} {course}"


def scale_command(
    policy: Annotated[str, Option(metavar="NAME", help=options.POLICY_HELP)],
    bodies: Annotated[list[int] | None, Option(help="A square number. Repeatable. Default: 16 to 10,000.")] = None,
    option: options.TaskOptions = None,
    as_json: Annotated[bool, Option("--json", help="Print only a JSON object.")] = False,
    timeout: options.Timeout = TIMEOUT,
) -> None:
    task = options.one_task("Swarm", [policy], option)
    if len(task.bodies) != 25:
        raise InputError("give the sizes with --bodies")
    for count in bodies or ():
        if math.isqrt(whole_number("bodies", count, 4, MOST_BODIES)) ** 2 != count:
            raise InputError(f"the lattice must be square, and {count:,} is no square number")
    (source,) = options.sources([policy], timeout, False, None, None, None).values()
    from leaderboards.bounds.lattice import MOST_SIDE

    modes = _modes(source, task)
    side = modes.largest_side()
    forecasts = [modes.forecast(math.isqrt(count)) for count in bodies or _SIZES]
    if as_json:
        sizes = [each._asdict() | {"score": finite(each.score)} for each in forecasts]
        found = {"policy": source.name, "largest": side**2 * (side > 1), "searched": MOST_SIDE**2, "sizes": sizes}
        print(json.dumps(found, indent=1))
        return
    assert task.orbit is not None
    held = f"up to {side**2:,} bodies" + ", and no larger one was tried" * (side == MOST_SIDE)
    print(printable(f"{source.name} on {task_label(task)}, as a linear loop with coils that never saturate"))
    print(f"Every mode decays in a lattice of {held}." if side > 1 else "Even with four bodies, a mode does not decay.")
    print("bodies  typical score  slowest mode", *(_line(each, task.orbit.period) for each in forecasts), sep="\n")
