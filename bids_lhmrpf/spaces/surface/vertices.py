"""The vertices of both hemispheres, in a pair of GIFTI files. From Python, one hemisphere may stand alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bids_lhmrpf.errors import DataError, MissingInputError, Problems
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.files import GridError
from bids_lhmrpf.spaces.sites import Checkpoint, Masks, Sites, Warn, scatter
from bids_lhmrpf.spaces.space import Encoded, Space
from bids_lhmrpf.spaces.surface import gifti
from bids_lhmrpf.spaces.surface.hemispheres import SIDES, hemisphere_in_name, settle_hemisphere
from bids_lhmrpf.spaces.surface.label_table import label_table
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.mesh_sources import MeshRequest, find_mesh
from bids_lhmrpf.spaces.surface.structures import Sheet, StructuredSpace

_LEAST_WALL = 0.03  # of a hemisphere's vertices; the medial wall has about 8%


class SurfaceSpace(StructuredSpace):
    """``cortex`` is false at the sites that are known to be medial wall, which no region includes."""

    kind = "surface"

    def __init__(
        self,
        meshes: Sequence[Mesh],
        cortex: NDArray[np.bool_],
        runs: Sequence[Sequence[Path]] = (),
        sources: Sequence[Path] = (),
        wall_doubts: Sequence[str | None] = (),
    ) -> None:
        super().__init__([Sheet(mesh, np.arange(len(mesh))) for mesh in meshes], runs, sources)
        self._cortex = cortex
        self._wall_doubts = wall_doubts  # for each hemisphere, what to say if the data do not show its wall either

    @classmethod
    def open(cls, runs: Sequence[Sequence[Path]], name: str | None, mesh: tuple[Path, Path] | None) -> "SurfaceSpace":
        problems = Problems()
        requests: dict[str, MeshRequest] = {}
        for files in runs:
            with problems.collect():
                for hemi, (path, (vertices, _)) in _open_run(files).items():
                    first = requests.setdefault(hemi, MeshRequest(path, name, hemi, vertices))
                    if vertices != first.vertices:
                        raise GridError(
                            f"The runs lie on different meshes: {first.bold} has {first.vertices:,} vertices, and "
                            f"{path} has {vertices:,}.\nSelect runs that share a mesh, or add --per-session."
                        )
        found = []
        for request in requests.values():
            with problems.collect():
                found.append(find_mesh(request, mesh))
        problems.raise_any()
        sources = [path for each in found for path in each.sources]
        cortex = np.concatenate([each.cortex for each in found])
        return cls([each.mesh for each in found], cortex, runs, sources, [each.wall_doubt for each in found])

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray]) -> "SurfaceSpace":
        return cls([Mesh.from_arrays(hemi, arrays) for hemi in SIDES if f"faces_{hemi}" in arrays], arrays["cortex"])

    def to_arrays(self) -> dict[str, NDArray]:
        meshes = {name: array for mesh in self.meshes for name, array in mesh.to_arrays().items()}
        return {"kind": np.array(self.kind), "cortex": self._cortex, **meshes}

    def volumes(self, files: Sequence[Path]) -> int:
        return _open_run(files)["L"][1][1]

    def read_series(
        self, files: Sequence[Path], sites: Sites, checkpoint: Checkpoint = lambda: None
    ) -> NDArray[np.float32]:
        run = _open_run(files)
        series = np.empty((run["L"][1][1], len(sites)), np.float32)
        for mesh, start in zip(self.meshes, self._starts, strict=False):
            path, (_, volumes) = run[mesh.hemi]
            columns = np.flatnonzero((sites >= start) & (sites < start + len(mesh)))
            if not columns.size:
                continue
            vertices = sites[columns] - start
            for number, array in enumerate(gifti.read_arrays(path)):
                checkpoint()
                width = volumes // array.count
                if len(array.values) != len(mesh) or array.values.size != len(mesh) * width:
                    raise DataError(f"Array {number + 1} of {path} is not of {len(mesh):,} vertices. Make it again.")
                with np.errstate(over="ignore"):
                    series[number * width : (number + 1) * width, columns] = array.values[vertices].T.reshape(width, -1)
        return series

    def first_volume(self, files: Sequence[Path]) -> NDArray:
        arrays = [gifti.first_array(path).values for path in _pair(files).values()]
        return np.concatenate([array.reshape(len(array), -1)[:, 0] for array in arrays])

    def run_masks(self, mask_files: Sequence[Path], warn: Warn) -> Masks:
        masks = {name: mask & self._cortex for name, mask in super().run_masks(mask_files, warn).items()}
        return masks or {"the cortex": self._cortex}

    def doubt_brain(self, sites: Sites) -> list[str]:
        shares = np.diff(np.searchsorted(sites, self._starts)) / np.diff(self._starts)
        pairs = zip(self._wall_doubts, shares, strict=False)
        return list(dict.fromkeys(doubt for doubt, share in pairs if doubt and share > 1 - _LEAST_WALL))

    def locate(self, atlas: Atlas) -> tuple[Sites, int]:
        if list(atlas.parts) == ["volume"]:
            raise DataError(
                f"{atlas.path} is a volume, but the BOLD lies on a surface. Give a GIFTI, annot or dlabel file."
            )
        return np.flatnonzero(self._marked(atlas) & self._cortex), 0

    def encode_map(self, values: ArrayLike, sites: Sites, name: str) -> list[Encoded]:
        return [
            Encoded({"hemi": mesh.hemi}, ".func.gii", gifti.encode_map(part, mesh.hemi, name))
            for mesh, part in self.to_surfaces(values, sites)
        ]

    def encode_labels(
        self, labels: ArrayLike, sites: Sites, names: Mapping[int, str], colours: Mapping[int, str]
    ) -> list[Encoded]:
        table = label_table(labels, names, colours)
        parts = np.split(scatter(labels, sites, self.size, np.int32), self._starts[1:-1])
        return [
            Encoded({"hemi": mesh.hemi}, ".label.gii", gifti.encode_labels(part, mesh.hemi, table))
            for mesh, part in zip(self.meshes, parts, strict=True)
        ]

    def same_as(self, other: Space) -> bool:
        return isinstance(other, SurfaceSpace) and self._same_meshes(other)


def _pair(files: Sequence[Path]) -> dict[str, Path]:
    """A run's two files, left first."""
    sides = [
        hemisphere_in_name(path) or settle_hemisphere(path, gifti.first_array(path).hemisphere, None) for path in files
    ]
    for hemi, side in SIDES.items():
        if hemi not in sides:
            raise MissingInputError(
                f"{files[0]} has no partner for the {side} hemisphere. Restore it, or leave the run out."
            )
    if len(files) > len(SIDES):
        raise DataError(f"A run on a surface is two files, not {', '.join(map(str, files))}. Select one pair.")
    return {hemi: files[sides.index(hemi)] for hemi in SIDES}


def _open_run(files: Sequence[Path]) -> dict[str, tuple[Path, tuple[int, int]]]:
    """Each hemisphere's file, with its numbers of vertices and of volumes."""
    run = {hemi: (path, _series_shape(path)) for hemi, path in _pair(files).items()}
    (left, (_, left_volumes)), (right, (_, right_volumes)) = run.values()
    if left_volumes != right_volumes:
        raise DataError(f"{left} has {left_volumes} volumes, but {right} has {right_volumes}. Make the pair again.")
    return run


def _series_shape(path: Path) -> tuple[int, int]:
    """A series is one array for each volume, or a single array with a column for each."""
    first = gifti.first_array(path)
    width = first.values.size // len(first.values)
    if first.values.ndim > 2 or (width > 1 and first.count > 1):
        raise DataError(f"{path} is not a time series of one value at each vertex. Check that it is the BOLD.")
    return len(first.values), first.count * width
