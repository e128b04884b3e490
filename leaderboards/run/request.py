"""A chunk as it is sent to another process, with the plug-ins that must be run there before it can be read."""

import json
from pathlib import Path
from typing import Self

from baselines import POLICIES
from leaderboards.entries.sources import Source, quoted
from leaderboards.metrics import METRICS
from leaderboards.results.identity import PluginUse
from leaderboards.run.chunks import Chunk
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
    chunk: Without its task.
    task: That, as JSON.
    needs: What the chunk looks up by name.
    folder: The working folder, `quoted`.
    """

    chunk: Chunk
    task: str | None
    plugins: tuple[Plugin, ...]
    needs: tuple[str, ...]
    folder: str = "."

    @classmethod
    def of(cls, chunk: Chunk) -> Self:
        """With the plug-ins that this process has loaded, and any other module that has registered what it needs."""
        needs = tuple(_needs(chunk.source, chunk.task))
        modules = (plugin for plugin in map(origin_of, needs) if plugin and plugin.digest)
        return cls(
            chunk=chunk.replace(task=None),
            task=chunk.task.model_dump_json() if chunk.task else None,
            plugins=tuple(dict.fromkeys([*loaded_plugins(), *modules])),
            needs=needs,
        )

    def at(self, folder: Path) -> Self:
        return self.replace(folder=quoted(folder))

    def received(self) -> Chunk:
        """Run the plug-ins, and read the chunk."""
        for plugin in self.plugins:
            run_plugin(plugin)
        for lacking in sorted(set(self.needs) - _known()):
            raise InputError(
                f"the {lacking} was added in a way that no other process can repeat: register it in a file and give "
                "that to --plugin, or stay in one process with --jobs 1 --timeout 0"
            )
        return self.chunk.model_copy(update={"task": self.task and Task.model_validate(json.loads(self.task))})
