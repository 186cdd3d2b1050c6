import shutil
from collections import Counter
from types import SimpleNamespace

import pytest

import hpcsignal
from hpcsignal.cli import main
from tests.support.cases import PEACHTREE

_QUICK_SEEDS = 3


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A seeded property test runs its first few cases in `make test`, and the rest as `long`."""
    counts = Counter()
    for item in items:
        if "seed" in getattr(getattr(item, "callspec", None), "params", {}):
            counts[item.function] += 1
            if counts[item.function] > _QUICK_SEEDS:
                item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def peachtree():
    return hpcsignal.read_scenario(PEACHTREE)


@pytest.fixture
def folder(tmp_path):
    """A copy of the Peachtree scenario, to edit."""
    return shutil.copytree(PEACHTREE, tmp_path / "peachtree")


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process, which is much quicker than starting one."""
    for verb in ("run", "study", "control"):
        monkeypatch.setattr(f"hpcsignal.cli.{verb}.catch_signals", lambda: None)

    def run(*arguments, report=False):
        if arguments[0] in ("run", "evaluate") and not report:
            arguments += ("--no-report",)
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def imported(tmp_path, cli):
    """Import the text of a UTDF file."""

    def run(text, *flags, counts="", encoding="utf-8"):
        out = tmp_path / f"out{len([*tmp_path.iterdir()])}"
        (tmp_path / "street.csv").write_bytes(text.encode(encoding))
        (tmp_path / "counts.csv").write_text(counts)
        flags += ("--counts", tmp_path / "counts.csv") * bool(counts)
        done = cli("import", "utdf", tmp_path / "street.csv", *flags, "--out", out)
        assert out.exists() == (done.status == 0)
        done.folder, done.scenario = out, None if done.status else hpcsignal.read_scenario(out)
        return done

    return run
