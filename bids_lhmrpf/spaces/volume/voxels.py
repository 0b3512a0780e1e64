"""Voxels on one grid, in NIfTI files."""

import math
import zlib
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from nibabel.nifti1 import Nifti1Image
from numpy.typing import ArrayLike, NDArray

from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.brightness import typical_brightness
from bids_lhmrpf.spaces.files import GridError
from bids_lhmrpf.spaces.regions.atlas_files import read_atlas
from bids_lhmrpf.spaces.sites import Blur, Checkpoint, Masks, Sites, Warn, scatter
from bids_lhmrpf.spaces.space import VOLUME_UNIT, Encoded, Space
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import NiftiFile, describe_shape, open_nifti

_BRAIN_BRIGHTNESS = 0.2
_GZIP = 16 + zlib.MAX_WBITS


@dataclass(frozen=True, eq=False)
class VolumeSpace(Space):
    grid: Grid
    runs: Sequence[Sequence[Path]] = ()

    kind = "volume"

    @classmethod
    def open(cls, runs: Sequence[Sequence[Path]]) -> "VolumeSpace":
        problems = Problems()
        grids: dict[Path, Grid] = {}
        for files in runs:
            with problems.collect():
                grids[files[0]] = Grid.of(_open_run(files))
                first = next(iter(grids))
                if not grids[first].same_as(grids[files[0]]):
                    raise GridError(
                        f"The runs lie on different grids:\n  {first}: {grids[first]}\n  {files[0]}: {grids[files[0]]}"
                        "\nSelect runs that share a grid, or resample them to one."
                    )
        problems.raise_any()
        return cls(next(iter(grids.values())), runs)

    @classmethod
    def from_affine(cls, shape: Sequence[int], affine: ArrayLike) -> "VolumeSpace":
        matrix = np.array(affine, np.float64)
        return cls(Grid(tuple(map(int, shape)), matrix, matrix))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray]) -> "VolumeSpace":
        return cls(Grid.from_arrays(arrays))

    @property
    def size(self) -> int:
        return self.grid.size

    @property
    def spacing(self) -> float:
        return math.cbrt(self.grid.voxel_volume)

    def volumes(self, files: Sequence[Path]) -> int:
        return math.prod(_open_run(files).shape[3:])

    def read_series(
        self, files: Sequence[Path], sites: Sites, checkpoint: Checkpoint = lambda: None
    ) -> NDArray[np.float32]:
        file = _open_run(files)
        if not self.grid.same_as(grid := Grid.of(file)):
            raise DataError(f"{file.path} has {grid}, but the analysis has {self.grid}. Resample it to that grid.")
        places = self._stored_order(sites)
        series = np.empty((math.prod(file.shape[3:]), len(sites)), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # such voxels are dropped later, as not finite
            for first, block in file.records(self.size):
                checkpoint()
                series[first : first + len(block)] = file.scaled(block.take(places, axis=1))
        return series

    def graph(self, sites: Sites) -> Graph:
        return Graph.from_mask(self.mask(sites))

    def measure(self, sites: Sites) -> NDArray[np.float64]:
        return np.full(len(sites), self.grid.voxel_volume)

    def unit_of(self, sites: Sites) -> str:
        return VOLUME_UNIT

    def _blur(self, sites: Sites, sigma_mm: float) -> Blur:
        return self.grid.blur(np.column_stack(np.unravel_index(sites, self.grid.shape)), sigma_mm)

    def mask(self, sites: Sites) -> NDArray[np.bool_]:
        inside = np.zeros(self.size, bool)
        inside[sites] = True
        return inside.reshape(self.grid.shape)

    def encode_map(self, values: ArrayLike, sites: Sites, name: str) -> list[Encoded]:
        return self._encode(values, sites, np.float32, "none")

    def encode_labels(
        self, labels: ArrayLike, sites: Sites, names: Mapping[int, str], colours: Mapping[int, str]
    ) -> list[Encoded]:
        return self._encode(labels, sites, np.int16 if np.max(labels, initial=0) < 2**15 else np.int32, "label")

    def _encode(self, values: ArrayLike, sites: Sites, dtype: type, intent: str) -> list[Encoded]:
        stored = scatter(values, self._stored_order(sites), self.size, dtype)
        header = self.grid.header(stored.dtype)
        header.set_intent(intent)
        header.set_slope_inter(1, 0)
        header.set_data_offset(header.single_vox_offset)
        content = b"".join([header.binaryblock.ljust(header.single_vox_offset, b"\0"), stored.data])
        # Not isal, which picks its compressor by the processor: the bytes should repeat on every node of a cluster.
        # A map repeats only in its runs of 0, and looking for no more than that is a third faster.
        packer = zlib.compressobj(1, wbits=_GZIP, strategy=zlib.Z_RLE)
        return [Encoded({}, ".nii.gz", packer.compress(content) + packer.flush())]

    def _stored_order(self, sites: Sites) -> Sites:
        """Where the sites lie in a file, whose first axis runs fastest."""
        return np.ravel_multi_index(np.unravel_index(sites, self.grid.shape), self.grid.shape, order="F")

    def to_image(self, values: ArrayLike, sites: Sites, outside: float = 0) -> Nifti1Image:
        data = scatter(values, sites, self.size, np.float32, outside).reshape(self.grid.shape)
        return Nifti1Image(data, self.grid.affine)

    def to_arrays(self) -> dict[str, NDArray]:
        return {"kind": np.array(self.kind), **self.grid.to_arrays()}

    def same_as(self, other: Space) -> bool:
        return isinstance(other, VolumeSpace) and self.grid.same_as(other.grid)

    def run_masks(self, mask_files: Sequence[Path], warn: Warn) -> Masks:
        problems = Problems()
        masks = {}
        for path in dict.fromkeys(mask_files):
            with problems.collect():
                atlas = read_atlas(path).nonzero()
                if atlas.grid is not None and not self.grid.same_as(atlas.grid):
                    warn(f"{path.name} is not on its run's grid, and was resampled by nearest neighbour.")
                masks[path.name] = self._resample(atlas)[0].ravel()
                if not masks[path.name].any():
                    raise DataError(f"The brain mask {path} has no voxel in its run. Mend it, or leave the run out.")
        problems.raise_any()
        return masks

    def guess_masks(self, warn: Warn) -> Masks:
        warn(
            f"With no brain mask, the brain is taken to be the voxels with at least {_BRAIN_BRIGHTNESS:.0%} of the "
            "typical signal, which can include the scalp. A mask given with --roi NAME=FILE is better."
        )
        volumes = ((files[0].name, self.first_volume(files)) for files in self.runs)
        return {name: values >= _BRAIN_BRIGHTNESS * typical_brightness(values) for name, values in volumes}

    def first_volume(self, files: Sequence[Path]) -> NDArray:
        file = _open_run(files)
        with closing(file.records(self.size)) as blocks, np.errstate(over="ignore", invalid="ignore"):
            return file.scaled(next(blocks)[1][0]).reshape(self.grid.shape, order="F").ravel()

    def positions(self, sites: Sites) -> NDArray[np.float64]:
        return apply_affine(self.grid.affine, np.column_stack(np.unravel_index(sites, self.grid.shape)))

    def locate(self, atlas: Atlas) -> tuple[Sites, int]:
        inside, beyond = self._resample(atlas)
        return np.flatnonzero(inside), beyond

    def _resample(self, atlas: Atlas) -> tuple[NDArray[np.bool_], int]:
        if atlas.grid is None or list(atlas.parts) != ["volume"]:
            raise DataError(f"{atlas.path} lies on a surface, but the BOLD is a volume. Give a NIfTI mask or atlas.")
        return self.grid.resample(atlas.parts["volume"], atlas.grid)


def _open_run(files: Sequence[Path]) -> NiftiFile:
    if len(files) != 1:
        raise DataError(f"A run in a volume is one file, not {', '.join(map(str, files))}. Select one of them.")
    file = open_nifti(files[0])
    if len(file.shape) < 4 or math.prod(file.shape[4:]) != 1:
        raise DataError(
            f"{file.path} has the size {describe_shape(file.shape)}, but a BOLD run has three axes of space "
            "and one of time. Check that it is the preprocessed series."
        )
    return file
