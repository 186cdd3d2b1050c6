"""Users' own code in the options: a method, a rule for the signals, or a rule for the step size.

An option holds the code's name, as FILE.py:NAME or MODULE:NAME. So options can be stored and sent,
and reading a result runs nobody's code.
"""

import hashlib
import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

from hpcsignal.errors import InputError

CODE_OPTIONS = ("method", "rule", "step_rule")


class OwnCodeError(InputError):
    """A user's code failed while it ran. What the run had found by then is worth saving."""


class NamedCallable(str):
    """The name of a callable that was given from Python. Pickled, it is only the name."""

    function: Callable[..., Any]

    def __new__(cls, function: Callable[..., Any]) -> Self:
        known = function if hasattr(function, "__name__") else getattr(function, "func", function)
        name = getattr(known, "__name__", type(known).__name__)
        named = super().__new__(cls, f"{getattr(known, '__module__', None) or 'python'}:{name}")
        named.function = function
        return named

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce_ex__(self, protocol: Any) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def names_code(name: Any) -> bool:
    return isinstance(name, str) and ":" in name


def file_of(name: str) -> Path | None:
    """Return the file in FILE.py:NAME."""
    place = name.rpartition(":")[0]
    return Path(place) if place.endswith(".py") else None


def located(name: str, folder: Path) -> str:
    """Make FILE.py:NAME hold wherever it is used. Any other name stays as it is."""
    file = file_of(name)
    return f"{(folder / file).resolve()}:{name.rpartition(':')[2]}" if file else name


def load_code(name: str, what: str) -> Callable[..., Any]:
    """Find the callable that a name stands for. `what` it is goes into any error."""
    if isinstance(name, NamedCallable):
        return name.function
    attribute = name.rpartition(":")[2]
    try:
        if file := file_of(name):
            path = file.resolve()
            if str(path.parent) not in sys.path:
                sys.path.append(str(path.parent))  # it may import the files beside it
            found = runpy.run_path(str(path))[attribute]
        else:
            found = resolve_name(name)
    except (Exception, SystemExit) as error:  # the user's own code may fail in any way
        cause = f"it has no {attribute!r}" if error.args == (attribute,) else _described(error)
        if file and not file.is_file():
            cause = f"there is no file {file.resolve()}"
        raise InputError(f"The {what} {name!r} cannot be loaded: {cause}.") from None
    if not callable(found):
        raise InputError(f"The {what} {name!r} is no function or class.")
    return found


def require_arguments(function: Callable[..., Any], who: str, *names: str) -> None:
    try:
        inspect.signature(function).bind(*names)
    except TypeError:
        raise InputError(f"{who} has to take the arguments ({', '.join(names)}).") from None
    except ValueError:  # compiled code may have no signature
        pass


@contextmanager
def failing_as(who: str) -> Iterator[None]:
    """Report any failure of a user's code with its place. Python callers also get the cause."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise OwnCodeError(f"{who} failed: {_described(error)}.") from error


def file_digests(options: Any) -> dict[str, str]:
    """Return by option a digest of the file that it names, so that a restart notices an edit."""
    digests = {}
    for option in CODE_OPTIONS:
        if file := file_of(getattr(options, option) or ""):
            with suppress(OSError):  # loading it says what is wrong
                digests[option] = hashlib.sha256(file.read_bytes()).hexdigest()[:16]
    return digests


def _described(error: BaseException) -> str:
    """Name an error, and the last line that led to it outside any library."""
    libraries = f"{Path(__file__).parents[1]}/", f"{Path(inspect.__file__).parent}/", "<frozen"
    places = [
        f", in {frame.filename}, line {frame.lineno}"
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(libraries) and "site-packages" not in frame.filename
    ]
    return f"{type(error).__name__}: {str(error).rstrip('.')}".rstrip(": ") + "".join(places[-1:])
