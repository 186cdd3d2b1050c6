"""The base of each method's record of parameters."""

from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The options that only some methods take. A method takes just the fields of its own record.

    Users give all options in one flat `Options`, which fills the record and so has it checked.
    """

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, options: Any) -> Self:
        return cls(**{name: getattr(options, name) for name in cls.names()})
