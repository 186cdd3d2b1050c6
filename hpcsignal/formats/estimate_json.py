"""estimate.json: what an import of traces found, beside the scenario that it made."""

import json
from pathlib import Path
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.formats.text import read_text

ESTIMATE = "estimate.json"
FORMAT = 1


def write_estimate(folder: Path, estimate: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, **estimate}, indent=1, allow_nan=False)
    with replacing(folder / ESTIMATE) as draft:
        draft.write_text(text + "\n", "utf-8")


def read_estimate(folder: Path) -> dict[str, Any]:
    path = folder / ESTIMATE
    try:
        estimate = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: it is damaged ({error}). Import the traces again.") from None
    if not isinstance(estimate, dict) or estimate.get("format") != FORMAT:
        raise InputError(
            f"{path}: this is not format {FORMAT}. A later release may have written it."
        )
    return estimate


def cautions_in(folder: Path) -> list[str]:
    """Return what every run of a scenario that came from traces has to say of it."""
    if not (folder / ESTIMATE).exists():
        return []
    try:
        cautions = read_estimate(folder).get("cautions")
    except InputError as error:
        return [str(error)]
    return [*map(str, cautions)] if isinstance(cautions, list) else []
