"""A few fields of one structure in a MATLAB file, without expanding the rest or building any object.

An SPM.mat can hold gigabytes, of which a few kilobytes are needed. HDF5 (v7.3) is read by h5py. scipy reads the older
format only a whole variable at a time, trusting every size in it, so that one is walked here as a stream.
"""

import io
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bids_lhmrpf.errors import DataError, UserError
from bids_lhmrpf.limits import MAX_MAT_BYTES, MAX_MAT_FIELD_BYTES, MAX_TABLE_ROWS
from bids_lhmrpf.spaces.files import damaged, open_bytes, wrong_format

_HEADER, _CHUNK = 128, 2**20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT = {1: "latin-1", 2: "latin-1", 16: "utf-8", 4: "utf-16", 17: "utf-16", 18: "utf-32"}
_MALFORMED = (
    OSError, EOFError, LookupError, TypeError, ValueError, ArithmeticError, RuntimeError, struct.error, zlib.error
)  # fmt: skip
_PLAIN_FILTERS = (1, 2, 3)  # deflate, shuffle and checksum. HDF5 would load any other as a plug-in.


def read_fields(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """The values that the file has of those ``wanted``, such as "SPM.xX.Bcov": text, a list of texts, or an array.

    Of an array of structures, the first is read.
    """
    with open_bytes(path) as file:
        header = file.read(_HEADER)
        if not header.startswith(b"MATLAB") or header[126:] not in (b"IM", b"MI"):
            raise wrong_format(path, "MATLAB (.mat)", header)
        order = "<" if header[126:] == b"IM" else ">"
        try:
            if struct.unpack(order + "H", header[124:126])[0] == 0x0200:
                return _read_hdf5(path, wanted)
            return dict(_Stream(path, file, order, wanted).variables())
        except UserError:
            raise
        except _MALFORMED as error:
            raise damaged(path, f"it is not a readable MATLAB file ({error})") from error


def _too_large(path: Path, name: str, size: int, limit: int) -> DataError:
    return DataError(
        f"{name} in {path} would expand to {size / 2**20:,.0f} MiB, past the limit of {limit // 2**20:,} MiB. "
        "Check that it is the right file, and that it is not damaged."
    )


class _Inflated(io.RawIOBase):
    """The next ``size`` bytes of a file, inflated no further than they are read."""

    def __init__(self, file: Any, size: int) -> None:
        self._file, self._left, self._inflater = file, size, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                packed = self._file.read(min(self._left, _CHUNK))
                self._left -= len(packed)
            data = self._inflater.decompress(packed, len(buffer))
            if data or not packed:
                buffer[: len(data)] = data
                return len(data)
        return 0


class _Stream:
    """Level 5 of the format: tagged elements, of which a matrix holds others."""

    def __init__(self, path: Path, file: Any, order: str, wanted: Collection[str]) -> None:
        self._path, self._file, self._order, self._wanted = path, file, order, wanted
        self._source: BinaryIO = file
        self._position = 0

    def variables(self) -> Iterator[tuple[str, Any]]:
        while tag := self._file.read(8):
            kind, size = struct.unpack(self._order + "II", tag)
            end, self._source = self._file.tell() + size, self._file
            if kind == _COMPRESSED:
                self._source = io.BufferedReader(_Inflated(self._file, size), _CHUNK)
                kind, size = struct.unpack(self._order + "II", self._read(8))
            if size > MAX_MAT_BYTES:
                raise _too_large(self._path, "A variable", size, MAX_MAT_BYTES)
            if kind == _MATRIX and size:
                category, shape, name = self._describe()
                yield from self._within(category, shape, name)
            self._file.seek(end)

    def _within(self, category: int, shape: tuple[int, ...], name: str) -> Iterator[tuple[str, Any]]:
        """What is wanted of the matrix whose description was just read."""
        if name in self._wanted and (value := self._value(category, shape, name)) is not None:
            yield name, value
        elif category == _STRUCT and 0 not in shape and self._leads_on(name + "."):
            width, names = int(self._numbers(name)[0]), self._element(name)[1]
            for start in range(0, len(names), width):
                inner = name + "." + names[start : start + width].split(b"\0")[0].decode("latin-1")
                size = self._matrix_size()
                end = self._position + size
                if size and (inner in self._wanted or self._leads_on(inner + ".")):
                    yield from self._within(*self._describe()[:2], inner)
                self._skip_to(end)

    def _leads_on(self, prefix: str) -> bool:
        return any(name.startswith(prefix) for name in self._wanted)

    def _value(self, category: int, shape: tuple[int, ...], name: str) -> Any:
        """None for anything but numbers, text, or a cell array of texts."""
        if category in _NUMERIC:
            if 8 * math.prod(shape) > MAX_MAT_FIELD_BYTES:
                raise _too_large(self._path, name, 8 * math.prod(shape), MAX_MAT_FIELD_BYTES)
            return self._numbers(name).astype(np.float64).reshape(shape, order="F")
        if category == _CHAR:
            kind, data = self._element(name, _CHUNK)
            ending = {"<": "-le", ">": "-be"}[self._order] * (_TEXT[kind] in ("utf-16", "utf-32"))
            return data.decode(_TEXT[kind] + ending, errors="replace")[:: max(1, shape[0])]
        if category != _CELL:
            return None
        if math.prod(shape) > MAX_TABLE_ROWS:
            raise ValueError(f"{name} claims {math.prod(shape):,} cells")
        texts, first = [], self._position
        for _ in range(math.prod(shape)):
            size = self._matrix_size()
            if (end := self._position + size) - first > MAX_MAT_FIELD_BYTES:
                raise _too_large(self._path, name, end - first, MAX_MAT_FIELD_BYTES)
            inner, inner_shape, _ = self._describe() if size else (0, (), "")
            texts.append(self._value(inner, inner_shape, name) if inner == _CHAR else "")
            self._skip_to(end)
        return texts

    def _describe(self) -> tuple[int, tuple[int, ...], str]:
        category = int(self._numbers("a header", _CHUNK)[0]) & 0xFF
        if category > _NUMERIC[-1]:  # a function handle or an opaque object, which has no size
            return category, (), ""
        shape = tuple(self._numbers("a header", _CHUNK).tolist())
        return category, shape, self._element("a header", _CHUNK)[1].decode("latin-1")

    def _matrix_size(self) -> int:
        kind, size = struct.unpack(self._order + "II", self._read(8))
        if kind != _MATRIX or self._position + size > MAX_MAT_BYTES + _CHUNK:
            raise ValueError("a field is not a matrix of a possible size")
        return size

    def _numbers(self, name: str, limit: int | None = None) -> np.ndarray:
        kind, data = self._element(name, limit)
        return np.frombuffer(data, self._order + _TYPES[kind])

    def _element(self, name: str, limit: int | None = None) -> tuple[int, bytes]:
        tag, limit = self._read(8), limit or MAX_MAT_FIELD_BYTES
        kind, size = struct.unpack(self._order + "II", tag)
        if kind >> 16:  # up to four bytes share the tag
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > limit:
            raise _too_large(self._path, name, size, limit)
        data = self._read(size)
        self._read(-size % 8)
        return kind, data

    def _skip_to(self, position: int) -> None:
        if position < self._position:
            raise ValueError("a field is longer than it claims")
        while self._position < position:
            self._read(min(_CHUNK, position - self._position))

    def _read(self, size: int) -> bytes:
        data = self._source.read(size)
        if len(data) < size:
            raise EOFError("it ends early")
        self._position += size
        return data


def _read_hdf5(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    import h5py  # slow to load

    def checked(dataset: Any, name: str) -> Any:
        """Its values, in MATLAB's order of axes."""
        plan = dataset.id.get_create_plist()
        filters = [plan.get_filter(index)[0] for index in range(plan.get_nfilters())]
        if dataset.is_virtual or dataset.external or not set(filters) <= set(_PLAIN_FILTERS):
            raise ValueError(f"{name} is kept outside the file, or needs a plug-in")
        size = max(8, dataset.dtype.itemsize) * max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        limit = MAX_MAT_FIELD_BYTES if dataset.attrs.get("MATLAB_class") == b"double" else 8 * MAX_TABLE_ROWS
        if size > limit:
            raise _too_large(path, name, size, limit)
        return np.empty((0, 0)) if dataset.attrs.get("MATLAB_empty") else np.transpose(dataset[()])

    def text(item: Any, name: str) -> str:
        is_text = isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") == b"char"
        return checked(item, name)[:1].astype("<u2").tobytes().decode("utf-16-le", "replace") if is_text else ""

    found: dict[str, Any] = {}
    with h5py.File(path, "r", locking=False) as file:
        for name in wanted:
            item = file
            for part in name.split("."):
                if not isinstance(item, h5py.Group) or not isinstance(item.get(part, getlink=True), h5py.HardLink):
                    break
                item = item[part]
                if isinstance(item, h5py.Dataset) and "MATLAB_class" not in item.attrs:  # of an array of structures
                    item = file[checked(item, name).flat[0]] if h5py.check_ref_dtype(item.dtype) else item
            else:
                kind = item.attrs.get("MATLAB_class")
                if kind == b"char":
                    found[name] = text(item, name)
                elif kind == b"cell":
                    found[name] = [text(file[cell], name) for cell in checked(item, name).ravel(order="F")]
                elif isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf":
                    found[name] = checked(item, name).astype(np.float64)
    return found
