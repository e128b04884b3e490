"""Parts of a task that come in kinds. One is stored as its own fields and a `kind`, its name in a table of classes."""

from collections.abc import Mapping
from typing import Any

from pydantic import GetCoreSchemaHandler, SerializationInfo
from pydantic_core import core_schema

from magswarm_env.base.checks import Frozen, InputError, choose


class Kinds:
    """Annotates a field that holds any class of `table`. The table is read at each use, so it may grow."""

    def __init__(self, noun: str, table: Mapping[str, type[Frozen]]) -> None:
        self._noun = noun
        self._table = table

    def name(self, part: object) -> str:
        """The kind of `part`. A subclass needs a line of its own, or it would be read back as its parent."""
        for name, kind in self._table.items():
            if type(part) is kind:
                return name
        raise InputError(f"{type(part).__name__} is not among the kinds of {self._noun}: {', '.join(self._table)}")

    def _read(self, value: object) -> Frozen:
        if isinstance(value, Frozen):
            self.name(value)
            return value
        if not isinstance(value, dict) or "kind" not in value:
            raise InputError(f"a {self._noun} is a table with a `kind`, one of {', '.join(self._table)}")
        name = choose(f"kind of {self._noun}", value["kind"], self._table)
        return self._table[name].model_validate({key: item for key, item in value.items() if key != "kind"})

    def _write(self, part: Frozen, info: SerializationInfo) -> dict[str, Any]:
        fields = part.model_dump(
            mode=info.mode, exclude_defaults=info.exclude_defaults, exclude_unset=info.exclude_unset
        )
        return {"kind": self.name(part)} | fields

    def __get_pydantic_core_schema__(self, source: type, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        write = core_schema.plain_serializer_function_ser_schema(self._write, info_arg=True)
        return core_schema.no_info_after_validator_function(self._read, core_schema.any_schema(), serialization=write)
