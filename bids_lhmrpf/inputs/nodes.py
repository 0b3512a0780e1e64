"""The space that a user's images share, and the sites of it that their mask marks."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.inputs.images import Image, Layout, open_image, single_map
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.files import entity
from bids_lhmrpf.spaces.regions.atlas_files import read_atlas
from bids_lhmrpf.spaces.regions.label_choice import choose_nonzero
from bids_lhmrpf.spaces.sites import Sites, Warn, scatter
from bids_lhmrpf.spaces.space import Space
from bids_lhmrpf.spaces.surface.cifti import Rows
from bids_lhmrpf.spaces.surface.grayordinates import GrayordinateSpace
from bids_lhmrpf.spaces.surface.hemispheres import SIDES
from bids_lhmrpf.spaces.surface.mesh_sources import MeshRequest, find_mesh
from bids_lhmrpf.spaces.surface.vertices import SurfaceSpace
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.voxels import VolumeSpace

_FSLR_VERTICES = 32492


def common_space(images: Sequence[Image], mesh: Any = None, remedy: str = "Resample them to one grid.") -> Space:
    """``mesh`` is the left and right surface files, for GIFTI and CIFTI images whose names do not say their space."""
    first = images[0]
    if odd := next((image for image in images if not _same(first.layout, image.layout)), None):
        if isinstance(first.layout, dict) and isinstance(odd.layout, dict):
            remedy = "Use one mesh, and give two hemispheres as a pair: (left, right)."
        raise DataError(
            f"{odd.name} has {_describe(odd.layout)}, but {first.name} has {_describe(first.layout)}. {remedy}"
        )
    if mesh is not None and (isinstance(first.layout, Grid) or first.meshes):
        raise UsageError(f"A mesh is for GIFTI and CIFTI images, and {first.name} is neither. Leave it out.")
    if isinstance(first.layout, Grid):
        return VolumeSpace(first.layout)
    if first.meshes:
        return SurfaceSpace(first.meshes, np.ones(first.size, bool))
    rows, path = first.layout, Path(first.name)
    vertices = rows if isinstance(rows, dict) else {model.hemi: model.vertices for model in rows.models if model.hemi}
    name = entity(path, "space") or ("fsLR" if isinstance(rows, Rows) and _FSLR_VERTICES in vertices.values() else None)
    if vertices and mesh is None and name is None:
        raise UsageError(
            f"{first.name} needs a mesh, and its name has no space-. Give the surfaces that it lies on, with "
            "mesh=(left, right) or --mesh LEFT RIGHT."
        )
    found = {hemi: find_mesh(MeshRequest(path, name, hemi, count), _pair(mesh)) for hemi, count in vertices.items()}
    sources = [source for one in found.values() for source in one.sources]
    if isinstance(rows, Rows):
        return GrayordinateSpace(rows, {hemi: one.mesh for hemi, one in found.items()}, sources=sources)
    cortex = np.concatenate([one.cortex for one in found.values()])
    return SurfaceSpace([one.mesh for one in found.values()], cortex, sources=sources)


def usable_sites(space: Space, marked: Any) -> Sites:
    """The sites at which ``marked`` is true, but for any that are known to be medial wall."""
    return np.flatnonzero(np.all([marked, *space.run_masks((), lambda _: None).values()], axis=0))


def masked_sites(space: Space, mask: Any, warn: Warn) -> tuple[Sites, tuple[Path, ...]]:
    """The sites at which a mask is not 0, and its files. A volume may lie on another grid."""
    if isinstance(mask, str | os.PathLike) and ".annot" in Path(mask).suffixes:
        atlas, files = read_atlas(Path(mask)), (Path(mask),)
    else:
        image = single_map(open_image(mask, "mask"), "Save the one that you want on its own.")
        atlas, files = _as_atlas(image), image.files  # type: ignore[assignment]
    [chosen] = choose_nonzero([atlas], warn)
    sites, _ = space.locate(chosen)
    if not sites.size:
        raise DataError(
            f"The mask {atlas.path} marks no voxel or vertex of the images. Check that it lies in their space."
        )
    if atlas.grid and isinstance(space, VolumeSpace) and not space.grid.same_as(atlas.grid):
        warn(f"{atlas.path.name} is not on the images' grid, and was resampled by nearest neighbour.")
    return sites, files


def _as_atlas(image: Image) -> Atlas:
    layout, values, path = image.layout, image.first(), Path(image.name)
    if isinstance(layout, Grid):
        return Atlas(path, {"volume": values.reshape(layout.shape)}, layout)
    if isinstance(layout, dict):
        return Atlas(path, dict(zip(layout, np.split(values, [next(iter(layout.values()))]), strict=False)))
    parts = {
        model.hemi: scatter(part, model.places, model.vertices, np.float64)
        for model, part in layout.split(values)
        if model.hemi
    }
    volume = layout.to_volume(values)
    return Atlas(path, parts | ({} if volume is None else {"volume": volume}), layout.grid)


def _pair(mesh: Any) -> tuple[Path, Path] | None:
    if mesh is None:
        return None
    paths = [mesh, mesh] if isinstance(mesh, str | os.PathLike) else mesh  # one hemisphere needs only its own
    if (
        not isinstance(paths, Sequence)
        or len(paths) != 2
        or not all(isinstance(one, str | os.PathLike) for one in paths)
    ):
        raise UsageError("mesh must be the paths of the left and the right surface, as in mesh=(left, right).")
    return Path(paths[0]), Path(paths[1])


def _same(one: Layout, other: Layout) -> bool:
    if isinstance(one, dict):
        return one == other
    return type(one) is type(other) and one.same_as(other)  # type: ignore[arg-type]


def _describe(layout: Layout) -> str:
    if isinstance(layout, dict):
        return " and ".join(f"{count:,} {SIDES[hemi]} vertices" for hemi, count in layout.items())
    return f"{len(layout):,} grayordinates" if isinstance(layout, Rows) else str(layout)
