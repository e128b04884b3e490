"""Put back whatever a policy has remembered, so that no episode depends on an earlier one.

The state is restored in place. A copy of the policy would miss what a function keeps in its closure or its module,
and could not be made at all of one that holds a lock or a device.
"""

import contextlib
import dis
import functools
import sys
from collections import deque
from collections.abc import Callable, Iterator, MutableMapping
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from magswarm_env.base.user_code import is_library

_MOST_OBJECTS = 200_000
_MOST_ARRAY_BYTES = 16 * 2**20  # a larger array is taken for weights, which do not change
_ATOMS = (str, bytes, int, float, complex, type(None), np.generic)
_ABSENT = object()

# Objects of these packages are never entered. Threads, files, envs and rigs live a life of their own. A generator of
# random numbers must run on, or all episodes would share one draw and their errors would not be independent.
_LEFT_ALONE = frozenset(
    {*sys.stdlib_module_names, "numpy", "numba", "gymnasium", "magswarm_env", "hardware_env", "serial"}
    | {"stable_baselines3", "sb3_contrib", "matplotlib", "rich", "tqdm", "_pytest"}
) - {"__main__"}


def is_users(module_name: str) -> bool:
    """Whether a module is no library's. A notebook's has no file."""
    if module_name.partition(".")[0] in sys.stdlib_module_names - {"__main__"}:
        return False
    return module_name == "__main__" or not is_library(getattr(sys.modules.get(module_name), "__file__", None) or "")


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname.endswith("_GLOBAL"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


def _own_names(namespace: Any) -> list[str]:
    """Of a class or a module, less Python's own entries."""
    return [name for name in vars(namespace) if not name.startswith("__") or callable(vars(namespace)[name])]


class SavedState:
    """The state of all that `policy` can reach, as it is now.

    Args:
        enters_code: Whether to enter the functions, classes and globals of the module of this name.
        enters_libraries: Whether to enter objects of libraries' classes, such as a filter. Containers, arrays and
            torch's tensors and modules are always entered.
    """

    def __init__(self, policy: object, enters_code: Callable[[str], bool], enters_libraries: bool) -> None:
        self._enters_code = functools.cache(enters_code)
        self._enters_libraries = enters_libraries
        self._undo: list[Callable[[], object]] = []
        seen: dict[int, object] = {}  # it holds the objects, so that no id is used twice
        waiting = deque([policy])
        while waiting and len(seen) < _MOST_OBJECTS:
            if not isinstance(item := waiting.popleft(), _ATOMS) and id(item) not in seen:
                seen[id(item)] = item
                # An odd object may refuse to be looked into. If its state matters, the identity check shows that.
                with contextlib.suppress(Exception):
                    waiting.extend(self._save(item))

    def restore(self) -> None:
        for undo in self._undo:
            undo()

    def _save(self, item: Any) -> Iterator[object]:
        """Note how to restore `item`, and yield what it holds."""
        if isinstance(item, dict):
            yield from self._save_contents(item, dict(item), item.update).values()
        elif isinstance(item, list | deque | bytearray):
            yield from self._save_contents(item, list(item), item.extend)
        elif isinstance(item, set):
            yield from self._save_contents(item, set(item), item.update)
        elif isinstance(item, tuple | frozenset):
            yield from item
        elif isinstance(item, np.ndarray):
            if item.flags.writeable and item.nbytes <= _MOST_ARRAY_BYTES and not isinstance(item, np.memmap):
                self._undo.append(functools.partial(np.copyto, item, item.copy()))
        elif (torch := sys.modules.get("torch")) and isinstance(item, torch.Tensor):
            self._save_tensor(item)
        elif isinstance(item, MethodType):
            yield from (item.__self__, item.__func__)
        elif isinstance(item, functools.partial):
            yield from (item.func, item.args, item.keywords)
        elif isinstance(item, staticmethod | classmethod):
            yield item.__func__
        elif isinstance(item, FunctionType):
            yield from self._save_function(item) if self._enters_code(item.__globals__.get("__name__", "")) else ()
        elif isinstance(item, CellType):
            yield from self._save_attributes(item, ["cell_contents"])
        elif isinstance(item, type | ModuleType):
            yield from self._save_namespace(item)
        if not isinstance(item, type | ModuleType | FunctionType) and self._enters_object(item):
            yield from self._save_object(item)

    def _enters_object(self, item: object) -> bool:
        module = str(type(item).__module__)
        if isinstance(item, SimpleNamespace) or module.startswith(
            ("torch.nn", "baselines.inner", "leaderboards.entries")
        ):
            return True
        if module.partition(".")[0] in _LEFT_ALONE and not self._enters_code(module):
            return False
        return self._enters_libraries or is_users(module)

    def _save_contents(self, container: Any, saved: Any, fill: Callable[[Any], object]) -> Any:
        def undo() -> None:
            # Only if it has changed, so that another thread never finds a table empty.
            now, then = (list(each.values() if isinstance(each, dict) else each) for each in (container, saved))
            same_keys = not isinstance(saved, dict) or list(container) == list(saved)
            if not (same_keys and len(now) == len(then) and all(a is b for a, b in zip(now, then, strict=True))):
                container.clear()
                fill(saved)

        self._undo.append(undo)
        return saved

    def _save_tensor(self, tensor: Any) -> None:
        fixed = tensor.requires_grad or tensor.is_inference() or tensor.is_sparse or not tensor.is_contiguous()
        if not fixed and tensor.nbytes <= _MOST_ARRAY_BYTES:
            self._undo.append(functools.partial(tensor.copy_, tensor.clone()))

    def _save_attributes(self, owner: object, names: list[str]) -> Iterator[object]:
        """Of slots and cells, which may be empty."""
        for name in names:
            try:
                value = getattr(owner, name)
            except (AttributeError, ValueError):
                self._undo.append(functools.partial(_delete, owner, name))
            else:
                self._undo.append(functools.partial(object.__setattr__, owner, name, value))
                yield value

    def _save_object(self, item: object) -> Iterator[object]:
        if isinstance(attributes := getattr(item, "__dict__", None), dict):
            yield attributes
        classes = [each for each in type(item).__mro__ if "__slots__" in vars(each)]
        slots = [
            name for each in classes for name, slot in vars(each).items() if isinstance(slot, MemberDescriptorType)
        ]
        yield from self._save_attributes(item, slots)
        yield from type(item).__mro__

    def _save_function(self, function: FunctionType) -> Iterator[object]:
        names = function.__globals__
        saved = {name: names.get(name, _ABSENT) for name in _global_names(function.__code__)}
        self._undo.append(functools.partial(_put_back, names, saved))
        yield from (*saved.values(), vars(function), function.__defaults__, function.__kwdefaults__)
        yield from function.__closure__ or ()

    def _save_namespace(self, namespace: type | ModuleType) -> Iterator[object]:
        if not self._enters_code(str(namespace.__module__ if isinstance(namespace, type) else namespace.__name__)):
            return
        saved = {name: vars(namespace)[name] for name in _own_names(namespace)}

        def undo() -> None:
            for name in {*saved, *_own_names(namespace)}:
                now = vars(namespace).get(name, _ABSENT)
                if name in saved and now is not saved[name]:
                    setattr(namespace, name, saved[name])
                elif name not in saved and not isinstance(now, ModuleType):  # an import will not bind it again
                    delattr(namespace, name)

        self._undo.append(undo)
        yield from saved.values()


def _delete(owner: object, name: str) -> None:
    try:
        getattr(owner, name)
    except (AttributeError, ValueError):
        return
    object.__delattr__(owner, name)


def _put_back(names: MutableMapping[str, Any], saved: dict[str, Any]) -> None:
    for name, value in saved.items():
        if value is not _ABSENT:
            names[name] = value
        else:
            names.pop(name, None)
