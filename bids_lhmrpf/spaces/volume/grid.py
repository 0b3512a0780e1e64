"""A lattice of voxels placed in the world."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # its ndimage loads on first use, which most analyses never make
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.orientations import aff2axcodes, apply_orientation, inv_ornt_aff, io_orientation
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_SITES
from bids_lhmrpf.spaces.sites import Blur
from bids_lhmrpf.spaces.volume.nifti import NiftiFile, describe_shape

_SAME_PLACE = 0.01  # voxels; above the rounding of a header's single-precision numbers
_TIE_BREAK = 1e-3  # voxels; a point midway between two voxels goes to the right, anterior or superior one


@dataclass(frozen=True, eq=False)
class Grid:
    """``affine`` maps voxels to mm. ``qform`` and the two codes are kept only to be written out again."""

    shape: tuple[int, ...]
    affine: NDArray[np.float64]
    qform: NDArray[np.float64]
    qform_code: int = 0
    sform_code: int = 2

    @classmethod
    def of(cls, file: NiftiFile) -> "Grid":
        header = file.header.copy()
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
        header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
        for code in ("qform_code", "sform_code"):
            header[code] = header[code] if 0 <= header[code] <= 5 else 0
        qform = _usable_qform(header)
        if qform is None and header["sform_code"]:
            header["qform_code"] = 0
        affine = qform if header["qform_code"] and not header["sform_code"] else header.get_best_affine()
        if affine is None or not _is_invertible(affine):
            raise DataError(f"The header of {file.path} does not place its voxels in space. Mend its sform or qform.")
        shape = (*file.shape, 1, 1)[:3]
        codes = int(header["qform_code"]), int(header["sform_code"])
        return cls(shape, affine, affine if qform is None else qform, *codes)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray]) -> "Grid":
        return cls(tuple(arrays["shape"].tolist()), arrays["affine"], arrays["qform"], *arrays["codes"].tolist())

    def to_arrays(self) -> dict[str, NDArray]:
        codes = np.array([self.qform_code, self.sform_code])
        return {"shape": np.array(self.shape), "affine": self.affine, "qform": self.qform, "codes": codes}

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def voxel_volume(self) -> float:
        x, y, z = self.affine[:3, :3].T
        return float(abs(x @ np.cross(y, z)))  # exact for round sizes, which the determinant is not

    def __str__(self) -> str:
        sizes = " x ".join(f"{size:.4g}" for size in voxel_sizes(self.affine))
        origin = ", ".join(f"{value:.6g}" for value in self.affine[:3, 3])
        return f"{describe_shape(self.shape)} voxels of {sizes} mm, {''.join(aff2axcodes(self.affine))} from ({origin})"

    def same_as(self, other: "Grid") -> bool:
        corners = _corners(np.zeros(3), np.array(self.shape))
        moved = apply_affine(np.linalg.solve(self.affine, other.affine), corners)
        return self.shape == other.shape and bool(np.abs(moved - corners).max() < _SAME_PLACE)

    def header(self, dtype: np.dtype) -> Nifti1Header:
        """The header of a 3D image on this grid; NIfTI-2 only where NIfTI-1 cannot hold the shape."""
        header = Nifti1Header() if max(self.shape) < 2**15 else Nifti2Header()
        header.set_data_shape(self.shape)
        header.set_data_dtype(dtype)
        header.set_qform(self.qform, self.qform_code)
        header.set_sform(self.affine, self.sform_code)
        header.set_xyzt_units("mm")
        return header

    def resample(self, mask: NDArray[np.bool_], source: "Grid") -> tuple[NDArray[np.bool_], int]:
        """``mask``, which lies on ``source``, by nearest neighbour; and the count of its voxels beyond this grid."""
        if self.same_as(source):
            return mask, 0
        inside = np.zeros(self.shape, bool)
        if not mask.any():
            return inside, 0
        # In one orientation, ties fall the same way however the mask was stored.
        orientation = io_orientation(source.affine)
        to_mask = np.linalg.solve(source.affine @ inv_ornt_aff(orientation, mask.shape), self.affine)
        mask = apply_orientation(mask, orientation)
        low, high = self._box_around(mask, np.linalg.inv(to_mask))
        start = apply_affine(to_mask, low) + _TIE_BREAK
        matrix = from_matvec(to_mask[:3, :3], start)
        box = scipy.ndimage.affine_transform(
            mask, matrix, output_shape=tuple(high - low), order=0, mode="grid-constant"
        )
        first, last = np.clip([low, high], 0, self.shape)
        if (last > first).all():
            inside[tuple(map(slice, first, last))] = box[tuple(map(slice, first - low, last - low))]
        return inside, int(box.sum() - inside.sum())

    def _box_around(self, mask: NDArray[np.bool_], to_grid: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The voxels of this lattice, continued past its edges, between which the mask's true voxels lie."""
        spans = [np.flatnonzero(mask.any(axis=others))[[0, -1]] for others in ((1, 2), (0, 2), (0, 1))]
        first, last = np.transpose(spans)
        corners = apply_affine(to_grid, _corners(first - 0.5, last + 0.5))
        low, high = np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0)) + 1
        if np.prod(high - low) > MAX_SITES or np.abs(corners).max() > 2**31:
            low, high = np.zeros(3), np.array(self.shape)
        return low.astype(np.int64), high.astype(np.int64)

    def blur(self, voxels: NDArray[np.integer], sigma_mm: float) -> Blur:
        """The Gaussian kernel between ``voxels``, (nodes, 3)."""
        index = tuple((voxels - voxels.min(axis=0)).T)
        shape = np.ptp(voxels, axis=0) + 1
        sigma = sigma_mm / voxel_sizes(self.affine)
        radius = np.minimum(4 * sigma + 0.5, shape).astype(int).tolist()

        def apply(values: NDArray[np.float64]) -> NDArray[np.float64]:
            box, blurred = np.zeros(shape), np.empty_like(values)
            for column in range(values.shape[1]):
                box[index] = values[:, column]
                blurred[:, column] = scipy.ndimage.gaussian_filter(box, sigma, mode="constant", radius=radius)[index]
            return blurred

        return apply


def _usable_qform(header: Nifti1Header) -> NDArray[np.float64] | None:
    try:
        qform = header.get_qform(coded=True)[0]
    except (ValueError, HeaderDataError):
        return None
    return qform if qform is not None and _is_invertible(qform) else None


def _is_invertible(affine: NDArray) -> bool:
    return bool(np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3)


def _corners(low: NDArray, high: NDArray) -> NDArray[np.float64]:
    return np.array(list(itertools.product(*zip(low, high, strict=True))), np.float64)
