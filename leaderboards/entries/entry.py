"""A policy that has been loaded, and can be built for any task."""

import contextlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from baselines.policies.baseline import check_ranges, is_whole
from baselines.policies.catalogue import find
from leaderboards.entries.calls import PolicyFault, guarded
from leaderboards.entries.reads import Reads
from leaderboards.entries.sources import Source
from leaderboards.entries.weights import named_weights
from magswarm_env import Task
from magswarm_env.base.checks import InputError, choose, whole_number
from magswarm_env.base.user_code import is_library, readable
from magswarm_env.base.user_modules import UserModules

DECLARING_GAINS = "give the class or function that makes it the attribute tuning = {'rate': (0.1, 0.2, 0.4)}"


def _takes_task(maker: Callable[..., Any]) -> bool:
    try:
        return next(iter(inspect.signature(maker).parameters), None) == "task"
    except ValueError:  # a built-in has no signature
        return False


class Entry:
    """The policy of `source`, or the object `given`. Making one runs its file, within its time limit.

    Its code may be run only while it is `active`.
    """

    def __init__(self, source: Source, given: object = None) -> None:
        self.source = source
        self._given = given
        self._modules = UserModules("policy", source.text) if source.form == "code" else None
        self._reads = Reads(self._modules.folders if self._modules else ())
        with self.active():
            self.load()

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Give it its own modules, and note the files that it reads."""
        with contextlib.ExitStack() as stack:
            if self._modules:
                stack.enter_context(self._modules.active())
                stack.enter_context(self._reads.listening())
            yield

    def owns(self, module_name: str) -> bool:
        """Whether a module is this policy's alone."""
        return self._modules is not None and self._modules.owns(module_name)

    def data_files(self) -> dict[Path, str]:
        """Its weights, and what else but code it has read so far from its own folders. Each has its name from there."""
        if (modules := self._modules) is None:
            return {}
        weights = named_weights(modules.files, modules.imports, modules.folders)
        paths = self._reads.unwritten(weights | self._reads.files()) - set(modules.files)
        return {path: readable(Path(os.path.relpath(path, modules.folders[0])).as_posix()) for path in sorted(paths)}

    def libraries(self) -> dict[str, str]:
        """The version of each library that its code imports, or that its class is from."""
        names = {kind.__module__.partition(".")[0] for kind in type(self._found).__mro__}
        names |= self._modules.imports if self._modules else set()
        if self.source.form == "zip" or names & {"stable_baselines3", "sb3_contrib"}:
            names |= {"stable_baselines3", "torch"}
        names |= {"onnx": {"onnxruntime"}, "torch": {"torch"}}.get(self.source.form, set())
        loaded = {name: vars(sys.modules[name]) for name in sorted(names) if sys.modules.get(name)}
        installed = {name: fields for name, fields in loaded.items() if is_library(fields.get("__file__") or "")}
        return {name: str(fields["__version__"]) for name, fields in installed.items() if "__version__" in fields}

    def load(self) -> None:
        """Run its file from the start. Raises `InputError` if that fails, or is no longer the file that was named."""
        source = self.source
        if source.current_digest() != source.digest:
            raise InputError(f"the files of {source.name} changed during the run: start it again")
        try:
            with guarded(source.timeout):
                self._found = self._find()
        except PolicyFault as fault:
            told = isinstance(fault.__cause__, InputError)
            raise InputError(fault.__cause__ if told else f"cannot load {source.name}: {fault}") from None
        if not (callable(self._found) or hasattr(self._found, "predict")):
            kind = type(self._found).__name__
            raise InputError(f"{source.name} is a {kind}: a policy has predict() or is a function")
        self._gains = {gain: self._checked_gain(gain, value) for gain, value in source.gains}

    def tuning(self) -> dict[str, tuple[int | float, ...]]:
        """The gains that it declares, as in `Baseline.tuning`."""
        if variant := self.source.variant:
            ranges = find(variant.name).tuning
        else:
            is_maker = inspect.isclass(self._found) or (callable(self._found) and _takes_task(self._found))
            ranges = getattr(self._found, "tuning", {}) if is_maker else {}
            check_ranges(self.source.text, ranges)
        return {gain: tuple(np.asarray(values).tolist()) for gain, values in ranges.items()}

    def _checked_gain(self, gain: str, value: float) -> float:
        name = readable(self.source.text)
        if not (ranges := self.tuning()):
            raise InputError(f"{name} has no gains to set: {DECLARING_GAINS}")
        whole = is_whole(ranges[choose(f"gain of {name}:", gain, ranges)])
        return whole_number(gain, value, 0) if whole else float(value)

    def _find(self) -> Any:
        source = self.source
        if self._modules:
            return self._modules.load()
        if source.form == "agent":
            from baselines.rl.agent import agent_for, read_agent

            actor, notes = read_agent(source.text)
            return lambda task: agent_for(task, actor, notes)
        if source.form == "zip":
            from leaderboards.entries.sb3_files import load_model

            return load_model(source.text, source.trust_pickle)
        if source.form in ("onnx", "torch"):
            from leaderboards.entries.exported import load_exported

            return load_exported(source)
        if variant := source.variant:
            return variant.make
        return self._given

    def build(self, task: Task, **options: Any) -> Any:
        """A class, or a function whose first parameter is called `task`, makes policies; anything else is one.

        `options` are for a baseline.
        """
        found = self._found
        if hasattr(found, "predict") and not inspect.isclass(found):
            return found
        if _takes_task(found):
            return found(task, **self._gains, **options)
        return found(**self._gains) if inspect.isclass(found) else found
