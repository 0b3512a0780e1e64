"""A map as the object that nibabel or nilearn has for its kind of space."""

from typing import Any

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.nifti1 import Nifti1Image
from numpy.typing import NDArray

from bids_lhmrpf.analysis.lookup import Found
from bids_lhmrpf.spaces.sites import scatter
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.surface.grayordinates import GrayordinateSpace
from bids_lhmrpf.spaces.surface.hemispheres import SIDES
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace


def as_image(space: Space, found: Found) -> Any:
    """With 0 wherever nothing was fitted, as in the files. On a bare graph it is an array."""
    order = np.argsort(found.sites)
    values, sites = found.values[order], found.sites[order]
    dtype = np.float32 if found.legend is None else np.int32
    if isinstance(space, GrayordinateSpace):
        if found.legend is None:
            (file,) = space.encode_map(values, sites, found.title)
        else:
            by_index = ({row["index"]: row[column] for row in found.legend} for column in ("name", "color"))
            (file,) = space.encode_labels(values, sites, *by_index)
        return Cifti2Image.from_bytes(file.data)
    full = scatter(values, sites, space.size, dtype)
    if isinstance(space, VolumeSpace):
        return Nifti1Image(full.reshape(space.grid.shape), space.grid.affine, space.grid.header(full.dtype))
    return _surface_image(space, full) if isinstance(space, SurfaceSpace) else full


def _surface_image(space: SurfaceSpace, values: NDArray) -> Any:
    from nilearn.surface import InMemoryMesh, SurfaceImage  # slow to load

    meshes = {SIDES[mesh.hemi]: InMemoryMesh(mesh.coordinates, mesh.faces) for mesh in space.meshes}
    return SurfaceImage(meshes, dict(zip(meshes, np.split(values, [len(space.meshes[0])]), strict=False)))


def node_noun(space: Space) -> str:
    return {"volume": "voxels", "surface": "vertices", "grayordinates": "grayordinates"}.get(space.kind, "nodes")
