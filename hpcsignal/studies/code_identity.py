"""What makes a user's method or rule the same as before: its code, and all that it can reach.

Its source would not do, for two lambdas may share a line, and a helper may change. Nor would its
pickle, which holds only a name for code from a module, and differs each time that a
notebook is started.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.own_code import load_code, names_code
from hpcsignal.studies.identity import digest, files_digest

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
# What Python itself puts into a class.
_BOOKKEEPING = ("__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl")


def code_digest(code: Any, what: str = "controller") -> str:
    """Identify a callable, or the one that FILE.py:NAME stands for. Our own names stay."""
    if callable(code):
        _require_portable(code, what)
    elif names_code(code):
        code = load_code(code, what)
    else:
        return str(code)
    return digest([*_Walk().marks(code)])


def _require_portable(code: Any, what: str) -> None:
    try:
        cloudpickle.dumps(code)
    except Exception as error:  # the user's own objects may fail in any way
        remedy = "Let it open what it needs when it is called"
        if what in ("controller", "rule"):
            remedy = "Make it a class, which opens what it needs in its __init__"
        raise InputError(
            f"The {what} cannot be sent to the process that runs it ({error}). {remedy}."
        ) from None


class _Walk:
    """Visits each object that can be reached from one, once, and in a repeatable order."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, Any]] = {}  # holding an object keeps its id its own

    def marks(self, start: Any) -> Iterator[Any]:
        waiting = [start]
        while waiting:
            value = waiting.pop()
            if value is None or isinstance(value, int | float | str | bytes):
                yield repr(value)
            elif id(value) in self._seen:
                yield self._seen[id(value)][0]
            else:
                if type(value) not in (tuple, frozenset):  # Python shares equal ones as it likes
                    self._seen[id(value)] = len(self._seen), value
                parts = _parts(value)
                yield f"{type(value).__name__} of {len(parts)}"
                waiting += parts


def _parts(value: Any) -> list[Any]:
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        is_own = file and not _is_a_library(value.__name__)
        return [files_digest([Path(str(file))]) if is_own else value.__name__]
    if isinstance(value, FunctionType | type) and _is_a_library(value.__module__):
        closure = getattr(value, "__closure__", None)  # a decorator may hold the user's code there
        return [value.__module__, value.__qualname__, *_held(closure)]
    if isinstance(value, FunctionType):
        scope = value.__globals__
        named = [scope[name] for name in _names(value.__code__) if name in scope]
        defaults = value.__defaults__, value.__kwdefaults__
        return [value.__code__, *defaults, *_held(value.__closure__), *named]
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, type):
        members = [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
        return [*value.__bases__, *members]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.shape, str(value.dtype), digest(value)]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if type(value) in (list, tuple, dict):
        return [*value.items()] if isinstance(value, dict) else [*value]
    return _state(value)


def _state(value: Any) -> list[Any]:
    """Return what pickle would rebuild an object from."""
    if hasattr(value, "__wrapped__"):  # as by functools.cache, or numba
        return [value.__wrapped__]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # such as an open file, which only its type then stands for
        return []
    if isinstance(reduced, str):
        return [reduced]
    return [[*part] if isinstance(part, Iterator) else part for part in reduced]


def _held(closure: Any) -> list[Any]:
    values = []
    for cell in closure or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # its variable has no value yet
            values.append(None)
    return values


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_a_library(module: str | None) -> bool:
    if module in (None, "__main__"):
        return False
    if str(module).partition(".")[0] in (*sys.stdlib_module_names, "hpcsignal"):
        return True
    file = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    return not _LIBRARY_FOLDERS.isdisjoint(Path(file).parts)
