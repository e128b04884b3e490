"""A policy by name, as it travels to another process or machine. Nothing here runs it."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import quote_from_bytes, unquote_to_bytes

from baselines.policies import oracle
from baselines.policies.catalogue import is_shipped
from baselines.policies.variant import Variant
from leaderboards.entries.training import PADDINGS, Training
from magswarm_env.base.checks import Frozen, InputError, choose
from magswarm_env.base.plugins import origin_of
from magswarm_env.base.user_code import path_bytes, readable
from magswarm_env.base.user_modules import UserModules

MOST_BYTES = 256 * 2**20
Form = Literal["baseline", "plugin", "code", "agent", "zip", "onnx", "torch", "object"]
WEIGHTS: dict[str, Form] = {
    ".safetensors": "agent",
    ".zip": "zip",
    ".onnx": "onnx",
    **dict.fromkeys((".pt", ".pth", ".pt2", ".cleanrl_model"), "torch"),
}


def quoted(path: str | os.PathLike[str]) -> str:
    """A path in ASCII, which any process can store and read back, whatever its locale."""
    return quote_from_bytes(path_bytes(os.fspath(path)))


def unquoted(text: str) -> str:
    """The reverse of `quoted`."""
    return os.fsdecode(unquote_to_bytes(text))


def external_weights(path: str) -> Path:
    """Where an ONNX file may keep them."""
    return Path(f"{path}.data")


def digest(contents: Iterable[bytes]) -> str | None:
    """SHA-256 of some files' own, so that renaming one changes nothing. None for no files."""
    own = sorted(hashlib.sha256(content).digest() for content in contents)
    return hashlib.sha256(b"".join(own)).hexdigest() if own else None


def _origin(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def training_from(actions: str | None, vec_normalize: str | os.PathLike[str] | None, padding: str | None) -> Training:
    """From the flags of those names, checked."""
    raw = str(vec_normalize).lower() == "none" and vec_normalize is not None
    statistics = None if raw or vec_normalize is None else quoted(vec_normalize)
    training = Training().replace(
        actions=actions,
        statistics_file=statistics,
        raw_observations=raw,
        frame_padding=None if padding is None else choose("frame padding", padding, PADDINGS),
    )
    training.level()
    return training


class Source(Frozen):
    """Where a policy comes from.

    Attributes:
        name: For its results.
        form: A shipped "baseline", one from a "plugin", a user's "code", an "agent" from `magswarm train`, a
            Stable-Baselines3 "zip", a file of "onnx" or of "torch", or an "object" that exists in this process alone.
        place: What the user wrote to name it, `quoted`.
        gains: Those that the user has set of their own code.
        origin: As in `Identity`.
        digest: Of its `files`, if it has any.
        timeout: For each call [s]. None for a baseline, and for a policy that is to stay in this process.
        trust_pickle: Whether the user allows its files to be unpickled.
        training: What the user says of how a network was trained.
    """

    name: str
    form: Form = "baseline"
    place: str = ""
    gains: tuple[tuple[str, int | float], ...] = ()
    origin: str | None = None
    digest: str | None = None
    timeout: float | None = None
    trust_pickle: bool = False
    training: Training = Training()

    @classmethod
    def named(cls, name: str, **settings: Any) -> Self:
        """From a baseline's name, "FILE.py:ATTR", "MODULE:ATTR" or a file of weights. `settings` are further fields.

        A policy with other gains, "NAME,GAIN=VALUE", has all of that as its name, so it is never the default's row.
        """
        form = WEIGHTS.get(Path(name).suffix.lower(), "code")
        if form == "code" and ":" not in name and not name.lower().endswith(".py"):
            return cls._of_baseline(Variant.parse(name), **settings)
        variant = Variant.split(name) if form == "code" and not name.lower().endswith(".py") else Variant(name, {})
        gains = tuple(sorted(variant.gains.items()))
        source = cls(name=readable(variant.text), form=form, place=quoted(variant.name), gains=gains, **settings)
        origin = _origin(quoted(Path(source.text).resolve()), *((gain, float(value)) for gain, value in gains))
        return source.replace(origin=origin, digest=source.current_digest())

    @classmethod
    def _of_baseline(cls, variant: Variant, **settings: Any) -> Self:
        source = cls(name=variant.text, place=variant.text, **settings)
        if is_shipped(variant.name):
            return source.replace(timeout=None)  # its first call may compile
        plugin = origin_of(f"baseline {variant.name}")
        assert plugin is not None
        return source.replace(form="plugin", origin=_origin(plugin.name, variant.text), digest=plugin.digest)

    def with_gains(self, gains: Mapping[str, float]) -> Self:
        """Of a policy that was named without any."""
        settings = {name: getattr(self, name) for name in ("timeout", "trust_pickle", "training")}
        return self.named(Variant(self.text, gains).text, **settings)

    @classmethod
    def of_object(cls, policy: object, **settings: Any) -> Self:
        """For a policy, or a maker of policies, that is given as itself."""
        name = getattr(policy, "__name__", type(policy).__name__)
        # Lambdas all have one name, so only their code tells them apart.
        code = getattr(policy, "__code__", None) if name == "<lambda>" else None
        body = code and (code.co_code, code.co_names, code.co_firstlineno)
        origin = _origin(quoted(Path.cwd()), getattr(policy, "__module__", None), name, body)
        return cls(name=readable(name), form="object", origin=origin, **settings)

    def called(self, name: str) -> Self:
        """Under a name of the user's choice, which then tells it from others that are written alike."""
        if self.form in ("baseline", "plugin") and is_shipped(name) and name != self.name:
            raise InputError(f"the baseline {self.name} cannot go by the name of another, {name}")
        origin = _origin(quoted(Path.cwd()), name) if self.form == "object" else self.origin
        return self.replace(name=readable(name), origin=origin)

    @property
    def text(self) -> str:
        """What the user wrote, as this process spells paths."""
        return unquoted(self.place)

    @property
    def variant(self) -> Variant | None:
        """Which baseline it is and with what gains, if it is one."""
        return Variant.parse(self.text) if self.form in ("baseline", "plugin") else None

    @property
    def is_oracle(self) -> bool:
        return self.variant is not None and self.variant.name == oracle.NAME

    def files(self) -> list[Path]:
        """A file of weights, or a policy's code with the modules beside it that it imports; and any statistics."""
        if self.form in ("baseline", "plugin", "object"):
            return []
        paths = UserModules("policy", self.text).files if self.form == "code" else [Path(self.text).resolve()]
        if self.form == "onnx":
            paths.append(external_weights(self.text).resolve())
        if self.training.statistics_file:
            paths.append(Path(unquoted(self.training.statistics_file)).resolve())
        paths = list(filter(Path.is_file, paths))  # loading it says what is missing
        if sum(path.stat().st_size for path in paths) > MOST_BYTES:
            raise InputError(
                f"{self.name}: its files are larger than the {MOST_BYTES // 2**20} MiB that a policy may be"
            )
        return paths

    def current_digest(self) -> str | None:
        """What `digest` would be if it were taken now."""
        return self.digest if self.form == "plugin" else digest(path.read_bytes() for path in self.files())
