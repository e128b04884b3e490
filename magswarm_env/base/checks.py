"""Input checks that every package shares, so that bad input reads the same everywhere."""

import difflib
import numbers
import operator
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

Array = NDArray[Any]
_Item = TypeVar("_Item")
# A tuple whose first bad item ends the reading, since each complaint takes far more memory than its item.
Many = Annotated[tuple[_Item, ...], Field(fail_fast=True)]

_LONGEST_QUOTE = 200  # characters of the input that a message repeats
_MOST_CHOICES = 100  # that a message lists


class InputError(ValueError):
    """The caller's input is wrong. The message is one line that names the cause."""


class Frozen(BaseModel):
    """Immutable, validated data: no unknown field, no NaN, no infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """What was pickled before a field existed gets that field's default."""
        stored = state["__dict__"]
        fields = type(self).model_fields.items()
        ordered = {
            name: stored[name] if name in stored else field.get_default(call_default_factory=True)
            for name, field in fields
        }
        super().__setstate__(state | {"__dict__": ordered | stored})

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        fields = type(self).model_fields
        for name, value in changes.items():
            kind = fields[choose(f"field of {type(self).__name__}:", name, fields)].annotation
            if get_origin(kind) is Literal and isinstance(get_args(kind)[0], str):
                choose(name, value, get_args(kind))
        try:
            return type(self)(**(dict(self) | changes)) if changes else self
        except ValidationError as error:
            raise InputError(one_line(error)) from None


def one_line(error: ValidationError) -> str:
    """The first complaint of a validation error, with the key that it is about."""
    complaints = error.errors(include_url=False, include_context=False)
    first = complaints[0]
    if branch := _unmeant_branch(complaints):
        first = next((each for each in complaints if each["loc"][: len(branch)] != branch), first)
    key = ".".join(str(part)[:_LONGEST_QUOTE] for part in first["loc"] if not _is_branch_name(part))
    message = first["msg"].removeprefix("Value error, ")
    if isinstance(first["input"], str | int | float | None):
        message += f", got {brief(first['input'])}"
    return f"{key}: {message}" if key else message


def _is_branch_name(part: int | str) -> bool:
    """Whether a part of an error's location names a branch of a union, and not a key."""
    return str(part).startswith(("constrained-", "function-after[", "tuple["))


def _unmeant_branch(complaints: list[ErrorDetails]) -> tuple[int | str, ...]:
    """Where one value or a list of them may stand, and a list was given: the location of the branch for one value."""
    location = complaints[0]["loc"]
    depth = next((i + 1 for i, part in enumerate(location) if _is_branch_name(part)), 0)
    branch = location[:depth]
    own = (each for each in complaints if each["loc"][:depth] == branch)
    got_list = any(each["type"] == "float_type" and isinstance(each["input"], list | tuple) for each in own)
    return branch if got_list else ()


def brief(value: object) -> str:
    """`repr(value)` for a message, cut short if it is long."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def choose(kind: str, name: object, choices: Collection[str]) -> str:
    """Return `name` if it is among `choices`; otherwise raise, suggesting the nearest."""
    if isinstance(name, str) and name in choices:
        return name
    known = list(choices)[:_MOST_CHOICES]
    more = ", ..." * (len(known) < len(choices))
    folded = {choice.casefold(): choice for choice in known}
    text = name[:_LONGEST_QUOTE] if isinstance(name, str) else brief(name)
    nearest = difflib.get_close_matches(text.casefold(), folded, n=1, cutoff=0.5)
    hint = f": did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"unknown {kind} {brief(name)}{hint} (choose from {', '.join(known)}{more})")


def whole_number(name: str, value: Any, least: int, most: float = float("inf"), text: bool = False) -> int:
    """`value` as an int within the limits. With `text`, digits from a command line count too."""
    if text and isinstance(value, str) and value.strip().isdecimal() and len(value) < 30:
        value = int(value)
    try:
        if not isinstance(value, bool) and least <= operator.index(value) <= most:
            return operator.index(value)
    except TypeError:
        pass
    limits = f"from {least:,} up" if most == float("inf") else f"from {least:,} to {most:,}"
    raise InputError(f"{name} must be a whole number {limits}, got {brief(value)}")


def positive_number(name: str, value: Any, or_zero: bool = False) -> float:
    """`value` as a finite float above zero, or with `or_zero` not below it."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (_is_positive(value) or (or_zero and value == 0))):
        raise InputError(f"{name} must be {'zero or ' * or_zero}a number above zero, got {brief(value)}")
    return float(value)


def _is_positive(value: numbers.Real) -> bool:
    try:
        return 0 < float(value) < float("inf")
    except OverflowError:
        return False


def flat_batch(**arrays: tuple[Array, int]) -> tuple[Any, ...]:
    """Broadcast arrays, each given with the count of its own last axes: the batch shape, then each as (N, ...)."""
    shapes = {array.shape[:-own] for array, own in arrays.values()}
    if len(shapes) == 1:
        return shapes.pop(), *[array.reshape(-1, *array.shape[-own:]) for array, own in arrays.values()]
    try:
        batch = np.broadcast_shapes(*shapes)
    except ValueError:
        given = ", ".join(f"{name} {array.shape}" for name, (array, _) in arrays.items())
        raise InputError(f"the batch axes of {given} do not broadcast") from None
    return flat_batch(**{k: (np.broadcast_to(a, batch + a.shape[-own:]).copy(), own) for k, (a, own) in arrays.items()})


def finite_array(name: str, value: ArrayLike, shape: tuple[Any, ...]) -> Array:
    """`value` as finite float64 of `shape`, in which a leading `...` admits any batch axes."""
    array = real_array(name, value, shape)
    if False in np.isfinite(array).tobytes():  # quicker than `all` on a small array
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name} must be finite, got {array[index]} at index {list(index)}")
    return array


def real_array(name: str, value: ArrayLike, shape: tuple[Any, ...]) -> Array:
    """As `finite_array`, but NaN and infinity pass. The result is a copy in C order."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must be real numbers, got {type(value).__name__} of {array.dtype}")
    if array.shape != shape:
        require_shape(name, array.shape, shape)
    return array.astype(np.float64, order="C")


def require_shape(name: str, found: tuple[int, ...], shape: tuple[Any, ...]) -> None:
    """Raise unless `found` is that `shape`, in which a leading `...` admits any batch axes."""
    if found != shape and not (shape[:1] == (...,) and found[1 - len(shape) :] == shape[1:]):
        raise InputError(f"{name} must have shape {str(shape).replace('Ellipsis', '...')}, got {found}")
