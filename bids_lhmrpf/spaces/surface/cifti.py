"""Reading and writing dense CIFTI-2 files, whose rows are vertices and voxels."""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.parsers.expat import ExpatError

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2HeaderError, Cifti2MatrixIndicesMap
from nibabel.cifti2.cifti2_axes import BrainModelAxis, LabelAxis, ScalarAxis
from nibabel.cifti2.parse_cifti2 import Cifti2Parser
from nibabel.nifti2 import Nifti2Header
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_SITES, MAX_VERTICES
from bids_lhmrpf.spaces.files import damaged, open_bytes
from bids_lhmrpf.spaces.sites import Checkpoint
from bids_lhmrpf.spaces.surface.label_table import LabelTable, xml_text
from bids_lhmrpf.spaces.volume.grid import Grid
from bids_lhmrpf.spaces.volume.nifti import NiftiFile

_HEMISPHERES = {"CIFTI_STRUCTURE_CORTEX_LEFT": "L", "CIFTI_STRUCTURE_CORTEX_RIGHT": "R"}
_EXTENSION_CODE = 32
_MALFORMED = (Cifti2HeaderError, ExpatError, struct.error, AttributeError, LookupError, TypeError, ValueError)


@dataclass(frozen=True, eq=False)
class BrainModel:
    """Consecutive rows: ``places`` are vertices, (n,), of a mesh with so many ``vertices``, or voxels, (n, 3)."""

    structure: str
    places: NDArray[np.int32]
    vertices: int = 0

    @property
    def hemi(self) -> str | None:
        """None for voxels."""
        return _HEMISPHERES[self.structure] if self.vertices else None

    def same_as(self, other: "BrainModel") -> bool:
        alike = (self.structure, self.vertices) == (other.structure, other.vertices)
        return alike and np.array_equal(self.places, other.places)


@dataclass(frozen=True, eq=False)
class Rows:
    """What each row of a file stands for."""

    models: tuple[BrainModel, ...]
    grid: Grid | None

    def __len__(self) -> int:
        return sum(len(model.places) for model in self.models)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray]) -> "Rows":
        about = enumerate(zip(arrays["structures"].tolist(), arrays["vertices"].tolist(), strict=True))
        models = tuple(BrainModel(name, arrays[f"places_{number}"], vertices) for number, (name, vertices) in about)
        return cls(models, Grid.from_arrays(arrays) if "affine" in arrays else None)

    def to_arrays(self) -> dict[str, NDArray]:
        return {
            "structures": np.array([model.structure for model in self.models]),
            "vertices": np.array([model.vertices for model in self.models]),
            **{f"places_{number}": model.places for number, model in enumerate(self.models)},
            **(self.grid.to_arrays() if self.grid else {}),
        }

    def same_as(self, other: "Rows") -> bool:
        if len(self.models) != len(other.models) or not all(map(BrainModel.same_as, self.models, other.models)):
            return False
        return self.grid is None or other.grid is None or self.grid.same_as(other.grid)

    def split(self, values: NDArray) -> Iterator[tuple[BrainModel, NDArray]]:
        """Each model with its share of ``values``, which has one entry for each row."""
        ends = np.cumsum([len(model.places) for model in self.models])
        return zip(self.models, np.split(values, ends[:-1]), strict=True)

    def to_volume(self, values: NDArray, outside: float = 0) -> NDArray | None:
        """The voxels' share of ``values`` as a 3D array."""
        if self.grid is None:
            return None
        volume = np.full(self.grid.shape, outside, values.dtype)
        for model, part in self.split(values):
            if model.hemi is None:
                volume[tuple(model.places.T)] = part
        return volume

    @cached_property
    def xml(self) -> bytes:
        """Slow to make, and the same in every output."""
        affine, shape = (self.grid.affine, self.grid.shape) if self.grid else (None, None)
        axes = [
            BrainModelAxis.from_surface(model.places, model.vertices, model.structure)
            if model.hemi
            else BrainModelAxis(model.structure, voxel=model.places, affine=affine, volume_shape=shape)
            for model in self.models
        ]
        return sum(axes[1:], axes[0]).to_mapping(1).to_xml()


@dataclass(frozen=True, eq=False)
class CiftiFile:
    """``columns`` is what the columns are, such as "SERIES" or "LABELS"; ``names`` is the first one's label table."""

    nifti: NiftiFile
    rows: Rows
    columns: str
    names: dict[int, str]

    @property
    def width(self) -> int:
        return self.nifti.shape[4]

    def read(self, rows: NDArray[np.integer], width: int, checkpoint: Checkpoint = lambda: None) -> NDArray[np.float32]:
        """The first ``width`` columns at ``rows``, (width, len(rows))."""
        order = np.argsort(rows, kind="stable")
        wanted = rows[order]
        values = np.empty((width, len(rows)), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for first, block in self.nifti.records(self.width):
                checkpoint()
                here = slice(*np.searchsorted(wanted, [first, first + len(block)]))
                values[:, order[here]] = self.nifti.scaled(block[wanted[here] - first, :width]).T
        return values


def open_cifti(file: NiftiFile) -> CiftiFile:
    if not file.is_cifti or len(file.shape) != 6 or math.prod(file.shape[:4]) != 1:
        raise _not_dense(file.path)
    try:
        parser = Cifti2Parser()
        parser.parse(string=_read_xml(file))
        columns, rows = (parser.header.matrix.get_index_map(axis) for axis in (0, 1))
        if rows.indices_map_to_data_type != "CIFTI_INDEX_TYPE_BRAIN_MODELS":
            raise _not_dense(file.path)
        table = next((each.label_table for each in columns.named_maps), None) or {}
        names = {int(key): label.label for key, label in table.items()}
        return CiftiFile(file, _rows(file, rows), columns.indices_map_to_data_type.split("TYPE_")[1], names)
    except DataError:
        raise
    except _MALFORMED as error:
        raise damaged(file.path, f"its CIFTI header is not valid ({error})") from error


def _not_dense(path: Path) -> DataError:
    return DataError(f"{path} is not a dense CIFTI-2 file. Give a .dtseries.nii, .dlabel.nii or .dscalar.nii file.")


def _read_xml(file: NiftiFile) -> bytes:
    with open_bytes(file.path) as stream:
        head = stream.read(file.offset)
    start = file.header.single_vox_offset
    while True:
        size, code = struct.unpack_from(file.header.endianness + "II", head, start)
        if code == _EXTENSION_CODE:
            return head[start + 8 : start + size].rstrip(b"\0")
        start += max(size, 16)


def _rows(file: NiftiFile, mapping: Cifti2MatrixIndicesMap) -> Rows:
    models: list[BrainModel] = []
    grid = None
    for entry in sorted(mapping.brain_models, key=lambda entry: entry.index_offset):
        if entry.model_type == "CIFTI_MODEL_TYPE_SURFACE":
            if entry.brain_structure not in _HEMISPHERES:
                raise DataError(f"{file.path} has a surface for {entry.brain_structure}. Only the cortex's are read.")
            bound = vertices = entry.surface_number_of_vertices
            places = np.array(list(entry.vertex_indices))
            if vertices > MAX_VERTICES:
                raise ValueError(f"it claims {vertices:,} vertices, past the limit of {MAX_VERTICES:,}")
        else:
            grid = grid or _grid(mapping)
            bound, vertices, places = grid.shape, 0, np.array(list(entry.voxel_indices_ijk)).reshape(-1, 3)
        listed = (entry.index_offset, entry.index_count) == (sum(len(each.places) for each in models), len(places))
        if not (listed and ((places >= 0) & (places < bound)).all() and len(np.unique(places, axis=0)) == len(places)):
            raise ValueError(f"the rows of {entry.brain_structure} are miscounted, repeated or out of range")
        models.append(BrainModel(entry.brain_structure, places.astype(np.int32), vertices))
    rows = Rows(tuple(models), grid)
    if len(rows) != file.shape[5]:
        raise ValueError(f"it describes {len(rows):,} of {file.shape[5]:,} rows")
    return rows


def _grid(mapping: Cifti2MatrixIndicesMap) -> Grid:
    shape = tuple(mapping.volume.volume_dimensions)
    transform = mapping.volume.transformation_matrix_voxel_indices_ijk_to_xyz
    affine = np.array(transform.matrix, np.float64)
    affine[:3] *= 10.0 ** (transform.meter_exponent + 3)
    grid = Grid(shape, affine, affine)
    if len(shape) != 3 or grid.size > MAX_SITES or not 0 < grid.voxel_volume < math.inf:
        raise ValueError(f"its volume is flat, or past the limit of {MAX_SITES:,} voxels")
    return grid


def encode_map(values: NDArray[np.float32], rows: Rows, name: str) -> bytes:
    return _encode(values, rows, ScalarAxis([xml_text(name)]).to_mapping(0), "ConnDenseScalar")


def encode_labels(labels: NDArray[np.float32], rows: Rows, table: LabelTable) -> bytes:
    return _encode(labels, rows, LabelAxis(["labels"], [table]).to_mapping(0), "ConnDenseLabel")


def _encode(values: NDArray[np.float32], rows: Rows, column: Cifti2MatrixIndicesMap, intent: str) -> bytes:
    xml = b'<CIFTI Version="2"><Matrix>%s%s</Matrix></CIFTI>' % (column.to_xml(), rows.xml)
    size = 16 * math.ceil((len(xml) + 9) / 16)
    extension = (struct.pack("=ii", size, _EXTENSION_CODE) + xml).ljust(size, b"\0")
    header = Nifti2Header()
    header.set_data_shape((1, 1, 1, 1, 1, len(values)))
    header.set_data_dtype(np.float32)
    header.set_intent(intent, name=intent)
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset + size)
    return b"".join([header.binaryblock, b"\1\0\0\0", extension, values.data])
