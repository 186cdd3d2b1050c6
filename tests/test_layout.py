import re

from tests.support.cases import ROOT

LAYERS = [
    "model",
    "signals",
    "dnl",
    "compile",
    "phasetime",
    "search",
    "parallel",
    "lagrangian",
    "control",
    "evaluation",
    "simulators",
    "methods",
    "driver",
    "formats",
    "sumo",
    "research",
    "traces",
    "report",
    "studies",
    "cli",
]


def test_a_folder_imports_only_from_those_above_it_and_only_one_imports_mpi():
    for depth, layer in enumerate(LAYERS):
        for path in (ROOT / "hpcsignal" / layer).rglob("*.py"):
            source = path.read_text()
            assert not {*re.findall(r"from hpcsignal\.(\w+)", source)} & {*LAYERS[depth + 1 :]}, (
                path
            )
            assert layer == "parallel" or not re.search(r"(from|import) mpi4py", source), path
