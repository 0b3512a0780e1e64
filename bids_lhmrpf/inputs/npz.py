"""What an ``.npz`` file would expand to, from its members' headers alone."""

import math
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.npyio import NpzFile

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_ARRAY_BYTES

_BEST_RATIO = 1032  # of the deflate format


class Member(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


def checked_members(path: Path, arrays: NpzFile) -> dict[str, Member]:
    """Each array's header by its name, once all are known to be within the limit and to hold what they claim.

    Raises:
        ValueError, zipfile.BadZipFile and the like: For a damaged file, which each caller words in its own way.
    """
    archive = arrays.zip
    assert archive
    members, size, expanded = {}, path.stat().st_size, 0
    for entry in archive.infolist():
        if not entry.filename.endswith(".npy"):
            continue
        name, packed = entry.filename.removesuffix(".npy"), entry.compress_type != zipfile.ZIP_STORED
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in a way that NumPy does not write")
        with archive.open(entry) as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                file
            )
        claimed = math.prod(shape) * max(1, dtype.itemsize)
        if not dtype.hasobject and claimed > min(entry.file_size, size * (_BEST_RATIO if packed else 1)):
            raise ValueError(f"{name} claims the shape {shape}, which is more than it holds")
        members[name], expanded = Member(shape, dtype), expanded + claimed * packed
    if expanded > MAX_ARRAY_BYTES:
        raise DataError(
            f"{path} would expand to {expanded / 2**30:,.0f} GiB, past the limit of {MAX_ARRAY_BYTES // 2**30} GiB. "
            "Divide it into regions, or save it in single precision."
        )
    return members
