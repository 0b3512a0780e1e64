"""Reading a user's text file, in whatever encoding it was saved, with a limit on its size."""

import codecs
import json
from pathlib import Path
from typing import Any

from bids_lhmrpf.errors import DataError, MissingInputError
from bids_lhmrpf.limits import MAX_SIDECAR_BYTES

LEGACY_ENCODING = "Windows-1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_FETCH = "Fetch it, for example with `datalad get` or `git lfs pull`."


def read_text(path: Path, limit: int) -> tuple[str, str]:
    """The text, and its encoding. That is ``LEGACY_ENCODING`` only as a guess, when the file is not Unicode."""
    data = _read_bytes(path, limit)
    if data.startswith(_POINTERS):
        raise MissingInputError(f"{path} is a placeholder for a file that was not downloaded. {_FETCH}")
    if data.startswith(_WORKBOOKS):
        raise DataError(f"{path} is a workbook, not text. Save it as tab-separated text.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and not data.decode(errors="ignore").isascii():
                line = data.count(b"\n", 0, error.start) + 1
                raise DataError(f"{path}, line {line}: a byte is not UTF-8, unlike others. Save it as UTF-8.") from None
            continue
        if "\0" not in text:
            return text, encoding
    raise DataError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file."""
    text, _ = read_text(path, MAX_SIDECAR_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid JSON ({error}). Correct it.") from None
    if not isinstance(content, dict):
        raise DataError(f'{path} must hold one JSON object, such as {{"key": "value"}}.')
    return content


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_symlink() and not path.exists():
            raise MissingInputError(f"{path} is a link to a file that is absent. {_FETCH}")
        if not path.is_file():
            raise MissingInputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
        size = path.stat().st_size
        if size > limit:
            raise DataError(
                f"{path} holds {size / 2**20:,.0f} MiB, over the limit of {limit // 2**20} MiB. Is it the right file?"
            )
        return path.read_bytes()
    except OSError as error:
        raise MissingInputError(f"{path} cannot be read: {error.strerror}.") from None


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    for encoding, high_bytes in (("utf-16-le", data[1:64:2]), ("utf-16-be", data[:64:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):  # UTF-16 with no mark: those of ASCII characters are 0
            return (encoding,)
    return ("utf-8", LEGACY_ENCODING)
