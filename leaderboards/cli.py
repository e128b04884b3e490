"""The `magswarm` command. Each package owns its subcommands, and only the one asked for is imported."""

import argparse
import contextlib
import importlib
import io
import sys
from collections.abc import Sequence

import typer

# name: (where it is, what it does)
_COMMANDS = {
    "list": ("leaderboards.commands.listing:list_command", "Show the tasks and the baselines."),
    "run": ("leaderboards.commands.run:run_command", "Run one episode, and plot its error, bound and currents."),
    "bench": ("leaderboards.commands.bench:bench_command", "Score policies, and print the certified leaderboard."),
    "robustness": ("leaderboards.commands.bench:robustness_command", "Find the stress at which policies fail."),
    "compare": ("leaderboards.commands.compare:compare_command", "Tell whether one policy is better than another."),
    "falsify": ("leaderboards.commands.falsify:falsify_command", "Search for the episode that hurts a policy most."),
    "scale": ("leaderboards.commands.scale:scale_command", "Tell how large a lattice a body's law holds."),
    "tune": ("leaderboards.commands.tune:tune_command", "Search policies' gains, each with the same budget."),
    "verify": ("leaderboards.commands.verify:verify_command", "Check results, and replay them."),
    "board": ("leaderboards.commands.board:board_command", "Write the leaderboards as pages and as tables."),
    "train coil-model": ("baselines.commands:coil_model_command", "Train and certify a coil model."),
    "train noda": ("baselines.commands:noda_command", "Train NODA's allocation network."),
    "train ppo": ("baselines.agent_commands:ppo_command", "Train a PPO agent on a task."),
    "train recurrent-ppo": ("baselines.agent_commands:recurrent_ppo_command", "Train a PPO agent with an LSTM."),
    "train sac": ("baselines.agent_commands:sac_command", "Train a SAC agent on a task."),
    "train mappo": ("baselines.agent_commands:mappo_command", "Train a lattice's bodies, with a central critic."),
    "train ippo": ("baselines.agent_commands:ippo_command", "Train a lattice's bodies, each with its own critic."),
    "train distilled": ("baselines.agent_commands:distilled_command", "Teach a small network to fly as best does."),
    "record": ("leaderboards.commands.record:record_command", "Record a policy's episodes as a Minari data set."),
    "design gains": ("baselines.commands:gains_command", "Find the fastest gains within a power budget."),
    "design coil": ("hardware_env.commands.coil:coil_command", "Size a winding, and report its margin over the slope."),
    "rig serve": ("hardware_env.commands.serve:serve_command", "Serve a virtual rig on ports, until Ctrl-C."),
    "rig check": ("hardware_env.commands.check:check_command", "Try a new rig at low current, and name what is wrong."),
    "rig ruler": ("hardware_env.commands.ruler:ruler_command", "Record a range sensor at distances set by a ruler."),
    "calibrate": ("hardware_env.commands.calibrate:calibrate_command", "Fit a task file to a rig, or to a log of one."),
    "gap": ("leaderboards.commands.gap:gap_command", "Compare a policy in the simulator and on a rig."),
}
_GROUPS = {
    "train": "Train an agent or a network.",
    "design": "Design gains or a coil.",
    "rig": "Check or measure a rig, or serve a virtual one.",
}
_PLUGIN_HELP = "Every command takes --plugin FILE.py|MODULE, which adds kinds, baselines and metrics. Repeatable."


def _load_plugins(arguments: list[str]) -> list[str]:
    """Return the other arguments. Plug-ins come first, since those may name what they add."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--plugin", action="append", default=[])
    known, others = parser.parse_known_args(arguments)
    if others and "--help" not in others:
        from magswarm_env.base.plugins import load_installed, load_plugin

        with contextlib.redirect_stdout(sys.stderr):  # what they print must not spoil --json
            load_installed()
            for name in known.plugin:
                load_plugin(name)
    return others or ["--help"]


def _app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(help="A control benchmark for magnetically actuated satellite swarms.")(lambda: None)
    groups = {name: typer.Typer(rich_markup_mode=None) for name in _GROUPS}
    for name, group in groups.items():
        app.add_typer(group, name=name, help=_GROUPS[name])
    for name, (place, summary) in _COMMANDS.items():
        words, (module, _, attribute) = name.split(), place.partition(":")
        wanted = arguments[: len(words)] == words
        command = getattr(importlib.import_module(module), attribute) if wanted else lambda: None
        groups.get(words[0], app).command(words[-1], help=summary, short_help=summary, epilog=_PLUGIN_HELP)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2, after one line that names the cause, for bad input."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows, or an ASCII locale, has no ∞ or α
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments == ["--version"]:
        print("magswarm", importlib.import_module("magswarm_env").__version__)
        return 0
    try:
        arguments = _load_plugins(arguments)
        return int(_app(arguments)(arguments, prog_name="magswarm", standalone_mode=False) or 0)
    except argparse.ArgumentError:
        message = "--plugin takes FILE.py or MODULE"
    except typer.TyperException as error:
        message = error.format_message()
    except (ValueError, OSError) as error:
        from magswarm_env.base.checks import InputError, ValidationError, one_line

        if not isinstance(error, InputError | ValidationError | OSError):
            raise
        message = one_line(error) if isinstance(error, ValidationError) else str(error)
    print("magswarm: error:", *message.split(), file=sys.stderr)
    return 2
