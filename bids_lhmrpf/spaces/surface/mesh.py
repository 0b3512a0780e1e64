"""One hemisphere's triangles: neighbours, areas and smoothing."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from nibabel.freesurfer.io import read_geometry
from numpy.typing import NDArray
from scipy import sparse

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_VERTICES
from bids_lhmrpf.spaces.files import damaged, open_bytes
from bids_lhmrpf.spaces.sites import Blur, Sites
from bids_lhmrpf.spaces.surface.gifti import read_arrays
from bids_lhmrpf.spaces.surface.hemispheres import settle_hemisphere

_FREESURFER_MAGIC = b"\xff\xff\xfe"
_DISTORTED = {"spherical", "sphere", "inflated", "veryinflated", "flat"}
_MAX_RATE = 10  # times the median; lets no sliver of a triangle set the time step for all


@dataclass(frozen=True, eq=False)
class Mesh:
    """A triangle mesh.

    Attributes:
        hemi: "L" or "R".
        coordinates: (vertices, 3), in mm.
        faces: (triangles, 3).
        inflated: Coordinates for drawing, where an inflated surface was found.
        warnings: About the file that it was read from.
    """

    hemi: str
    coordinates: NDArray[np.float32]
    faces: NDArray[np.int32]
    inflated: NDArray[np.float32] | None = None
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.coordinates)

    @classmethod
    def from_arrays(cls, hemi: str, arrays: Mapping[str, NDArray]) -> "Mesh":
        return cls(hemi, arrays[f"coordinates_{hemi}"], arrays[f"faces_{hemi}"], arrays.get(f"inflated_{hemi}"))

    def to_arrays(self) -> dict[str, NDArray]:
        arrays = {"coordinates": self.coordinates, "faces": self.faces, "inflated": self.inflated}
        return {f"{name}_{self.hemi}": array for name, array in arrays.items() if array is not None}

    def same_as(self, other: "Mesh") -> bool:
        """Coordinates may differ: in a standard space, each participant can have their own."""
        alike = (self.hemi, len(self)) == (other.hemi, len(other))
        return alike and np.array_equal(np.sort(self.faces, axis=1), np.sort(other.faces, axis=1))

    @cached_property
    def areas(self) -> NDArray[np.float64]:
        """Each vertex's third of the triangles around it, in mm^2."""
        return np.bincount(self.faces.ravel(), np.repeat(self._face_areas / 3, 3), len(self)).astype(np.float64)

    @cached_property
    def spacing(self) -> float:
        """The mean length of a side, in mm."""
        first, second = self.edges(np.arange(len(self))).T
        return float(np.linalg.norm(self.coordinates[first] - self.coordinates[second], axis=1).mean())

    def edges(self, vertices: Sites) -> NDArray[np.integer]:
        """The sides between ``vertices``, (m, 2), as places in that array."""
        among = self._by_side(np.ones(self.faces.shape))[vertices][:, vertices]
        return np.column_stack(sparse.triu(among, k=1).coords)

    def blur(self, vertices: Sites, sigma_mm: float) -> Blur:
        """Heat diffusion along the surface for the time sigma^2 / 2, which on a plane is a Gaussian kernel."""
        conductance = self._conductance()[vertices][:, vertices]
        outflow = conductance.sum(axis=1)
        if not outflow.any():
            return lambda values: values
        areas = np.maximum(self.areas[vertices], np.finfo(np.float32).tiny)
        areas = np.maximum(areas, outflow / (_MAX_RATE * np.median((outflow / areas)[outflow > 0])))
        time = sigma_mm**2 / 2
        steps = max(16, math.ceil(2 * time * (outflow / areas).max()))  # short enough that no weight is negative
        rate = time / steps / areas
        step = (sparse.diags_array(rate) @ conductance + sparse.diags_array(1 - rate * outflow)).tocsr()

        def apply(values: NDArray[np.float64]) -> NDArray[np.float64]:
            for _ in range(steps):
                values = step @ values
            return values

        return apply

    @cached_property
    def _face_areas(self) -> NDArray[np.float64]:
        a, b, c = self.coordinates.astype(np.float64)[self.faces.T]
        return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2

    def _conductance(self) -> sparse.csr_array:
        """The cotangent weights of the Laplace-Beltrami operator, with the negative ones set to 0."""
        corners = self.coordinates.astype(np.float64)[self.faces]
        dots = ((np.roll(corners, -1, axis=1) - corners) * (np.roll(corners, 1, axis=1) - corners)).sum(axis=2)
        areas = self._face_areas[:, None]
        weights = self._by_side(np.divide(dots, 4 * areas, out=np.zeros_like(dots), where=areas > 0))
        np.maximum(weights.data, 0, out=weights.data)
        return weights

    def _by_side(self, values: NDArray[np.float64]) -> sparse.csr_array:
        """Sums values, one for each corner of each triangle, on the side that faces the corner. Symmetric."""
        ends = np.roll(self.faces, -1, axis=1).ravel(), np.roll(self.faces, 1, axis=1).ravel()
        half = sparse.csr_array((values.ravel(), ends), shape=(len(self), len(self)))
        return half + half.T


def read_mesh(path: Path, hemi: str) -> Mesh:
    """A GIFTI or FreeSurfer surface."""
    with open_bytes(path) as stream:
        start = stream.read(4096)
    if start.startswith(_FREESURFER_MAGIC):
        settle_hemisphere(path, None, hemi)
        coordinates, faces = _read_freesurfer(path, start)
        geometry = ""
    else:
        arrays = {array.intent: array for array in read_arrays(path)}
        points, triangles = arrays.get("NIFTI_INTENT_POINTSET"), arrays.get("NIFTI_INTENT_TRIANGLE")
        if points is None or triangles is None:
            raise DataError(f"{path} is not a mesh: it lacks vertices or triangles. Give a .surf.gii file.")
        settle_hemisphere(path, points.hemisphere, hemi)
        coordinates, faces, geometry = points.values, triangles.values, points.metadata.get("GeometricType", "")
    if coordinates.shape[1:] != (3,) or faces.shape[1:] != (3,) or not np.isfinite(coordinates).all():
        raise damaged(path, "its vertices are not points in three dimensions, joined by triangles")
    if not faces.size or not ((faces >= 0) & (faces < len(coordinates))).all():
        raise damaged(path, f"its triangles do not all lie among its {len(coordinates):,} vertices")
    doubt = f"{path.name} is inflated, spherical or flat, so areas will not be the cortex's. Prefer the midthickness."
    warnings = (doubt,) if _DISTORTED.intersection([geometry.lower(), *re.split("[._]", path.name.lower())[1:]]) else ()
    return Mesh(hemi, coordinates.astype(np.float32), faces.astype(np.int32), warnings=warnings)


def _read_freesurfer(path: Path, start: bytes) -> tuple[NDArray, NDArray]:
    try:
        counts = np.frombuffer(start.split(b"\n", 2)[2], ">u4", 2).astype(np.int64)
        if counts[0] > MAX_VERTICES or 12 * counts.sum() > path.stat().st_size:
            raise ValueError(f"it claims {counts[0]:,} vertices and {counts[1]:,} triangles")
        coordinates, faces = read_geometry(path)[:2]
    except (ValueError, IndexError) as error:
        raise damaged(path, str(error)) from error
    return coordinates, faces
