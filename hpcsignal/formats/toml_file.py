"""Reading TOML, with the line of each key for error messages."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.formats.text import read_text


@dataclass(frozen=True)
class TomlFile:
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
