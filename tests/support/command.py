"""Running the command as a user does."""

import json
import subprocess
import sys
from pathlib import Path

MPIEXEC = str(Path(sys.executable).parent / "mpiexec")


def command(*arguments, ranks=1):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "hpcsignal", *map(str, arguments)]


def launch(*arguments, ranks=1, **settings):
    return subprocess.run(
        command(*arguments, ranks=ranks), capture_output=True, text=True, timeout=300, **settings
    )


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
