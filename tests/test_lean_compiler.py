import numba
import numpy as np
import pytest
from numba.core.compiler import Compiler

from hpcsignal.jit import formula, helper, routine
from hpcsignal.lean_compiler import compiler

pytestmark = [
    pytest.mark.oldest,
    pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled"),
]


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


@pytest.mark.parametrize("pipeline", [compiler(for_python=True), Compiler])
def test_a_kernel_of_either_compiler_computes_with_our_helpers(pipeline):
    kernel = total_of_squares(numba.njit(pipeline_class=pipeline))
    assert kernel(np.arange(5)) == 30
    assert kernel(np.array([0.5, 1.5])) == 2.5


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
