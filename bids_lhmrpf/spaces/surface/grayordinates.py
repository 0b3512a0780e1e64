"""The rows of a CIFTI file: cortical vertices without the medial wall, and subcortical voxels."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from nibabel.nifti1 import Nifti1Image
from numpy.typing import ArrayLike, NDArray

from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.files import GridError
from bids_lhmrpf.spaces.sites import Checkpoint, Sites, scatter
from bids_lhmrpf.spaces.space import Encoded, Space
from bids_lhmrpf.spaces.surface import cifti
from bids_lhmrpf.spaces.surface.label_table import label_table
from bids_lhmrpf.spaces.surface.mesh import Mesh
from bids_lhmrpf.spaces.surface.mesh_sources import MeshRequest, find_mesh
from bids_lhmrpf.spaces.surface.structures import Nucleus, Sheet, StructuredSpace
from bids_lhmrpf.spaces.volume.nifti import open_nifti


class GrayordinateSpace(StructuredSpace):
    kind = "grayordinates"

    def __init__(
        self,
        rows: cifti.Rows,
        meshes: Mapping[str, Mesh],
        runs: Sequence[Sequence[Path]] = (),
        sources: Sequence[Path] = (),
    ) -> None:
        structures: list[Sheet | Nucleus] = []
        for model in rows.models:
            if model.hemi:
                structures.append(Sheet(meshes[model.hemi], model.places))
            elif rows.grid:
                structures.append(Nucleus(rows.grid, model.places))
        super().__init__(structures, runs, sources)
        self._rows = rows

    @classmethod
    def open(
        cls, runs: Sequence[Sequence[Path]], name: str | None, mesh: tuple[Path, Path] | None
    ) -> "GrayordinateSpace":
        problems = Problems()
        opened: list[cifti.CiftiFile] = []
        for files in runs:
            with problems.collect():
                opened.append(_open_run(files))
                _check_rows(opened[-1], opened[0].rows, str(opened[0].nifti.path))
        found = {}
        for model in opened[0].rows.models if opened else ():
            if model.hemi:
                with problems.collect():
                    request = MeshRequest(opened[0].nifti.path, name, model.hemi, model.vertices)
                    found[model.hemi] = find_mesh(request, mesh)
        problems.raise_any()
        sources = [path for each in found.values() for path in each.sources]
        return cls(opened[0].rows, {hemi: each.mesh for hemi, each in found.items()}, runs, sources)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray]) -> "GrayordinateSpace":
        rows = cifti.Rows.from_arrays(arrays)
        return cls(rows, {model.hemi: Mesh.from_arrays(model.hemi, arrays) for model in rows.models if model.hemi})

    def to_arrays(self) -> dict[str, NDArray]:
        meshes = {name: array for mesh in self.meshes for name, array in mesh.to_arrays().items()}
        return {"kind": np.array(self.kind), **self._rows.to_arrays(), **meshes}

    def volumes(self, files: Sequence[Path]) -> int:
        return _open_run(files).width

    def read_series(
        self, files: Sequence[Path], sites: Sites, checkpoint: Checkpoint = lambda: None
    ) -> NDArray[np.float32]:
        file = _open_run(files)
        _check_rows(file, self._rows, "the analysis")
        return file.read(sites, file.width, checkpoint)

    def first_volume(self, files: Sequence[Path]) -> NDArray:
        return _open_run(files).read(np.arange(self.size), 1)[0]

    def locate(self, atlas: Atlas) -> tuple[Sites, int]:
        return np.flatnonzero(self._marked(atlas)), 0

    def structure_atlas(self) -> Atlas | None:
        """The subcortical structures that the file itself names. None if it has none."""
        models = self._rows.models
        volume = self._rows.to_volume(np.repeat(np.arange(1, len(models) + 1), [len(one.places) for one in models]))
        if volume is None or all(model.hemi for model in models):
            return None
        words = (model.structure.removeprefix("CIFTI_STRUCTURE_").replace("_", " ").lower() for model in models)
        return Atlas(Path(), {"volume": volume}, self._rows.grid, dict(enumerate(words, 1)))

    def encode_map(self, values: ArrayLike, sites: Sites, name: str) -> list[Encoded]:
        full = scatter(values, sites, self.size, np.float32)
        return [Encoded({}, ".dscalar.nii", cifti.encode_map(full, self._rows, name))]

    def encode_labels(
        self, labels: ArrayLike, sites: Sites, names: Mapping[int, str], colours: Mapping[int, str]
    ) -> list[Encoded]:
        full = scatter(labels, sites, self.size, np.float32)
        return [Encoded({}, ".dlabel.nii", cifti.encode_labels(full, self._rows, label_table(labels, names, colours)))]

    def to_image(self, values: ArrayLike, sites: Sites, outside: float = 0) -> Nifti1Image | None:
        volume = self._rows.to_volume(scatter(values, sites, self.size, np.float32, outside), outside)
        return Nifti1Image(volume, self._rows.grid.affine) if volume is not None and self._rows.grid else None

    def same_as(self, other: Space) -> bool:
        return isinstance(other, GrayordinateSpace) and self._rows.same_as(other._rows) and self._same_meshes(other)


def _open_run(files: Sequence[Path]) -> cifti.CiftiFile:
    if len(files) != 1:
        raise DataError(f"A run in CIFTI is one file, not {', '.join(map(str, files))}. Select one of them.")
    file = cifti.open_cifti(open_nifti(files[0]))
    if file.columns != "SERIES":
        raise DataError(f"{files[0]} is not a time series. Check that it is the BOLD's .dtseries.nii file.")
    return file


def _check_rows(file: cifti.CiftiFile, rows: cifti.Rows, other: str) -> None:
    if not file.rows.same_as(rows):
        raise GridError(
            f"The {len(file.rows):,} grayordinates of {file.nifti.path} are not the {len(rows):,} of {other}.\n"
            "Select runs of one density."
        )
