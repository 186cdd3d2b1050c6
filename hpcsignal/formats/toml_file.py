"""Reading TOML, with the line of each key for error messages, and writing it."""

import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.formats.text import read_text


@dataclass(frozen=True)
class TomlFile:
    """A file's values, with its text for finding a key's line."""

    path: Path
    text: str
    values: dict[str, Any]

    def line_of(self, key: str) -> int | None:
        found = re.search(rf"^[ \t\[\"']*{re.escape(key)}[\"' \t]*[=.\]]", self.text, re.MULTILINE)
        return self.text.count("\n", 0, found.start()) + 1 if found else None


def read_toml(path: Path) -> TomlFile:
    text = read_text(path)
    try:
        return TomlFile(path, text, tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path}: not valid TOML: {error}. Write lines such as key = 12 or key = "text".'
        ) from None


def toml_text(values: Mapping[str, Any]) -> str:
    """Write a line for each value but None."""
    return "".join(
        f"{key} = {_text(value)}\n" for key, value in values.items() if value is not None
    )


def _text(value: Any) -> str:
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        pairs = (
            f"{_text(str(key))} = {_text(one)}" for key, one in value.items() if one is not None
        )
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_text, value)) + "]"
    plain = str(value.absolute()) if isinstance(value, Path) else value
    if isinstance(plain, float):
        return repr(float(plain))
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")
