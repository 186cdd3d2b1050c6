import gzip
from types import SimpleNamespace

import pytest

from hpcsignal.cli import main
from tests.support.traces import MAP, TRACES, estimate_in


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The example, imported with ids that nothing else could hold."""
    work = tmp_path_factory.mktemp("example")
    header, *lines = gzip.decompress(TRACES.read_bytes()).decode().splitlines()
    (work / "phone-owner.csv").write_text("\n".join([header, *(f"phone-{one}" for one in lines)]))
    words = ["import", "traces", work / "phone-owner.csv", "--map", MAP, "--no-report"]
    assert main([*map(str, words), "--out", str(work / "street")]) == 0
    folder = work / "street"
    net = folder / "sumo" / "network.net.xml"
    return SimpleNamespace(folder=folder, estimate=estimate_in(folder), net=net)


@pytest.fixture
def traced(tmp_path, cli):
    """Import traces, by default the example's."""

    def run(*flags, files=(TRACES,), on=MAP, report=False):
        out = tmp_path / f"out{len([*tmp_path.iterdir()])}" / "street"
        flags += () if report else ("--no-report",)
        done = cli("import", "traces", *files, "--map", on, *flags, "--out", out)
        assert out.exists() == (done.status == 0), done.err
        done.folder, done.estimate = out, None if done.status else estimate_in(out)
        return done

    return run
