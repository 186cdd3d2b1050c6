import pytest

from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.studies import execution
from tests.support.cases import corridor


@pytest.fixture
def street(tmp_path):
    write_scenario(tmp_path / "street", corridor(signals=2, minutes=2))
    return tmp_path / "street"


@pytest.fixture
def started(monkeypatch):
    """The seed of each run that is started in this process."""
    seeds, figures = [], execution._figures
    monkeypatch.setattr(
        execution, "_figures", lambda pool, order: seeds.append(order.seed) or figures(pool, order)
    )
    return seeds
