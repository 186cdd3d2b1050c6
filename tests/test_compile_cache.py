import errno
import json
import os
import subprocess
import sys
import time

import numba
import pytest

from hpcsignal import compile_cache
from tests.support.cases import PEACHTREE, ROOT


def test_code_that_no_release_has_used_for_a_week_is_cleared_and_nothing_else(
    tmp_path, monkeypatch
):
    folder = tmp_path / "numba-new"
    monkeypatch.setattr(compile_cache, "cache_folder", lambda: folder)
    own = folder / compile_cache.source_digest("hpcsignal.search.anneal")
    recent, notes = folder / ("1" * 16), folder / "notes"
    old = [folder / ("0" * 16), tmp_path / "numba-old" / ("2" * 16)]
    for path in (own, recent, notes, *old):
        (path / "inside").mkdir(parents=True)
        days = 1 if path == recent else 8
        os.utime(path, (time.time() - days * 86_400,) * 2)
    compile_cache.clear_old_code("hybrid-1")
    assert {*tmp_path.glob("*/*")} == {own, recent, notes}


@pytest.mark.parametrize(
    "statement",
    [
        "from hpcsignal.dnl.change import PARTS",
        "from hpcsignal.dnl import (\n    capacity,\n    change,\n)",
        "import hpcsignal.dnl.change as change",
        "def late():\n    from hpcsignal.dnl.change import PARTS",
        "from ..dnl import change",
    ],
)
def test_every_form_of_import_is_followed(statement):
    assert "hpcsignal.dnl.change" in compile_cache.imported_names(statement, "hpcsignal.search")


def test_another_processor_has_not_compiled_yet(monkeypatch):
    with compile_cache.compiling("processors"):
        pass
    assert compile_cache.is_compiled("processors")
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    assert not compile_cache.is_compiled("processors")


def _scaled(value):
    return value * 1_234_567


@pytest.fixture
def compiled_anew(tmp_path, monkeypatch):
    """Make a kernel as a new process would, with a cache of its own."""
    monkeypatch.setattr(compile_cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compile_cache, "_failures", [])
    monkeypatch.setattr(_scaled, "__module__", "hpcsignal.heap")
    return lambda: compile_cache.keep_in_cache(numba.njit(_scaled))


def _other_constant(content):
    constant = (1_234_567).to_bytes(4, "little")
    assert constant in content
    return content.replace(constant, bytes(4))


@pytest.mark.parametrize(
    ("pattern", "damaged"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:-9]),
        ("*.nbc", lambda content: content[:100]),
        ("*.nbc", _other_constant),
    ],
)
def test_a_damaged_cache_is_compiled_again_and_mended(pattern, damaged, compiled_anew, tmp_path):
    compiled_anew()(1)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damaged(path.read_bytes()))
    for hits in (0, 1):
        kernel = compiled_anew()
        assert kernel(2) == 2_469_134
        assert kernel.stats.cache_hits.total() == hits


def test_code_for_other_types_is_not_taken(compiled_anew, tmp_path):
    kernel = compiled_anew()
    kernel(1)
    kernel(1.0)
    for_whole_numbers, for_fractions = sorted(tmp_path.rglob("*.nbc"))
    for_fractions.write_bytes(for_whole_numbers.read_bytes())
    assert compiled_anew()(0.5) == 617_283.5


@pytest.mark.parametrize("failing", ["os.replace", "os.makedirs"])
def test_a_full_cache_costs_only_the_compiling_and_is_named_once(
    failing, compiled_anew, tmp_path, monkeypatch, caplog
):
    def full(*arguments, **settings):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(failing, full)
    with compile_cache.compiling("full"):
        assert [compiled_anew()(1), compiled_anew()(2)] == [1_234_567, 2_469_134]
    assert not compile_cache.is_compiled("full")
    assert [message.partition(":")[0] for message in caplog.messages] == [str(tmp_path)]


@pytest.mark.long
@pytest.mark.parametrize("locked", [False, True])
def test_no_kernel_is_compiled_a_second_time_after_the_warm_up(locked, imported):
    """It takes a process of its own, for other tests call kernels with other types."""
    folder = (
        imported((ROOT / "inputs/synchro/street.csv").read_text()).folder if locked else PEACHTREE
    )
    runs = [{"iterations": 6, "samples": 2, "max_wait_s": 60}, {"method": "rolling"}]
    runs = (
        [run | {"keep": ["2"]} for run in runs]
        if locked
        else [*runs, runs[0] | {"timing": "generalized"}]
    )
    words = [sys.executable, "-m", "tests.support.recompiling", folder, json.dumps(runs)]
    counts = json.loads(subprocess.run(words, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)
    assert counts["hpcsignal.search.anneal._anneal"] == 1
    assert {name for name, count in counts.items() if count > 1} == set()
