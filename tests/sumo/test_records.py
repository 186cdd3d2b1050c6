"""SUMO's records mean the same under any configuration and any release."""

import json

import pytest

from hpcsignal.sumo.tools import run_tool
from tests.support.crossings import USUAL

WALKERS = """<personFlow id="p" begin="0" end="300" period="13" departPos="280">
<walk from="WC" to="CE" arrivalPos="15"/></personFlow>"""


def shipped(cli, folder):
    done = cli("replay", folder, "--controllers", "shipped", "--seeds", 1)
    outcome = json.loads((folder / "replay.json").read_text())["controllers"]["shipped"]
    return outcome["seeds"][0], done.err


def test_fuel_is_in_grams_even_if_the_configuration_asks_for_litres(case, cli):
    done = case(options='<emissions.volumetric-fuel value="true"/>')
    config = done.folder / "sumo" / "scenario.sumocfg"
    assert 'volumetric-fuel value="true"' in config.read_text()
    asked_g = shipped(cli, done.folder)[0]["fuel_a_vehicle_g"]
    config.write_text(config.read_text().replace('fuel value="true"', 'fuel value="false"'))
    assert asked_g == shipped(cli, done.folder)[0]["fuel_a_vehicle_g"] > 20


@pytest.mark.oldest
def test_the_waits_of_pedestrians_are_true_or_left_out_with_a_note(case, cli):
    done = case(USUAL + WALKERS, net="walk")
    figures, warnings = shipped(cli, done.folder)
    work = done.folder.parent
    run_tool("sumo", "-c", done.config, "--tripinfo-output", "own.xml", folder=work)
    walk = next(line for line in (work / "own.xml").read_text().splitlines() if "<walk " in line)
    if "waitingTime" in walk:
        assert figures["pedestrians"]["mean_wait_s"] > 10
        assert "pedestrians" not in warnings
    else:
        assert "pedestrians" not in figures
        assert "does not record the waits of pedestrians" in warnings
