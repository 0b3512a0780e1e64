"""Reading masks and label files: NIfTI, CIFTI, GIFTI and FreeSurfer's annotations."""

import math
import struct
from pathlib import Path

import numpy as np
from nibabel.freesurfer.io import read_annot

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_VERTICES
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.files import damaged, open_bytes
from bids_lhmrpf.spaces.sites import scatter
from bids_lhmrpf.spaces.surface.cifti import open_cifti
from bids_lhmrpf.spaces.surface.gifti import first_array
from bids_lhmrpf.spaces.surface.hemispheres import settle_hemisphere
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import NiftiFile, describe_shape, open_nifti


def read_atlas(path: Path, hemi: str | None = None) -> Atlas:
    """``hemi`` is the hemisphere that a file of one hemisphere is expected to be for."""
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    if ".annot" in suffixes:
        return _read_annotation(path, hemi)
    if ".gii" in suffixes:
        return _read_gifti(path, hemi)
    file = open_nifti(path)
    return _read_cifti(file) if file.is_cifti else _read_volume(file)


def _read_volume(file: NiftiFile) -> Atlas:
    if math.prod(file.shape[3:]) != 1:
        raise _several_maps(file.path, f"has the size {describe_shape(file.shape)}")
    grid = Grid.of(file)
    return Atlas(file.path, {"volume": file.read().reshape(grid.shape)}, grid)


def _read_cifti(nifti: NiftiFile) -> Atlas:
    file = open_cifti(nifti)
    if file.width != 1:
        raise _several_maps(nifti.path, f"holds {file.width} maps")
    values = nifti.read().ravel()
    parts = {
        model.hemi: scatter(part, model.places, model.vertices, np.float64)
        for model, part in file.rows.split(values)
        if model.hemi
    }
    if (volume := file.rows.to_volume(values)) is not None:
        parts["volume"] = volume
    return Atlas(nifti.path, parts, file.rows.grid, file.names)


def _read_gifti(path: Path, hemi: str | None) -> Atlas:
    array = first_array(path)
    if array.count != 1 or array.values.size != len(array.values):
        raise _several_maps(path, "holds more than one value for each vertex")
    return Atlas(path, {settle_hemisphere(path, array.hemisphere, hemi): array.values.ravel()}, names=array.names)


def _read_annotation(path: Path, hemi: str | None) -> Atlas:
    """A vertex stores a colour. Its label is that colour's row in the table, else NaN: row 0 can be a region."""
    _check_annotation(path)
    try:
        colours, table, names = read_annot(path, orig_ids=True)
    except Exception as error:  # nibabel raises the bare class, among others
        raise damaged(path, f"it is not a FreeSurfer annotation ({error})") from error
    rows = np.arange(len(table)) if len(names) == len(table) else np.flatnonzero(table[:, :4].any(axis=1))
    if len(rows) != len(names):
        raise damaged(path, "the names in its colour table cannot be matched to its rows")
    row_of = dict(zip(table[rows, 4].tolist()[::-1], rows.tolist()[::-1], strict=True)) | {0: np.nan}
    labels = np.array([row_of.get(colour, np.nan) for colour in colours.tolist()], np.float64)
    named = {int(row): bytes(name).decode(errors="replace") for row, name in zip(rows, names, strict=True)}
    return Atlas(path, {settle_hemisphere(path, None, hemi): labels}, names=named)


def _check_annotation(path: Path) -> None:
    """nibabel allocates whatever the counts in the file ask for."""
    with open_bytes(path) as stream:
        try:
            (vertices,) = struct.unpack(">I", stream.read(4))
            stream.seek(4 + 8 * vertices)
            _, version, entries = struct.unpack(">iii", stream.read(12))
        except struct.error:
            raise damaged(path, "it ends before its colour table") from None
    if max(vertices, version, entries) > MAX_VERTICES:
        raise damaged(path, f"it claims more than {MAX_VERTICES:,} vertices or labels")


def _several_maps(path: Path, fact: str) -> DataError:
    return DataError(f"{path} {fact}, but a mask or atlas is a single map. Save the one that you want on its own.")
