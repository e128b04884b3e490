"""The `magswarm` command. Each package owns its subcommands, and only the one asked for is imported."""

import importlib
import sys
from collections.abc import Sequence

import typer

# name: (where it is, what it does)
_COMMANDS = {
    "list": ("leaderboards._commands:list_command", "Show the tasks and the baselines."),
    "run": ("leaderboards._commands:run_command", "Run one episode, and plot its error, bound and currents."),
    "bench": ("leaderboards._commands:bench_command", "Score policies, and print the certified leaderboard."),
}


def _app(wanted: str) -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(help="A control benchmark for magnetically actuated satellite swarms.")(lambda: None)
    for name, (place, summary) in _COMMANDS.items():
        module, _, attribute = place.partition(":")
        command = getattr(importlib.import_module(module), attribute) if name == wanted else lambda: None
        app.command(name, help=summary, short_help=summary)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2, after one line that names the cause, for bad input."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        return int(_app(arguments[0])(arguments, prog_name="magswarm", standalone_mode=False) or 0)
    except typer.TyperException as error:
        message = error.format_message()
    except (ValueError, OSError) as error:
        from magswarm_env._checks import InputError

        if not isinstance(error, InputError | OSError):
            raise
        message = str(error)
    print("magswarm: error:", *message.split(), file=sys.stderr)
    return 2
