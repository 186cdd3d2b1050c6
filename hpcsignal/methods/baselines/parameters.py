"""The options that `maxband` takes. The other baselines tune themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hpcsignal.errors import InputError
from hpcsignal.model.parameters import Parameters


class Arterial(NamedTuple):
    """The street to coordinate. What is not given comes from the tuned fixed-time plan."""

    signals: list[str]  # in the order of travel
    cycle_s: int | None
    splits_s: Mapping[str, Sequence[int]]  # by signal, one for each phase


@dataclass(frozen=True, kw_only=True)
class MaxbandParameters(Parameters):
    """`arterial` is a table of `signals`, and perhaps `cycle_s` and `splits_s`."""

    arterial: Mapping[str, Any] | None

    def read(self) -> Arterial:
        table = self.arterial or {}
        for key in {*table} - {*Arterial._fields}:
            raise InputError(
                f"arterial has the unknown key {key!r}. Its keys are {Arterial._fields}."
            )
        names = table.get("signals")
        if not isinstance(names, list | tuple) or len({*map(str, names)}) < max(len(names), 2):
            raise InputError(
                "Method maxband needs an arterial of two or more different signals, in order. "
                'Add --arterial A B ..., or to the job arterial = { signals = ["A", "B"] }.'
            )
        cycle_s = table.get("cycle_s")
        if cycle_s is not None and (type(cycle_s) is not int or not 2 <= cycle_s <= 3600):
            raise InputError(
                f"The cycle is {cycle_s!r}, but must be whole seconds from 2 to 3,600."
            )
        splits_s = table.get("splits_s", {})
        if not isinstance(splits_s, Mapping):
            raise InputError("arterial.splits_s must be a table: each signal's list of splits.")
        return Arterial([*map(str, names)], cycle_s, splits_s)
