from types import SimpleNamespace

import pytest

from hpcsignal import read_result, read_scenario
from hpcsignal.sumo.tools import run_tool
from tests.support.command import contents
from tests.support.crossings import EDGES, NODES, USUAL
from tests.support.in_sumo import simulate


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    """Two crossings of one-way streets, C and E: without crosswalks, and with them."""
    folder = tmp_path_factory.mktemp("networks")
    nodes = (
        f'<node id="{name}" x="{x}" y="{y}" '
        f'type="{"traffic_light" if name in "CE" else "priority"}"/>'
        for name, (x, y) in NODES.items()
    )
    edges = (f'<edge id="{a}{b}" from="{a}" to="{b}" speed="13.89"/>' for a, b in EDGES)
    (folder / "n.xml").write_text(f"<nodes>{''.join(nodes)}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{''.join(edges)}</edges>")
    (folder / "x.xml").write_text(
        '<connections><crossing node="C" edges="WC"/><crossing node="C" edges="SC"/></connections>'
    )
    for name, flags in {"plain": (), "walk": ("--sidewalks.guess", "-x", "x.xml")}.items():
        run_tool(
            "netconvert",
            "-n",
            "n.xml",
            "-e",
            "e.xml",
            *flags,
            "-o",
            f"{name}.net.xml",
            folder=folder,
        )
    return folder


@pytest.fixture
def case(networks, tmp_path, cli):
    def imported(routes=USUAL, extra="", options="", net="plain", named="r.xml", flags=()):
        theirs, ours = tmp_path / "the user's 100%", tmp_path / "ours"
        theirs.mkdir()
        (theirs / "r.xml").write_text(f"<routes>{routes}</routes>")
        (theirs / "a.xml").write_text(f"<additional>{extra}</additional>")
        config = theirs / "c.sumocfg"
        config.write_text(
            f'<configuration><n v="{networks / net}.net.xml"/><routes value="{named}"/>'
            f'<additional-files value="a.xml"/>{options}</configuration>'
        )
        before = contents(theirs)
        done = cli("import", "sumo", config, *flags, "--out", ours)
        assert contents(theirs) == before
        done.scenario = None if done.status else read_scenario(ours)
        done.sumo = lambda *more, **named: simulate(config, tmp_path / "work", *more, **named)

        def planned():
            assert (
                cli(
                    "run", ours, "--iterations", 2, "--samples", 0, "--out", tmp_path / "run"
                ).status
                == 0
            )
            assert (
                cli("export", "sumo", tmp_path / "run", "--out", tmp_path / "plan.xml").status == 0
            )
            return SimpleNamespace(
                plan=read_result(tmp_path / "run").plan, **vars(done.sumo(tmp_path / "plan.xml"))
            )

        done.planned, done.config, done.folder = planned, config, ours
        return done

    return imported
