"""What a study's keys, and changes to them, come to."""

import numpy as np
import pytest

from hpcsignal import InputError
from hpcsignal.studies.reading import read_design

STUDY = {
    "scenario": {"columns": 2, "hours": 0.02},
    "method": "cyclic",
    "vary": {"scenario": {"load": [0.5, 1]}, "days": [2, 4], "seed": [1, 2]},
}


def varied(design):
    return {axis.key: axis.labels for axis in design.axes}


@pytest.mark.parametrize(
    ("key", "value", "labels"),
    [
        ("cycle_range", [60, 90], None),
        ("cycle_range", [[60, 90], [90, 120]], ["[60, 90]", "[90, 120]"]),
        ("keep", ["A", "B"], None),
        ("keep", [[], ["A"]], ["[]", '["A"]']),
        ("demand", [1, 2], [1, 2]),
        ("weight.bus", [1, 30], [1, 30]),
    ],
)
def test_a_change_varies_only_if_it_lists_whole_values(key, value, labels):
    assert varied(read_design(STUDY, {key: value})).get(key) == labels


def test_a_change_to_one_part_of_a_key_leaves_the_other_parts_and_the_order():
    design = read_design(STUDY, {"scenario.load": [2, 3, 4], "scenario.hours": 0.5, "days": [8]})
    assert [*varied(design).items()] == [
        ("scenario.load", [2, 3, 4]),
        ("days", [8]),
        ("seed", [1, 2]),
    ]
    recipe = design.case(2)[0].job.scenario
    assert (recipe.columns, recipe.hours, recipe.load) == (2, 0.5, 4)


def test_numpys_values_are_taken_and_a_part_of_a_key_may_be_the_reference():
    vary = {"scenario": {"load": np.array([0.5, 1.0])}, "seed": np.arange(2)}
    design = read_design(STUDY | {"vary": vary, "reference": {"scenario": {"load": 1}}}, {})
    assert design.reference == ("scenario.load", 1)
    assert design.case(1)[0].job.scenario.load == 1
    assert [*design.runs()] == [(0, 0), (0, 1), (1, 0), (1, 1)]


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"status": [{"days": 2}]}, "name of a column"),
        ({"day": [{"seed": 2}]}, "vary by itself"),
        ({"controller": [lambda now: {}, lambda now: {}]}, "Name each"),
        ({"store": ["runs"]}, "cannot vary"),
    ],
)
def test_what_the_tables_could_not_tell_apart_is_refused(vary, cause):
    with pytest.raises(InputError, match=cause):
        read_design(STUDY | {"vary": vary}, {})
