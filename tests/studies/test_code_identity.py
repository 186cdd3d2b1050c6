"""A study must know a user's controller again, and must never take another one for it."""

import os
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from hpcsignal import InputError
from hpcsignal.studies.code_identity import code_digest
from tests.support.command import edit

RULES = """
import functools
import numpy as np

SIGNALS = {"A", "B", "C"}
TABLE = np.zeros(5000)

@functools.cache
def green_s():
    return 20

class Base:
    def phase(self, now):
        return now.second // green_s() + TABLE[0]

class Rule(Base):
    def __call__(self, now):
        return {name: self.phase(now) for name in SIGNALS}
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("return 20", "return 30", False),
        ("// green_s", "% green_s", False),
        ("zeros(5000)", "zeros(5000); TABLE[2500] = 1", False),
        ('"C"', '"D"', False),
        ("class Base", "# A remark.\ndef another(now):\n    return {}\n\nclass Base", True),
    ],
)
def test_a_rule_is_new_only_if_something_that_it_reaches_has_changed(old, new, same, tmp_path):
    (path := tmp_path / "rules.py").write_text(RULES)
    before = code_digest(f"{path}:Rule")
    edit(path, old, new)
    assert (code_digest(f"{path}:Rule") == before) == same


def test_rules_that_share_their_source_still_differ():
    def timed(green_s, now):
        return {"A": now.second // green_s}

    def closure(table):
        return lambda now: {"A": table[now.second]}

    rules = [lambda now: {"A": "p1"}, lambda now: {"A": "p2"}, partial(timed, 5), partial(timed, 6)]
    rules += [closure(np.arange(5000) == middle) for middle in (2500, 2501)]
    assert len({*map(code_digest, rules)}) == len(rules)
    assert code_digest(closure([object()])) == code_digest(closure([object()]))


def test_a_rule_that_cannot_be_sent_to_sumo_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="Make it a class"):
        code_digest(lambda now: lock)


@pytest.mark.long
def test_a_scripts_rule_is_the_same_each_time_that_the_script_runs():
    script = RULES + "from hpcsignal.studies.code_identity import code_digest\n"
    script += "print(code_digest(Rule), code_digest(Rule()))"
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
