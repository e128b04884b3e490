"""The containers of `info`, which let libraries that take only numbers get past the text in `info["reason"]`.

Each class answers to how one library reads an info; docs/clients.md lists them. With `numeric_info=True` there is no
text, and none of them is used.
"""

import copy
from collections import OrderedDict
from collections.abc import ItemsView
from typing import Any

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.rules import REASONS


class _StoredPlain:
    """For a subclass of dict: a deep copy keeps the class, but a pickle needs nothing of ours."""

    def __deepcopy__(self: Any, memo: dict[int, Any]) -> Any:
        return type(self)(copy.deepcopy(dict(self), memo))

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Info(_StoredPlain, OrderedDict[str, Any]):
    """A single env's info.

    Minari demands the same keys on every step of a plain dict. Of a subclass of OrderedDict it stores the keys that
    the reset gave, which are all but `reason`.
    """

    __repr__ = dict.__repr__


class LastInfo(Info):
    """A single env's info at an ending, with the `reason` that its `ending` stands for.

    Gymnasium's array conversions garble a text, and then build the same class anew, which puts it right.
    """

    def __init__(self, *args: Any, **entries: Any) -> None:
        super().__init__(*args, **entries)
        if "ending" in self:
            self["reason"] = REASONS[int(self["ending"])]


class LastAgentInfo(_StoredPlain, dict[str, Any]):
    """An agent's info at an ending. `items()` leaves `reason` out, since TorchRL makes a tensor of each item."""

    def items(self) -> ItemsView[str, Any]:  # type: ignore[override]
        return {key: value for key, value in super().items() if key != "reason"}.items()


class LaneObjects(np.ndarray):
    """An object array of reasons or of final observations, with None for the lanes that go on.

    Array libraries take it through DLPack as numbers: each reason's `ending`, and zeros for None.
    """

    def __dlpack__(self, **options: Any) -> Any:
        if self.dtype != object:
            return super().__dlpack__(**options)
        entries = [REASONS.index(entry) if isinstance(entry, str) else entry for entry in self]
        blank = np.zeros_like(next((entry for entry in entries if entry is not None), 0))
        return np.array([blank if entry is None else entry for entry in entries]).__dlpack__(**options)

    def __array_wrap__(self, array: Array, context: object = None, return_scalar: bool = False) -> Any:
        """What is computed from it, such as a comparison, is a plain array."""
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()


_TEXTS = np.array([reason or None for reason in REASONS], dtype=object).view(LaneObjects)


def lane_reasons(ending: Array) -> Array:
    """`info["reason"]` of a vector env, from its (lanes,) `ending`."""
    return _TEXTS[ending]


def final_observations(observation: Array, ended: Array) -> Array:
    """`info["final_obs"]` in Gymnasium's form, from (lanes, entries) observations and (lanes,) booleans."""
    final = np.full(len(ended), None, object)
    for lane in np.flatnonzero(ended):
        final[lane] = observation[lane].copy()
    return final.view(LaneObjects)


def with_masks(values: dict[str, Any], present: Array) -> dict[str, Any]:
    """A vector env's info, in which `present` (lanes,) says of each of `values` which lanes have it."""
    return values | {f"_{key}": present.copy() for key in values}


def lane_infos(info: dict[str, Any], lanes: Array) -> list[dict[str, Any]]:
    """A vector env's info as a dict for each of `lanes`, with Python's own numbers.

    Unlike Gymnasium's `DictInfoToList` it goes by columns, which training needs for its speed. A value that is not one
    for each lane goes to all of them.
    """
    infos: list[dict[str, Any]] = [{} for _ in range(len(lanes))]
    for key, value in info.items():
        if isinstance(key, str) and key.startswith("_") and key[1:] in info:
            continue
        if isinstance(value, dict):
            column = lane_infos(value, lanes)
        elif isinstance(value, np.ndarray) and value.ndim:
            column = value[lanes].tolist() if value.ndim == 1 else list(value[lanes])
        elif isinstance(value, list | tuple):
            column = [value[lane] for lane in lanes]
        else:
            column = [value] * len(lanes)
        mask = info.get(f"_{key}")
        present = range(len(lanes)) if mask is None else np.flatnonzero(np.asarray(mask)[lanes]).tolist()
        for index in present:
            infos[index][key] = column[index]
    return infos
