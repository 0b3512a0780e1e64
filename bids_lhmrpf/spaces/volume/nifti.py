"""Reading NIfTI-1 and NIfTI-2 files as a stream, trusting nothing that the header claims."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import lru_cache
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_HEADER_BYTES, MAX_SITES, MAX_VOLUMES
from bids_lhmrpf.spaces.files import damaged, is_gzipped, open_bytes, wrong_format

_BLOCK_BYTES = 2**20
_BEST_GZIP_RATIO = 1032  # of the deflate format


@dataclass(frozen=True)
class NiftiFile:
    """A file whose header is sound, and which is long enough to hold what the header describes."""

    path: Path
    header: Nifti1Header
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int

    @property
    def is_cifti(self) -> bool:
        """Some writers leave out the intent. No volume has CIFTI's shape."""
        return 3000 <= int(self.header["intent_code"]) < 3100 or (len(self.shape) == 6 and self.shape[:4] == (1,) * 4)

    def records(self, length: int) -> Generator[tuple[int, NDArray], None, None]:
        """The stored values in blocks, (records, length), each with the number of its first record.

        A block is overwritten by the next. The checksum is tested after the last, so run the loop to its end.
        """
        count = math.prod(self.shape) // length
        step = min(count, max(1, _BLOCK_BYTES // (length * self.dtype.itemsize)))
        buffer = np.empty((step, length), self.dtype)
        with open_bytes(self.path) as stream:
            stream.seek(self.offset)
            for first in range(0, count, step):
                block = buffer[: count - first]
                if stream.readinto(block.view(np.uint8).data) < block.nbytes:
                    raise damaged(self.path, "it ends early")
                yield first, block
            _drain(stream)

    def scaled(self, stored: NDArray) -> NDArray:
        """Stored values with the header's slope and intercept applied."""
        slope, intercept = float(self.header["scl_slope"]), float(self.header["scl_inter"])
        if slope == 0 or not math.isfinite(slope) or (slope, intercept) == (1, 0):
            return stored
        return stored.astype(np.float64) * slope + (intercept if math.isfinite(intercept) else 0)

    def read(self) -> NDArray:
        """The whole image."""
        [whole] = [block for _, block in self.records(math.prod(self.shape))]
        return self.scaled(whole.reshape(self.shape, order="F"))


def open_nifti(path: Path) -> NiftiFile:
    """Check a file's header and length, without reading its data."""
    header = _read_header(path)
    dimensions = int(header["dim"][0])
    shape = tuple(int(length) for length in header["dim"][1 : dimensions + 1])
    offset = float(header["vox_offset"])
    if not 1 <= dimensions <= 7 or min(shape) < 1 or not 0 <= offset <= MAX_HEADER_BYTES:
        raise damaged(path, f"its header gives the size {describe_shape(shape)} and the data offset {offset:g}")
    # Some writers leave the offset at 0; the data then follow the header.
    file = NiftiFile(path, header, shape, _real_type(path, header), max(int(offset), header.single_vox_offset))
    _check_limits(file)
    status = path.stat()
    _check_length(path, file.offset + math.prod(shape) * file.dtype.itemsize, status.st_size, status.st_mtime_ns)
    return file


def describe_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "0"


def _read_header(path: Path) -> Nifti1Header:
    with open_bytes(path) as stream:
        start = stream.read(Nifti2Header.sizeof_hdr)
    for kind in (Nifti1Header, Nifti2Header):
        for order, name in (("<", "little"), (">", "big")):
            if start[:4] == kind.sizeof_hdr.to_bytes(4, name):  # type: ignore[arg-type]
                if len(start) < kind.sizeof_hdr:
                    raise damaged(path, "it ends inside its header")
                header = kind(start[: kind.sizeof_hdr], order, check=False)
                if header["magic"] == kind.single_magic:
                    return header
    raise wrong_format(path, "NIfTI (.nii or .nii.gz)", start)


def _real_type(path: Path, header: Nifti1Header) -> np.dtype:
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        raise damaged(path, f"its header gives the unknown data type {header['datatype']}") from None
    if dtype.kind not in "iuf":
        label = header.get_value_label("datatype")
        raise DataError(f"{path} holds values of the type {label}. Save it with one real number in each voxel.")
    return dtype


def _check_limits(file: NiftiFile) -> None:
    if file.is_cifti:
        volumes, sites = math.prod(file.shape[:5]), math.prod(file.shape[5:])
    else:
        sites, volumes = math.prod(file.shape[:3]), math.prod(file.shape[3:])
    if sites > MAX_SITES or volumes > MAX_VOLUMES:
        raise DataError(
            f"The header of {file.path} claims the size {describe_shape(file.shape)}, past the limit of "
            f"{MAX_SITES:,} voxels in a volume and {MAX_VOLUMES:,} volumes. If that is true, crop or split the image."
        )


@lru_cache(maxsize=4096)
def _check_length(path: Path, needed: int, size: int, _modified: int) -> None:
    """A gzip file ends with its uncompressed length, so only one that disagrees has to be inflated to be sure."""
    held = size
    if is_gzipped(path) and needed <= size * _BEST_GZIP_RATIO:
        with path.open("rb") as raw:
            raw.seek(-4, 2)
            if int.from_bytes(raw.read(4), "little") == needed % 2**32:
                return
        with open_bytes(path) as stream:
            held = _drain(stream)
    if held < needed:
        raise damaged(path, f"its header describes {needed:,} bytes, more than it holds")


def _drain(stream: BufferedIOBase) -> int:
    return sum(map(len, iter(lambda: stream.read(_BLOCK_BYTES), b"")))
