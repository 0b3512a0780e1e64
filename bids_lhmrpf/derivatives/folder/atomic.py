"""Writing a file so that it is either whole or absent, whatever happens to the process or the disk."""

import errno
import glob
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from bids_lhmrpf.errors import OutputError

_SUFFIX = ".lhmrpf-part"
_STEM = 48  # characters of a name that are kept in its temporary name, which must itself be short enough
_REMEDIES = {
    errno.ENOSPC: "Free some space, then run the same command again: finished work is kept.",
    errno.EDQUOT: "Free some of your quota, then run the same command again: finished work is kept.",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), then run the same command again: finished work is kept.",
    errno.ENAMETOOLONG: "Give the levels, groupings and regions shorter names, as in --levels NAME=TRIAL_TYPE.",
}


@contextmanager
def output_errors(path: Path) -> Iterator[None]:
    """Turn a failure to change ``path`` into an error that the user can act on."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose an output folder that you may write to.")
        raise OutputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


@contextmanager
def open_for_writing(path: Path) -> Iterator[BinaryIO]:
    """A hidden temporary file beside ``path``, which takes that name once the block has ended and it is on disk."""
    temporary = path.with_name(f".{path.name[:_STEM]}.{secrets.token_hex(6)}{_SUFFIX}")
    try:
        with output_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, data: bytes) -> None:
    with open_for_writing(path) as file:
        file.write(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, encode_json(content))


def encode_json(content: Any) -> bytes:
    return (json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode(errors="backslashreplace")


def remove_leftovers(path: Path) -> None:
    """Delete what killed writers left of a file, or anywhere in a folder. Hold the lock that keeps live ones away."""
    beside = path.parent.glob(f".{glob.escape(path.name[:_STEM])}.*{_SUFFIX}")
    for leftover in list(path.rglob(f".*{_SUFFIX}") if path.is_dir() else beside):
        with suppress(OSError):
            leftover.unlink()
