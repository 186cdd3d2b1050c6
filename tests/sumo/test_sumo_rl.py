"""The manual's example with sumo-rl runs as it is printed."""

import re
import shlex
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.support.cases import ROOT


@pytest.mark.skipif(not find_spec("sumo_rl"), reason="sumo-rl comes with the extra `dev`")
def test_closed_loop_beats_the_shipped_program_in_sumo_rl(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "sumo-rl.md").read_text()
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    for line in blocks["sh"].splitlines():
        assert cli(*shlex.split(line)[1:]).status == 0
    # The example has to set the environment before anything imports traci.
    done = subprocess.run([sys.executable, "-c", blocks["python"]], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    standing = dict(re.findall(r"^(\w+): ([\d.]+) vehicles stand", done.stdout, re.MULTILINE))
    assert float(standing["closed_loop"]) < 0.7 * float(standing["shipped"])
