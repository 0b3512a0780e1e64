"""Opening an image file, compressed or not, so that every fault of the file becomes an error that names it."""

import filecmp
import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from isal import igzip, isal_zlib

from bids_lhmrpf.errors import DataError, MissingInputError, UserError

_GZIP_MAGIC = b"\x1f\x8b"
_SAMPLE_BYTES = 2**16


class GridError(DataError):
    """Runs differ in their grids or meshes. The last line is the remedy, which a caller may know how to better."""


def require_file(path: Path) -> None:
    """Raise unless ``path`` is a file with something in it."""
    try:
        if path.is_symlink() and not path.exists():
            raise MissingInputError(
                f"{path} is a broken link. In a DataLad dataset, fetch it with `datalad get`; "
                "in a container, also mount the folder that it points to."
            )
        if not path.is_file():
            raise MissingInputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
        if path.stat().st_size == 0:
            raise DataError(f"{path} is empty (0 bytes). Copy or fetch it again.")
    except OSError as error:
        raise _unreadable(path, error) from error


def is_gzipped(path: Path) -> bool:
    """By the content, since files get renamed and unpacked without their extension changing."""
    with path.open("rb") as file:
        return file.read(2) == _GZIP_MAGIC


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedIOBase]:
    """The file's uncompressed bytes. Inflating releases the GIL."""
    require_file(path)
    try:
        with igzip.IGzipFile(path, "rb") if is_gzipped(path) else path.open("rb") as stream:
            yield stream
    except EOFError as error:
        raise damaged(path, "it ends early") from error
    except (igzip.BadGzipFile, isal_zlib.error) as error:  # type: ignore[misc]  # a fault of isal's stubs
        raise damaged(path, str(error)) from error
    except OSError as error:
        raise _unreadable(path, error) from error


def content_mark(path: Path) -> bytes:
    """Equal for copies, even if they were compressed again, and seldom otherwise. Little of the file is read."""
    require_file(path)
    with path.open("rb") as file:
        if is_gzipped(path):
            file.seek(-8, 2)
            return file.read()  # the checksum and the length of what it holds
        file.seek(path.stat().st_size // 2)
        return hashlib.sha256(file.read(_SAMPLE_BYTES)).digest()


def same_content(first: Path, second: Path) -> bool:
    """Whether the files hold the same bytes, once any compression is undone."""
    if filecmp.cmp(first, second, shallow=False):
        return True
    with open_bytes(first) as one, open_bytes(second) as other:
        while (block := one.read(_SAMPLE_BYTES)) == other.read(_SAMPLE_BYTES):
            if not block:
                return True
    return False


def damaged(path: Path, cause: str) -> DataError:
    return DataError(f"{path} is truncated or damaged: {cause}. Copy or make it again.")


def wrong_format(path: Path, expected: str, start: bytes) -> UserError:
    """The error for a file that begins with ``start`` and is not in the ``expected`` format."""
    if b"annex/objects" in start or start.startswith(b"version https://git-lfs"):
        return MissingInputError(f"{path} is a placeholder. Fetch the data with `datalad get` or `git lfs pull`.")
    return DataError(f"{path} is not a {expected} file. Check the path, or convert the file.")


def entity(path: Path, key: str) -> str | None:
    """The value of a BIDS entity in a file's name."""
    found = re.search(rf"(?:^|_){key}-([a-zA-Z0-9+]+)", path.name)
    return found[1] if found else None


def _unreadable(path: Path, error: OSError) -> MissingInputError:
    return MissingInputError(f"{path} cannot be read: {error.strerror or error}. Check the file and its permissions.")
