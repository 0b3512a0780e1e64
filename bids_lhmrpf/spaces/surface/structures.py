"""Spaces whose sites run through several structures in turn: hemispheres, and in CIFTI the nuclei beneath them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import ArrayLike, NDArray

from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.sites import Blur, Masks, Sites, Warn, scatter
from bids_lhmrpf.spaces.space import AREA_UNIT, VOLUME_UNIT, Space
from bids_lhmrpf.spaces.surface.hemispheres import SIDES
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.volume.grid import Grid


@dataclass(frozen=True, eq=False)
class Sheet:
    """Vertices of one hemisphere. ``index`` is always a choice among them."""

    mesh: Mesh
    vertices: Sites

    unit = AREA_UNIT

    def __len__(self) -> int:
        return len(self.vertices)

    def edges(self, index: Sites) -> NDArray[np.integer]:
        return self.mesh.edges(self.vertices[index])

    def measure(self, index: Sites) -> NDArray[np.float64]:
        return self.mesh.areas[self.vertices[index]]

    def positions(self, index: Sites) -> NDArray:
        return self.mesh.coordinates[self.vertices[index]]

    def blur(self, index: Sites, sigma_mm: float) -> Blur:
        return self.mesh.blur(self.vertices[index], sigma_mm)

    def marked(self, atlas: Atlas) -> NDArray[np.bool_]:
        marks = atlas.parts.get(self.mesh.hemi, np.zeros(len(self.mesh), bool))
        if len(marks) != len(self.mesh):
            raise DataError(
                f"{atlas.path} has {len(marks):,} vertices in the {SIDES[self.mesh.hemi]} hemisphere, but the BOLD has "
                f"{len(self.mesh):,}. Resample it to the BOLD's mesh, as `wb_command -label-resample` does."
            )
        return marks[self.vertices]


@dataclass(frozen=True, eq=False)
class Nucleus:
    """Voxels, (n, 3), of one subcortical structure, in any order."""

    grid: Grid
    voxels: NDArray[np.integer]

    unit = VOLUME_UNIT

    def __len__(self) -> int:
        return len(self.voxels)

    def edges(self, index: Sites) -> NDArray[np.integer]:
        voxels = self.voxels[index] - self.voxels[index].min(axis=0)
        node_at = np.full(voxels.max(axis=0) + 1, -1, np.int32)
        node_at[tuple(voxels.T)] = np.arange(len(voxels))
        return node_at[node_at >= 0][Graph.from_mask(node_at >= 0).edges]

    def measure(self, index: Sites) -> NDArray[np.float64]:
        return np.full(len(index), self.grid.voxel_volume)

    def positions(self, index: Sites) -> NDArray:
        return apply_affine(self.grid.affine, self.voxels[index])

    def blur(self, index: Sites, sigma_mm: float) -> Blur:
        return self.grid.blur(self.voxels[index], sigma_mm)

    def marked(self, atlas: Atlas) -> NDArray[np.bool_]:
        if atlas.grid is None:
            return np.zeros(len(self), bool)
        return self.grid.resample(atlas.parts["volume"], atlas.grid)[0][tuple(self.voxels.T)]


class StructuredSpace(Space):
    """No edge and no smoothing crosses from one structure to another."""

    def __init__(
        self, structures: Sequence[Sheet | Nucleus], runs: Sequence[Sequence[Path]], sources: Sequence[Path]
    ) -> None:
        self._structures = tuple(structures)
        self._starts = np.cumsum([0, *map(len, structures)])
        self.runs = tuple(runs)
        self._sources = tuple(sources)
        self.meshes = tuple(sorted((s.mesh for s in structures if isinstance(s, Sheet)), key=lambda mesh: mesh.hemi))

    @property
    def size(self) -> int:
        return int(self._starts[-1])

    @property
    def sources(self) -> tuple[Path, ...]:
        return self._sources

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warning for mesh in self.meshes for warning in mesh.warnings)

    @property
    def spacing(self) -> float:
        voxels = [np.cbrt(each.grid.voxel_volume) for each in self._structures if isinstance(each, Nucleus)]
        return float(np.mean([mesh.spacing for mesh in self.meshes] or voxels))

    def _spread(self, sites: Sites) -> Iterator[tuple[Sheet | Nucleus, slice, Sites]]:
        """Each structure that has some of ``sites``, which nodes those are, and their index within it."""
        bounds = np.searchsorted(sites, self._starts)
        for structure, start, first, last in zip(self._structures, self._starts, bounds, bounds[1:], strict=False):
            if last > first:
                yield structure, slice(first, last), sites[first:last] - start

    def graph(self, sites: Sites) -> Graph:
        edges = [structure.edges(index) + nodes.start for structure, nodes, index in self._spread(sites)]
        return Graph(len(sites), np.concatenate(edges))

    def measure(self, sites: Sites) -> NDArray[np.float64]:
        return np.concatenate([[], *(structure.measure(index) for structure, _, index in self._spread(sites))])

    def positions(self, sites: Sites) -> NDArray[np.float64]:
        parts = (structure.positions(index) for structure, _, index in self._spread(sites))
        return np.concatenate([np.empty((0, 3)), *parts])

    def unit_of(self, sites: Sites) -> str:
        units = {structure.unit for structure, _, _ in self._spread(sites)} or {AREA_UNIT}
        if len(units) > 1:
            raise ValueError("These sites mix vertices and voxels, whose areas and volumes have no common unit.")
        return units.pop()

    def divide(self, sites: Sites) -> dict[str, Sites]:
        on_sheet = np.repeat([isinstance(each, Sheet) for each in self._structures], np.diff(self._starts))[sites]
        if on_sheet.all() or not on_sheet.any():
            return {"": sites}
        return {"cortex": sites[on_sheet], "subcortex": sites[~on_sheet]}

    def _blur(self, sites: Sites, sigma_mm: float) -> Blur:
        blurs = [(nodes, structure.blur(index, sigma_mm)) for structure, nodes, index in self._spread(sites)]
        return lambda values: np.concatenate([blur(values[nodes]) for nodes, blur in blurs])

    def to_surfaces(
        self, values: ArrayLike, sites: Sites, outside: float = 0
    ) -> list[tuple[Mesh, NDArray[np.float32]]]:
        drawn = [
            (structure.mesh, scatter(part, structure.vertices, len(structure.mesh), np.float32, outside))
            for structure, part in self._by_structure(scatter(values, sites, self.size, np.float32, outside))
            if isinstance(structure, Sheet)
        ]
        return sorted(drawn, key=lambda pair: pair[0].hemi)

    def _by_structure(self, values: NDArray) -> Iterator[tuple[Sheet | Nucleus, NDArray]]:
        return zip(self._structures, np.split(values, self._starts[1:-1]), strict=True)

    def _marked(self, atlas: Atlas) -> NDArray[np.bool_]:
        return np.concatenate([structure.marked(atlas) for structure in self._structures])

    def _same_meshes(self, other: "StructuredSpace") -> bool:
        return len(self.meshes) == len(other.meshes) and all(map(Mesh.same_as, self.meshes, other.meshes))

    def run_masks(self, mask_files: Sequence[Path], warn: Warn) -> Masks:
        """fMRIPrep writes no masks here. It leaves 0 or NaN on the medial wall and beyond the field of view."""
        problems = Problems()
        masks = {}
        for files in self.runs:
            with problems.collect():
                values = self.first_volume(files)
                masks[files[0].name] = np.isfinite(values) & (values != 0)
                if not masks[files[0].name].any():
                    raise DataError(
                        f"The first volume of {files[0]} holds only 0 or NaN. Mend it, or leave the run out."
                    )
        problems.raise_any()
        return masks
