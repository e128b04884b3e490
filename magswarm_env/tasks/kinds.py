"""Parts of a task that come in kinds. One is stored as its own fields and a `kind`, its name in a table of classes."""

import json
import re
from typing import Any

from pydantic import GetCoreSchemaHandler, SerializationInfo, ValidationInfo
from pydantic_core import core_schema

from magswarm_env.base.checks import Frozen, InputError, choose
from magswarm_env.base.plugins import load_installed, note_addition

# The context in which a record's task is validated. It loads no plug-in, and does not follow a moving target's path.
STORED = {"stored": True}


class MissingKind(Frozen):
    """Stands in a record's task for a part whose plug-in is not loaded. `stored` has its fields as JSON."""

    kind: str
    stored: str


class Kinds:
    """Annotates a field that holds any class of `table`, each a subclass of `base`. The table may grow."""

    def __init__(self, noun: str, base: type[Frozen], table: dict[str, Any]) -> None:
        self.noun = noun
        self.base = base
        self.table = table

    def add(self, kind: type[Frozen]) -> None:
        """Under its attribute `kind`, or else its name in snake case."""
        name = vars(kind).get("kind") or re.sub(r"(?<=[a-z\d])(?=[A-Z])", "_", kind.__name__).lower()
        if "kind" in kind.model_fields or not (isinstance(name, str) and re.fullmatch(r"[\w-]{1,60}", name)):
            raise InputError(f'{kind.__name__}: write its name as kind: ClassVar[str] = "a_name", or leave it out')
        if unwritten := sorted(kind.__abstractmethods__):
            raise InputError(f"{kind.__name__} lacks the method {unwritten[0]}, which every {self.noun} has")
        note_addition(f"{self.noun} {name}", kind, name in self.table)
        self.table[name] = kind

    def name(self, part: object) -> str:
        """The kind of `part`. A subclass must be registered too, or it would be read back as its parent."""
        if isinstance(part, MissingKind):
            return part.kind
        for name, kind in self.table.items():
            if type(part) is kind:
                return name
        raise InputError(
            f"{type(part).__name__} is not among the kinds of {self.noun}: {', '.join(self.table)}; "
            "add it with magswarm_env.register_kind"
        )

    def _read(self, value: object, info: ValidationInfo) -> Frozen:
        if isinstance(value, Frozen):
            self.name(value)
            return value
        if not isinstance(value, dict) or not isinstance(name := value.get("kind"), str):
            raise InputError(f"a {self.noun} is a table with a `kind`, one of {', '.join(self.table)}")
        fields = {key: item for key, item in value.items() if key != "kind"}
        if name not in self.table and info.context == STORED:
            return MissingKind(kind=name, stored=json.dumps(fields))
        if name not in self.table:
            load_installed()
        try:
            kind: type[Frozen] = self.table[choose(f"kind of {self.noun}", name, self.table)]
        except InputError as error:
            raise InputError(f"{error}; if it is a plug-in's, give --plugin") from None
        return kind.model_validate(fields)

    def _write(self, part: Frozen, info: SerializationInfo) -> dict[str, Any]:
        if isinstance(part, MissingKind):
            return {"kind": part.kind} | json.loads(part.stored)
        fields = part.model_dump(
            mode=info.mode, exclude_defaults=info.exclude_defaults, exclude_unset=info.exclude_unset
        )
        return {"kind": self.name(part)} | fields

    def __get_pydantic_core_schema__(self, source: type, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        write = core_schema.plain_serializer_function_ser_schema(self._write, info_arg=True)
        return core_schema.with_info_after_validator_function(self._read, core_schema.any_schema(), serialization=write)
