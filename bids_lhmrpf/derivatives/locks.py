"""Keeping two jobs from writing the same files. The system frees a lock when its process dies."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.atomic import output_errors

_PATIENCE = 2  # seconds before the wait is announced

logger = logging.getLogger(__name__)


@contextmanager
def locked(output_dir: Path, name: str) -> Iterator[None]:
    """Wait for the lock of this name, and hold it for the block."""
    path = output_dir / names.HIDDEN / f"{name}.lock"
    lock = FileLock(path)
    with output_errors(output_dir):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            _acquire(lock, name)
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            logger.warning("%s has no file locks. Do not run two jobs for %s at once.", output_dir, name)
    try:
        yield
    finally:
        lock.release()


def _acquire(lock: FileLock, name: str) -> None:
    try:
        lock.acquire(timeout=_PATIENCE)
    except Timeout:
        logger.warning("Another job is writing the results of %s. Waiting for it to end.", name)
        lock.acquire(poll_interval=0.5)
