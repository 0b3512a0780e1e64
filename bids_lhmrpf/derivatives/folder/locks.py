"""Keeping two jobs from writing the same files.

The system frees a lock when its process dies. Lock files are deleted after use, so that a finished folder holds
only results; a job that waited on a deleted file sees that, and starts again.
"""

import errno
import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.atomic import output_errors

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # as on Lustre that is mounted without flock

logger = logging.getLogger(__name__)


@contextmanager
def locked(output_dir: Path, name: str, announce: bool = True) -> Iterator[bool]:
    """Wait for the lock of this name, and hold it for the block. Brief locks need not ``announce`` a wait.

    Yields False where the file system has no locks, and the block then runs unprotected.
    """
    path = output_dir / names.HIDDEN / f"{name}.lock"
    with output_errors(output_dir):
        output_dir.mkdir(parents=True, exist_ok=True)
        while (acquired := _acquire(path, announce)) is None:
            announce = False
    file, protected = acquired
    try:
        yield protected
    finally:
        with suppress(OSError):
            path.unlink()
        file.close()
        with suppress(OSError):  # others may be using it
            path.parent.rmdir()


def _acquire(path: Path, announce: bool) -> tuple[BinaryIO, bool] | None:
    """The open file and whether it is locked; None if its last holder deleted it or its folder meanwhile."""
    with suppress(FileExistsError):
        path.parent.mkdir()
    try:
        file = path.open("ab")
    except FileNotFoundError:
        if path.parent.is_symlink():
            raise
        return None
    current = False
    try:
        protected = _wait_for(file, path, announce)
        with suppress(FileNotFoundError):
            current = os.path.samestat(os.fstat(file.fileno()), path.stat())
    finally:
        if not current:
            file.close()
    return (file, protected) if current else None


def _wait_for(file: BinaryIO, path: Path, announce: bool) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        if announce:
            logger.warning("Another job is writing the results of %s. Waiting for it to end.", path.stem)
        fcntl.flock(file, fcntl.LOCK_EX)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        if announce:
            logger.warning("%s has no file locks. Do not run two jobs for %s at once.", path.parents[1], path.stem)
        return False
    return True
