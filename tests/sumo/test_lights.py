"""Changes that the shipped program lacks."""

from hpcsignal.sumo.lights import SignalLights
from hpcsignal.sumo.programs import STATIC, program_of


def lights_of(steps, crossings=()):
    listed = [
        (state, float(s), [], float(s), float(s))
        for state, s in (step.split(":") for step in steps.split())
    ]
    return SignalLights("X", program_of(("0", STATIC, listed, 0), crossings).stages)


def test_a_skip_keeps_each_lights_own_ending_and_start():
    lights = lights_of("Grr:20 yrr:4 rrr:1 rur:1 rGr:20 ryr:3 rru:2 rrG:20 rry:3 urr:1")
    assert lights.change(0, 2, *lights.needs_s(0, 2)) == [*["yrr"] * 4, "rru", "rru"]


def test_a_skip_keeps_the_gap_that_two_lights_have_elsewhere():
    # Light 0 stays on in the second phase, and then needs 9 s before light 3.
    lights = lights_of("GGrr:20 Gyrr:3 GrGr:20 yrGr:3 rrGr:3 rryr:3 rrrG:20 rrry:3")
    assert len(lights.stages) == 3
    assert sum(lights.needs_s(0, 2)) == 9


def test_a_change_keeps_only_what_both_phases_serve():
    lights = SignalLights("X", lights_of("GGggrs:20 GgGrGG:20").stages)
    assert lights.change(0, 1, 1, 1) == ["Gggyrs", "Gggrrs"]


def test_a_green_of_unknown_length_clears_its_crossing_within_its_minimum():
    lights = lights_of("GrG:20 Grr:6 yrr:3 rGr:20 ryr:3", crossings={2})
    shown = [lights.open_green(0, 11, age_s) for age_s in range(30)]
    assert shown == ["GrG"] * 5 + ["Grr"] * 25


def test_a_few_seconds_in_which_waiting_turns_only_clear_are_part_of_the_change():
    lights = lights_of("Ggr:20 ygr:3 rGr:4 rgG:20 rgy:3")
    assert (len(lights.stages), sum(lights.needs_s(0, 1))) == (2, 7)
