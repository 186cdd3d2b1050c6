"""Starting a running SUMO over, with more files."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

from hpcsignal.sumo.connection import option_of
from hpcsignal.sumo.tools import run_tool, seconds, sumo_home

# These options are for one start alone.
_NOT_AGAIN = ("configuration", "traci_server")


def is_at_its_begin(sumo: Any) -> bool:
    """Say whether SUMO has made no step, and has loaded no state with traffic in it."""
    simulation = sumo.simulation
    if simulation.getTime() > seconds(option_of(sumo, "begin", "0"), Path("begin")):
        return False
    kinds = ("vehicles", "persons")
    return not any(int(simulation.getParameter("", f"stats.{kind}.running")) for kind in kinds)


def load_again(sumo: Any, additional: Sequence[Path]) -> None:
    """Start a running SUMO over, with the options that it has but for its additional files."""
    values = {name: option_of(sumo, name, usual) for name, usual in _usual_options().items()}
    values["additional-files"] = ",".join(quote(str(path), safe="/:\\") for path in additional)
    changed = {name: value for name, value in values.items() if value != _usual_options()[name]}
    sumo.load([f"--{name}={value}" for name, value in changed.items() if value])


@cache
def _usual_options() -> dict[str, str]:
    said = run_tool("sumo", "--save-template", "stdout", folder=sumo_home())
    root = ElementTree.fromstring(said[said.index("<?xml") : said.rindex(">") + 1])
    sections = (section for section in root if section.tag not in _NOT_AGAIN)
    options = {option.tag: option.get("value", "") for section in sections for option in section}
    return options | {"xml-validation": ""}  # which `run_tool` has set
