"""Writing a file so that a kill or a full disk never leaves half of it."""

import errno
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcsignal import locks
from hpcsignal.errors import InputError

_LOCK = ".lock"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(
    path: Path, keep_as: Path | None = None, outdated: Iterable[Path] = ()
) -> Iterator[Path]:
    """Yield a draft's path; once it is written, flush it to disk and rename it to `path`.

    With `keep_as`, the file that was there is kept under that name. The `outdated` files go
    once the draft is safe.
    """
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # a pipe or a device must be written to, never replaced
        return
    # Two jobs that write one file must not share a draft.
    draft = path.parent / f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.draft"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        _flush(draft)
        for other in outdated:
            other.unlink(missing_ok=True)
        if keep_as and path.exists():
            path.replace(keep_as)
        draft.replace(path)
        with suppress(OSError):  # some file systems cannot flush a folder
            _flush(path.parent)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{path}: cannot be written ({cause}). What was there is unchanged. "
            "Free some space, or choose another place."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder. The system drops the lock when the process ends, however it ends."""
    made = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be used as a folder ({error.strerror}). Choose another --out."
        ) from None
    try:
        _take(lock, folder)
        clear_drafts(folder)
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / _LOCK).unlink()
                if made:
                    folder.rmdir()  # only succeeds if nothing was written
    finally:
        os.close(lock)


def _take(lock: int, folder: Path) -> None:
    try:
        locks.lock(lock, wait=False)
        # The job before may have removed the file between our opening and our locking it.
        taken = not os.path.samestat(os.fstat(lock), os.stat(folder / _LOCK))
    except OSError as error:
        # A file system without locks fails in other ways, and is used without one.
        taken = error.errno in (errno.EAGAIN, errno.EACCES, errno.ENOENT)
    if taken:
        raise InputError(
            f"{folder}: another job is writing to this folder. "
            "Wait for it to end, or choose another --out."
        )


def clear_drafts(folder: Path) -> None:
    """Remove the drafts that a kill left in a folder which no other job writes to."""
    for draft in folder.glob(f".*.{'[0-9a-f]' * 8}.draft"):
        with suppress(OSError):
            draft.unlink()


def is_empty(folder: Path) -> bool:
    """Say whether a folder holds nothing but, perhaps, its lock."""
    return folder.is_dir() and all(path.name == _LOCK for path in folder.iterdir())


def require_empty(folder: Path) -> None:
    if folder.exists() and not is_empty(folder):
        raise InputError(f"{folder}: this exists and is not an empty folder. Choose another --out.")


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Hold a folder that has to be new or empty."""
    require_empty(folder)
    with locked(folder):
        require_empty(folder)  # another job may have filled it just now
        yield


@contextmanager
def naming_a_full_disk() -> Iterator[None]:
    """Turn a lack of room, as for the temporary files of SUMO, into an `InputError`."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"{error.filename2 or error.filename or 'A file'}: cannot be written "
            f"({os.strerror(error.errno)}). Free some space. Temporary files go to "
            f"{tempfile.gettempdir()}, unless TMPDIR names another folder."
        ) from None


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
