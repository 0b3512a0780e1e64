"""Whatever a user may call an image, a path or a nibabel or nilearn object, as a stack of maps that can be streamed."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.cifti2.cifti2_axes import BrainModelAxis
from nibabel.filebasedimages import ImageFileError
from nibabel.gifti.gifti import GiftiImage
from nibabel.spatialimages import HeaderDataError, SpatialImage
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError, UsageError
from bids_lhmrpf.limits import MAX_SITES, MAX_VOLUMES
from bids_lhmrpf.spaces.files import damaged, require_file
from bids_lhmrpf.spaces.sites import Checkpoint, Sites
from bids_lhmrpf.spaces.surface import cifti, gifti
from bids_lhmrpf.spaces.surface.hemispheres import SIDES, hemisphere_in_name, settle_hemisphere
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import describe_shape, open_nifti

Vertices = dict[str, int]  # how many each hemisphere has, the left first
Layout = Grid | cifti.Rows | Vertices

_THROUGH_NIBABEL = (".img", ".hdr", ".head", ".brik", ".mgz", ".mgh")
_UNREADABLE = (ImageFileError, HeaderDataError, OSError, EOFError, ValueError)
_BLOCK_VALUES = 2**22
_EARLY_MAPS = 8


@dataclass(frozen=True, eq=False)
class Image:
    """``count`` maps with one layout, whose sites are numbered as its space numbers them.

    Attributes:
        name: For messages: a path, or the argument that held the object.
        blocks: Gives the maps one after another, a few at a time: (maps, sites). The sites may come in any order.
        meshes: Those that came with it.
    """

    name: str
    layout: Layout
    count: int
    blocks: Callable[[Sites], Iterator[NDArray]]
    files: tuple[Path, ...] = ()
    meshes: tuple[Mesh, ...] = ()

    @property
    def size(self) -> int:
        if isinstance(self.layout, dict):
            return sum(self.layout.values())
        return self.layout.size if isinstance(self.layout, Grid) else len(self.layout)

    def maps(self, sites: Sites) -> Iterator[NDArray[np.float64]]:
        return (np.asarray(values, np.float64) for block in self.blocks(sites) for values in block)

    def first(self, sites: Sites | None = None) -> NDArray[np.float64]:
        """The first map, by default at every site. A file of one map is read to its end, where its checksum is."""
        maps = self.maps(np.arange(self.size) if sites is None else sites)
        return next(maps) if self.count > 1 else list(maps)[0]  # noqa: RUF015

    def series(self, sites: Sites, checkpoint: Checkpoint = lambda: None) -> NDArray[np.float32]:
        series, done = np.empty((self.count, len(sites)), np.float32), 0
        with np.errstate(over="ignore", invalid="ignore"):  # such sites are dropped later, as not finite
            for block in self.blocks(sites):
                checkpoint()
                series[done : (done := done + len(block))] = block
        return series


def early_mean(image: Image) -> NDArray[np.float32]:
    """The mean of the first few maps, at every site."""
    total, count = np.zeros(image.size, np.float32), 0
    with np.errstate(over="ignore", invalid="ignore"):
        for block in image.blocks(np.arange(image.size)):
            total += block[:_EARLY_MAPS].sum(axis=0, dtype=np.float32)
            if (count := count + len(block[:_EARLY_MAPS])) >= _EARLY_MAPS:
                break
    return total / np.float32(count)


def open_images(given: Any, name: str) -> list[Image]:
    """One image, or any collection of them. ``name`` is that of the argument."""
    if _is_one(given):
        return [open_image(given, name)]
    try:
        items = list(given)
    except TypeError:
        raise _not_an_image(given, name) from None
    if not items:
        raise UsageError(f"{name} is empty. Give at least one image; if it came from a pattern, check the pattern.")
    return [open_image(item, f"{name}[{index}]") for index, item in enumerate(items)]


def open_image(given: Any, name: str) -> Image:
    """Only headers are read. A pair of GIFTI files or images is one image; the left is first unless they say."""
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given) == 2 and all(map(_is_gifti, given)):
        return _both_hemispheres(_halves(given, name))
    if _is_gifti(given):
        return _gifti(given, name)
    if isinstance(given, str | os.PathLike):
        return _file(Path(given).expanduser())
    if isinstance(given, Cifti2Image):
        return _cifti_object(given, name)
    if isinstance(given, SpatialImage):
        return _volume_object(given, name)
    if _is_surface_image(given):
        return _surface_object(given, name)
    raise _not_an_image(given, name)


def single_map(image: Image, remedy: str) -> Image:
    if image.count != 1:
        raise DataError(f"{image.name} holds {image.count} maps, but it must be one 3D volume or one map. {remedy}")
    return image


def short_names(files: Iterable[Path]) -> tuple[str, ...]:
    """Each once, with as few folders as tell them apart, so that a report that is shared names no home folder."""
    paths = list(dict.fromkeys(files))
    for depth in range(1, max((len(path.parts) for path in paths), default=1)):
        names = tuple("/".join(path.parts[-depth:]) for path in paths)
        if len(set(names)) == len(names):
            return names
    return tuple(map(str, paths))


def _is_one(given: Any) -> bool:
    if isinstance(given, tuple) and len(given) == 2 and all(map(_is_gifti, given)):
        return len({hemi for half in _halves(given, "the pair") for hemi in _sides(half)}) == 2
    return isinstance(given, str | os.PathLike | SpatialImage | Cifti2Image | GiftiImage) or _is_surface_image(given)


def _halves(pair: Sequence[Any], name: str) -> list[Image]:
    return [_gifti(one, f"{name} ({SIDES[hemi]})", hemi) for one, hemi in zip(pair, SIDES, strict=True)]


def _is_gifti(given: Any) -> bool:
    is_path = isinstance(given, str | os.PathLike)
    return isinstance(given, GiftiImage) or (is_path and ".gii" in Path(given).suffixes[-2:])


def _is_surface_image(given: Any) -> bool:
    """Told without importing nilearn, which is slow."""
    return all(hasattr(getattr(given, name, None), "parts") for name in ("mesh", "data"))


def _sides(image: Image) -> Vertices:
    assert isinstance(image.layout, dict)
    return image.layout


def _not_an_image(given: Any, name: str) -> UsageError:
    return UsageError(
        f"{name} is of the type {type(given).__name__}, which is not an image. Give a path, a nibabel image or a "
        "nilearn SurfaceImage. An array of voxels becomes one with nibabel.Nifti1Image(array, affine)."
    )


def _file(path: Path) -> Image:
    if {suffix.lower() for suffix in path.suffixes[-2:]}.intersection(_THROUGH_NIBABEL) and ".nii" not in path.suffixes:
        require_file(path)
        try:
            loaded = nibabel.load(path)
        except _UNREADABLE as error:
            raise damaged(path, str(error)) from error
        files = tuple(
            Path(one.filename) for one in loaded.file_map.values() if one.filename and Path(one.filename).is_file()
        )
        return _volume_object(loaded, str(path), files)
    file = open_nifti(path)
    if file.is_cifti:
        dense = cifti.open_cifti(file)
        return Image(str(path), dense.rows, dense.width, lambda sites: iter([dense.read(sites, dense.width)]), (path,))
    grid = Grid.of(file)

    def blocks(sites: Sites) -> Iterator[NDArray]:
        if len(sites) == grid.size and (np.diff(sites) > 0).all():  # turning a whole anatomy is quicker than indexing
            turned = (
                block.reshape(-1, *grid.shape[::-1]).transpose(0, 3, 2, 1) for _, block in file.records(grid.size)
            )
            return (file.scaled(block.flatten().reshape(len(block), -1)) for block in turned)
        places = np.ravel_multi_index(np.unravel_index(sites, grid.shape), grid.shape, order="F")
        return (file.scaled(block.take(places, axis=1)) for _, block in file.records(grid.size))

    return Image(str(path), grid, math.prod(file.shape[3:]), blocks, (path,))


def _volume_object(image: Any, name: str, files: tuple[Path, ...] = ()) -> Image:
    shape, count, affine = (*image.shape, 1, 1)[:3], math.prod(image.shape[3:]), image.affine
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise DataError(f"{name} has no usable affine, so its voxels have no place in space. Give it one.")
    if math.prod(shape) > MAX_SITES or not 0 < count <= MAX_VOLUMES or np.dtype(image.dataobj.dtype).kind not in "biuf":
        raise DataError(
            f"{name} has the size {describe_shape(image.shape)} and the type {image.dataobj.dtype}. An image holds "
            f"real numbers, in up to {MAX_SITES:,} voxels and {MAX_VOLUMES:,} volumes."
        )
    stored = getattr(image.dataobj, "file_like", None)
    if isinstance(stored, str) and stored.endswith((".nii", ".nii.gz")) and not image.in_memory:
        streamed = _file(Path(stored))  # nibabel would hold the whole run
        if isinstance(streamed.layout, Grid) and streamed.layout.same_as(Grid(shape, affine, affine)):
            return streamed
    code = int(image.header["sform_code"]) if isinstance(image, nibabel.nifti1.Nifti1Pair) else 0

    def blocks(sites: Sites) -> Iterator[NDArray]:
        try:
            edited = image.in_memory and nibabel.arrayproxy.is_proxy(image.dataobj)  # the cache may hold changes
            data = image.get_fdata(caching="unchanged") if edited else np.asanyarray(image.dataobj)
        except _UNREADABLE as error:
            raise damaged(Path(name), str(error)) from error
        data, voxels = (
            data.reshape((*shape, count), order="F" if data.ndim > 4 else "A"),
            np.unravel_index(sites, shape),
        )
        step = max(1, _BLOCK_VALUES // max(1, len(sites)))
        return (data[..., first : first + step][voxels].T for first in range(0, count, step))

    return Image(name, Grid(shape, affine, affine, 0, code if 0 < code <= 5 else 2), count, blocks, files)


def _cifti_object(image: Cifti2Image, name: str) -> Image:
    axis = image.header.get_axis(image.ndim - 1)
    if image.ndim != 2 or not isinstance(axis, BrainModelAxis):
        raise DataError(f"{name} is not a dense CIFTI-2 image. Give a dtseries or a dscalar.")
    models = []
    for structure, _, part in axis.iter_structures():
        vertices = axis.nvertices.get(structure, 0)
        if vertices and "CORTEX_" not in structure:
            raise DataError(f"{name} has a surface for {structure}. Only the cortex's are read.")
        models.append(
            cifti.BrainModel(str(structure), (part.vertex if vertices else part.voxel).astype(np.int32), vertices)
        )
    grid = None if axis.affine is None else Grid(tuple(axis.volume_shape), axis.affine, axis.affine)
    rows = cifti.Rows(tuple(models), grid)
    return Image(name, rows, image.shape[0], lambda sites: iter([np.asanyarray(image.dataobj)[:, sites]]))


def _surface_object(image: Any, name: str) -> Image:
    sides = {hemi: side for hemi, side in SIDES.items() if side in image.data.parts}
    parts = [np.reshape(image.data.parts[side], (len(image.data.parts[side]), -1)) for side in sides.values()]
    shapes = {hemi: image.mesh.parts[side] for hemi, side in sides.items()}
    meshes = tuple(
        Mesh(hemi, np.asarray(shape.coordinates, np.float32), np.asarray(shape.faces, np.int32))
        for hemi, shape in shapes.items()
    )
    layout = {hemi: len(part) for hemi, part in zip(sides, parts, strict=True)}
    return Image(name, layout, parts[0].shape[1], lambda sites: iter([np.concatenate(parts)[sites].T]), meshes=meshes)


def _gifti(given: Any, name: str, otherwise: str | None = None) -> Image:
    """One hemisphere, which is ``otherwise`` if nothing says. It has an array for each map, or a column for each."""
    files: tuple[Path, ...] = ()
    if isinstance(given, GiftiImage):
        path, held = Path(given.get_filename() or name), [array.data for array in given.darrays]
        if not held:
            raise DataError(f"{name} holds no array. Check that it is the right image.")
        structures = {structure: hemi for hemi, structure in gifti.STRUCTURES.items()}
        claimed = structures.get({**given.meta, **given.darrays[0].meta}.get("AnatomicalStructurePrimary", ""))
        shape, arrays = held[0].shape, len(held)
    else:
        path = Path(given).expanduser()
        first, files = gifti.first_array(path), (path,)
        shape, arrays, claimed = first.values.shape, first.count, first.hemisphere
    width = math.prod(shape[1:])

    def blocks(sites: Sites) -> Iterator[NDArray]:
        for values in (array.values for array in gifti.read_arrays(path)) if files else held:
            if values.shape != shape:
                raise DataError(f"{path} holds arrays of different sizes, as a mesh does. Give the data, not the mesh.")
            yield values[sites].reshape(len(sites), width).T

    hemi = settle_hemisphere(path, claimed, None if claimed or hemisphere_in_name(path) else otherwise)
    return Image(str(path), {hemi: shape[0]}, arrays * width, blocks, files)


def _both_hemispheres(halves: list[Image]) -> Image:
    left, right = sorted(halves, key=lambda half: list(_sides(half)))
    if list(_sides(left) | _sides(right)) != list(SIDES) or left.count != right.count:
        raise DataError(
            f"{left.name} and {right.name} are not the two hemispheres of one image. A pair needs a left and a right "
            "file, with the same number of maps."
        )

    def blocks(sites: Sites) -> Iterator[NDArray]:
        on_left = sites < left.size
        for parts in zip(left.maps(sites[on_left]), right.maps(sites[~on_left] - left.size), strict=True):
            values = np.empty((1, len(sites)))
            values[0, on_left], values[0, ~on_left] = parts
            yield values

    return Image(left.name, _sides(left) | _sides(right), left.count, blocks, left.files + right.files)
