"""Where compiled code is kept, and for how long.

Numba's cache notices an edit to a kernel's own file, but not to a helper in another file. So each
module's cache folder is named after a digest of its source and of all that it imports from here.
"""

import ast
import gc
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import llvmlite.binding
import numba

from hpcsignal.locks import lock

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(
    r"^[ \t]*(from (?:hpcsignal|\.)[\w.]* import (?:\([^)]*\)|.*)|import hpcsignal.*)", re.MULTILINE
)
# Another release may share the folder, so its code goes only once nothing has used it for a week.
_KEEP_S = 7 * 86_400
_OURS = re.compile(r"[0-9a-f]{16}|.*\.ready")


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
    return Path(tempfile.mkdtemp(prefix="hpcsignal-"))


@cache
def source_digest(module: str) -> str:
    """Digest a module of this package and everything it imports from the package."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources:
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


def is_compiled(name: str) -> bool:
    """Say whether the code that runs under `compiling(name)` is in the cache."""
    return _marker(name).exists()


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Let one process at a time fill the cache, where the file system has locks."""
    if is_compiled(name):
        yield
        return
    with open(cache_folder() / "lock", "a") as file:
        with suppress(OSError):
            lock(file.fileno(), wait=True)
        with without_collector():
            yield
        _marker(name).touch()


@contextmanager
def without_collector() -> Iterator[None]:
    """Numba's compiler makes millions of objects, which Python's collector would keep searching."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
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
