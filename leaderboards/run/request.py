"""A piece as it is sent to another process, with the plug-ins that must be run there before it can be read."""

import json
from pathlib import Path
from typing import Self

from baselines import POLICIES
from leaderboards.entries.sources import Source, quoted
from leaderboards.metrics import METRICS
from leaderboards.results.identity import PluginUse
from leaderboards.run.pieces import Piece
from magswarm_env import Task
from magswarm_env.base.checks import Frozen, InputError
from magswarm_env.base.plugins import Plugin, loaded_plugins, origin_of, run_plugin
from magswarm_env.tasks.task import KINDS


def _needs(source: Source, task: Task | None) -> list[str]:
    """All that is looked up by name in running a policy on a task, such as "metric energy"."""
    baseline = [f"baseline {source.variant.name}"] if source.form == "plugin" and source.variant else []
    return [*(task.kind_names if task else ()), *baseline, *(f"metric {metric.name}" for metric in METRICS)]


def _known() -> set[str]:
    kinds = {f"{each.noun} {name}" for each in KINDS for name in each.table}
    return kinds | {f"baseline {name}" for name in POLICIES} | {f"metric {metric.name}" for metric in METRICS}


def plugins_used(source: Source, task: Task) -> tuple[PluginUse, ...]:
    """For a record of that policy on that task."""
    gives: dict[Plugin, dict[str, None]] = {}
    for addition in _needs(source, task):
        if plugin := origin_of(addition):
            gives.setdefault(plugin, {})[addition] = None
    return tuple(PluginUse(name=each.name, digest=each.digest, gives=tuple(own)) for each, own in gives.items())


class Request(Frozen):
    """Attributes:
    piece: Without its task.
    task: That, as JSON.
    needs: What the piece looks up by name.
    folder: The working folder, `quoted`.
    """

    piece: Piece
    task: str | None
    plugins: tuple[Plugin, ...]
    needs: tuple[str, ...]
    folder: str = "."

    @classmethod
    def of(cls, piece: Piece) -> Self:
        """With the plug-ins that this process has loaded, and any other module that has registered what it needs."""
        needs = tuple(_needs(piece.source, piece.task))
        modules = (plugin for plugin in map(origin_of, needs) if plugin and plugin.digest)
        return cls(
            piece=piece.replace(task=None),
            task=piece.task.model_dump_json() if piece.task else None,
            plugins=tuple(dict.fromkeys([*loaded_plugins(), *modules])),
            needs=needs,
        )

    def at(self, folder: Path) -> Self:
        return self.replace(folder=quoted(folder))

    def received(self) -> Piece:
        """Run the plug-ins, and read the piece."""
        for plugin in self.plugins:
            run_plugin(plugin)
        for lacking in sorted(set(self.needs) - _known()):
            raise InputError(
                f"the {lacking} was added in a way that no other process can repeat: register it in a file and give "
                "that to --plugin, or stay in one process with --jobs 1 --timeout 0"
            )
        return self.piece.model_copy(update={"task": self.task and Task.model_validate(json.loads(self.task))})
