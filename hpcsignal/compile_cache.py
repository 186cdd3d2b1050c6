"""Where compiled code is kept, and for how long.

Numba's cache notices an edit to a kernel's own file, but not to a helper in another file. So each
module's cache folder is named after a digest of its source and of all that it imports from here.

The cache only saves time. Where it is damaged, full or read-only, kernels are compiled without it.
"""

import ast
import gc
import hashlib
import logging
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from hpcsignal.locks import lock
from hpcsignal.parallel.world import launched_rank, owns_process

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(
    r"^[ \t]*(from (?:hpcsignal|\.)[\w.]* import (?:\([^)]*\)|.*)|import hpcsignal.*)", re.MULTILINE
)
# Another release may share the folder, so its code goes only once nothing has used it for a week.
_KEEP_S = 7 * 86_400
_OURS = re.compile(r"[0-9a-f]{16}|.*\.ready")
_compiled: list[Any] = []  # the signatures that this process did not find in the cache
_failures: list[Exception] = []  # of this process's writes to the cache


@cache
def cache_folder() -> Path:
    """Return the first writable place for compiled code; the package itself may be read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home]):
        folder = Path(base, "hpcsignal", f"numba-{numba.__version__}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    try:
        return Path(tempfile.mkdtemp(prefix="hpcsignal-"))
    except OSError:
        return folder


def keep_in_cache(dispatcher: Any) -> Any:
    """Have a function that numba compiles kept in its module's folder, and return it."""
    if not hasattr(dispatcher, "py_func"):  # the JIT is off
        return dispatcher
    folder = cache_folder() / source_digest(dispatcher.py_func.__module__)
    # Numba reads the setting at once, so the user's own kernels keep their own cache.
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        kept = _TolerantCache(dispatcher.py_func)
        # Numba falls back on folders that have no digest in their name.
        if Path(kept.cache_path).is_relative_to(folder):
            dispatcher._cache = kept
        else:
            _note_failure(OSError("it has no room for a folder"))
    except RuntimeError as error:  # it found no folder at all
        _note_failure(error)
    finally:
        numba.config.CACHE_DIR = theirs
    return dispatcher


class _TolerantCache(FunctionCache):
    """Numba's cache of one function, in which a fault only costs compiling that function."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedEntries(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle may fail in any way
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _compiled.append(signature)
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            _note_failure(error)


class _CheckedEntries:
    """Numba's files of one function, with a checksum and the key in each entry.

    Damaged machine code would crash, or compute wrongly. And where ranks race, or the disk fills
    between two writes, the index can point to the code for other types or another processor.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def save(self, key: Any, code: Any) -> None:
        packed = dumps((key, code))
        self._files.save(key, (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        checksum, packed = self._files.load(key) or (None, b"")
        if checksum != zlib.crc32(packed):
            return None
        stored_key, code = pickle.loads(packed)
        return code if stored_key == key else None


def _note_failure(error: Exception) -> None:
    if not _failures and launched_rank() == 0:
        logging.getLogger("hpcsignal").warning(
            "%s: compiled code cannot be kept here (%s), so each job will compile it again. "
            "Free some space, or set NUMBA_CACHE_DIR to another folder.",
            cache_folder(),
            getattr(error, "strerror", None) or error,
        )
    _failures.append(error)


@cache
def source_digest(module: str) -> str:
    """Digest a module of this package and everything it imports from the package.

    This module is left out, for none of it is compiled into a kernel.
    """
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and name != __name__:
            sources[name] = _source(name)
            pending += _imports(name)
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]


def imported_names(source: str, package: str) -> Iterator[str]:
    """Yield the full name of all that a source imports from this package, in any form."""
    for statement in _IMPORT.findall(source):
        for node in ast.parse(statement).body:
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def has_compiled() -> bool:
    """Say whether this process has had to compile a kernel."""
    return bool(_compiled)


def is_compiled(name: str) -> bool:
    """Say whether the code that runs under `compiling(name)` is in the cache."""
    return os.path.exists(_marker(name))


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Let one process at a time fill the cache, where the file system has locks."""
    if is_compiled(name):
        yield
        return
    with ExitStack() as held:
        with suppress(OSError):
            file = held.enter_context(open(cache_folder() / "lock", "a"))
            lock(file.fileno(), wait=True)
        with without_collector():
            yield
        if not _failures:
            with suppress(OSError):
                _marker(name).touch()


@contextmanager
def without_collector() -> Iterator[None]:
    """Numba's compiler makes millions of objects, which Python's collector would keep searching."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if owns_process():
            gc.freeze()  # or the next collection would walk them all
        if collecting:
            gc.enable()


def clear_old_code(name: str) -> None:
    """Mark this release's code as used, and remove what no release has used of late."""
    in_use = [_marker(name), *(cache_folder() / digest for digest in _kernel_digests())]
    for path in in_use:
        with suppress(OSError):
            os.utime(path)
    for path in cache_folder().parent.glob("numba-*/*"):
        with suppress(OSError):
            if _OURS.fullmatch(path.name) and time.time() - path.stat().st_mtime > _KEEP_S:
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _path(module: str) -> Path:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _source(module: str) -> str:
    return _path(module).read_text("utf-8")


@cache
def _imports(module: str) -> list[str]:
    package = module if _path(module).name == "__init__.py" else module.rpartition(".")[0]
    names = imported_names(_source(module), package)
    return [name for name in names if name.startswith("hpcsignal.") and _path(name).is_file()]


@cache
def _kernel_digests() -> list[str]:
    names = (path.relative_to(_PACKAGE).with_suffix("").parts for path in _PACKAGE.rglob("*.py"))
    modules = sorted(".".join(("hpcsignal", *parts)) for parts in names)
    return [source_digest(name) for name in modules if re.search(r"@\w*kernel", _source(name))]


def _marker(name: str) -> Path:
    # Numba's cache also tells processors apart, and installations by their folder and files' times.
    processor = (
        llvmlite.binding.get_host_cpu_name(),
        llvmlite.binding.get_host_cpu_features().flatten(),
    )
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    key = (_kernel_digests(), sys.implementation.cache_tag, processor, chosen, __file__)
    digest = hashlib.sha256(repr((key, os.stat(__file__).st_mtime)).encode()).hexdigest()
    return cache_folder() / f"{name}-{digest[:16]}.ready"
