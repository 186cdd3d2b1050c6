from hpcsignal.control.predictive.flows import Stream


def test_a_flow_comes_at_even_intervals_behind_those_who_wait():
    assert [*Stream(0.125, waiting=2).arrivals(24)] == [(0, 1), (0, 1), (4, 1), (12, 1), (20, 1)]
    assert [*Stream(0.125, from_s=5).arrivals(20)] == [(9, 1), (17, 1)]
    assert [*Stream(0, waiting=1.2).arrivals(70)] == [(0, 1)]


def test_a_light_flow_is_not_rounded_away_if_it_comes_in_parts():
    assert [*Stream(1 / 128).arrivals(60)] == []
    parts = Stream(1 / 128, first_parts=(0.25, 0.25, 0.5)).arrivals(60)
    assert [*parts] == [(16, 0.25), (48, 0.25)]
