"""The manual's examples run, and what it names exists. Blocks marked `bash` need outside files."""

import re
import shlex
from pathlib import Path
from pkgutil import resolve_name

import pytest

from tests.support.cases import ROOT

BLOCK = re.compile(r"(?:^`([\w./]+)`\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "name", ["your-own-corridor", "commands", "python", "closed-loop", "repeating-plans"]
)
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


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_the_method_page_names_real_functions():
    text = (ROOT / "docs" / "method.md").read_text()
    names = re.findall(
        r"`((?:model|signals|loading|phasetime|search|bounds|methods)\.[\w.]+)`", text
    )
    assert len(names) > 15
    for name in names:
        assert resolve_name(f"hpcsignal.{name}")
