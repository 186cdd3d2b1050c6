"""The manual's examples run, and what it names exists. Blocks marked `bash` need outside files."""

import argparse
import re
import shlex
from pathlib import Path
from pkgutil import resolve_name

import pytest

from hpcsignal.cli import run
from tests.support.cases import ROOT

BLOCK = re.compile(r"(?:^`([\w./]+)`\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


QUICK = "your-own-corridor", "commands", "python", "counts"
LONG = (
    "closed-loop",
    "repeating-plans",
    "reports",
    "studies",
    "own-methods",
    "learning",
    "traces",
    "long-runs",
)


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.long) for n in LONG)])
def test_a_pages_examples_run(name, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("inputs").symlink_to(ROOT / "inputs")
    blocks = BLOCK.findall((ROOT / "docs" / f"{name}.md").read_text())
    assert blocks
    for path, language, text in blocks:
        if path:
            Path(path).parent.mkdir(exist_ok=True)
            Path(path).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for line in text.splitlines():
                done = cli(*shlex.split(line)[1:], report=True)
                assert done.status == 0, done.err


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def test_the_map_of_the_code_names_real_files():
    text = (ROOT / "docs" / "architecture.md").read_text()
    paths = re.findall(r"`(\w+/[\w/.]*)`", text)
    assert len(paths) > 40
    places = ROOT, ROOT / "hpcsignal", *(ROOT / "hpcsignal").iterdir()
    assert [path for path in paths if not any((place / path).exists() for place in places)] == []


def test_the_manual_has_every_flag_of_run():
    text, parser = "".join(page.read_text() for page in PAGES), argparse.ArgumentParser()
    run.configure(parser)
    flags = [action.option_strings for action in parser._actions if action.option_strings]
    assert [names for names in flags if not any(f"`{name}" in text for name in names)] == []


def test_the_method_page_names_real_functions():
    text = (ROOT / "docs" / "method.md").read_text()
    names = re.findall(
        r"`((?:model|signals|dnl|compile|phasetime|search|lagrangian|evaluation|methods)\.[\w.]+)`",
        text,
    )
    assert len(names) > 15
    for name in names:
        assert resolve_name(f"hpcsignal.{name}")
