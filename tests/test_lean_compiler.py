from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.compiler import Compiler
from numba.core.datamodel import default_manager, models

from hpcsignal.dnl.capacity import Lights
from hpcsignal.jit import formula, helper, routine
from hpcsignal.lean_compiler import compiler

pytestmark = [
    pytest.mark.oldest,
    pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled"),
]


class Theirs(NamedTuple):
    later: bool
    seconds: np.ndarray


def total_of_squares(compile_kernel):
    @formula
    def square(value):
        return value * value

    @helper
    def entry(values, index):
        return square(values[index])

    @routine
    def total(values):
        found = 0
        for index in range(len(values)):
            found += entry(values, index)
        return found

    return compile_kernel(lambda values: total(values))


@pytest.mark.parametrize(
    "pipeline", [compiler(for_python=True), compiler(for_python=True, vectorised=True), Compiler]
)
def test_a_kernel_of_either_compiler_computes_with_our_helpers(pipeline):
    kernel = total_of_squares(numba.njit(pipeline_class=pipeline))
    assert kernel(np.arange(5)) == 30
    assert kernel(np.array([0.5, 1.5])) == 2.5


@pytest.mark.parametrize("pipeline", [compiler(for_python=True), Compiler])
def test_named_tuples_of_ours_and_of_others_reach_a_helper_whole(pipeline):
    @routine
    def light(lights, second, pair):
        if pair.later:
            second += pair.seconds[0]
        return lights.shown[1, second - lights.start_s]

    kernel = numba.njit(pipeline_class=pipeline)(lambda lights, pair: light(lights, 11, pair))
    lights = Lights(np.arange(8).reshape(2, 4), 10)
    assert [kernel(lights, Theirs(later, np.array([2]))) for later in (False, True)] == [5, 7]
    assert type(default_manager[numba.typeof(Theirs(True, lights.shown))]) is models.TupleModel


def test_the_least_and_the_most_of_mixed_integers_are_those_of_numbas_own_compiler():
    def extremes(small, wide, unsigned):
        return min(small[0], 7), max(small[0], wide), min(small[0], small[1]), max(unsigned[0], 1)

    arguments = np.array([-3, 9], np.int32), 2**40, np.array([2**16 - 1], np.uint16)
    ours, theirs = (numba.njit(pipeline_class=p)(extremes) for p in (compiler(True), Compiler))
    assert ours(*arguments) == theirs(*arguments) == (-3, 2**40, -3, 2**16 - 1)
    assert ours.nopython_signatures == theirs.nopython_signatures


def test_a_users_kernel_keeps_its_own_flags_after_ours():
    def ratio(values, index):
        return values[0] / values[index]

    values = np.array([1.0, 0.0])
    ours = numba.njit(pipeline_class=compiler(for_python=True), error_model="numpy")(ratio)
    assert ours(values, 1) == np.inf
    theirs = numba.njit(boundscheck=True)(ratio)
    with pytest.raises(ZeroDivisionError):
        theirs(values, 1)
    with pytest.raises(IndexError):
        theirs(values, 2)
    (compiled,) = theirs.overloads.values()
    assert type(compiled.library).__module__.startswith("numba.")
    assert "get_executable" not in vars(theirs.targetctx)


@pytest.mark.parametrize("release", ["0.61.0", "0.680.0", "1.0.0rc1"])
def test_a_release_that_was_not_tried_compiles_in_its_own_way(release, monkeypatch):
    monkeypatch.setattr(numba, "__version__", release)
    assert compiler(for_python=True) is compiler(for_python=False) is Compiler
