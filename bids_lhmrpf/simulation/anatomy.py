"""Motor grey matter, cut from the MNI152 templates that nilearn ships, and where four fingers drive it.

Places are in mm, and follow the textbook layout roughly: each hand in the opposite hand knob and in the cerebellum on
its own side, with the index finger below and to the side of the middle finger. The regions are shapes, not an atlas.
"""

from dataclasses import dataclass

import nibabel as nib
import numpy as np
from nilearn import datasets
from numpy.typing import NDArray
from scipy import ndimage

from bids_lhmrpf.simulation.scenes import dome

FINGERS = ("left_index", "left_middle", "right_index", "right_middle")
PLACES = ("left sensorimotor cortex", "right sensorimotor cortex", "medial motor cortex", "left cerebellum",
          "right cerebellum")  # fmt: skip

_CORNERS = np.array([[-70, -92, -62], [70, 20, 82]])  # of a box round both regions
_LEFT_HAND_PATCHES = (  # centre, radius, height, the height's share for the index and the middle finger
    ((39, -23, 56), 23, 0.9, (1, 1)),
    ((47, -19, 50), 14, 0.8, (1, 0)),
    ((35, -27, 62), 13, 0.7, (0, 1)),
    ((-19, -53, -24), 15, 0.8, (1, 1)),
    ((-23, -55, -25), 9, 0.75, (1, 0)),
    ((-15, -50, -20), 8, 0.65, (0, 1)),
    ((-22, -58, -50), 11, 0.7, (1, 1)),
)
_SAME_SIDE_PATCH = ((44, -13, 52), 11, 0.55)  # of the right index finger alone, so that all four differ somewhere
_SHARED_PATCHES = (((0, -4, 56), 20), ((42, -20, 54), 40), ((-42, -20, 54), 40), ((0, -58, -22), 30))


@dataclass(frozen=True, eq=False)
class MotorSystem:
    """The sensorimotor cortex and the cerebellum, as 3D masks on one grid."""

    regions: dict[str, NDArray[np.bool_]]
    affine: NDArray

    @property
    def mask(self) -> NDArray[np.bool_]:
        return np.logical_or.reduce(list(self.regions.values()))

    def positions(self, mask: NDArray[np.bool_]) -> NDArray:
        """The place of each true voxel, (nodes, 3)."""
        return nib.affines.apply_affine(self.affine, np.argwhere(mask))

    def atlas(self) -> NDArray[np.uint8]:
        """Each voxel's place among ``PLACES``, counted from 1."""
        x, labels = self.positions(self.mask)[:, 0], np.zeros(self.mask.shape, np.uint8)
        labels[self.mask] = np.select(
            [self.regions["cerebellum"][self.mask], np.abs(x) < 13], [4 + (x > 0), 3], 1 + (x > 0)
        )
        return labels


def motor_system(voxel_size: float) -> MotorSystem:
    affine = nib.affines.from_matvec(voxel_size * np.eye(3), _CORNERS[0])
    shape = (np.ptp(_CORNERS, axis=0) // voxel_size).astype(int) + 1
    places = nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    template = datasets.load_mni152_gm_template(resolution=1)
    voxels = nib.affines.apply_affine(np.linalg.inv(template.affine), places)
    grey = ndimage.map_coordinates(template.get_fdata(dtype=np.float32), np.moveaxis(voxels, -1, 0), order=1) > 0.35
    x, y, z = np.moveaxis(places, -1, 0)
    central_strip = (np.abs(y + 22 + 0.55 * (z - 56)) < 19) & (z > np.where(np.abs(x) < 28, 46, 26))
    supplementary = (np.abs(x) < 13) & (np.abs(y + 6) < 16) & (z > 46)
    cerebellum = ((x / 50) ** 2 + ((y + 61) / 27) ** 2 + ((z + 35) / 27) ** 2 < 1) & (z < -8 - 0.36 * np.abs(x))
    return MotorSystem(
        {"sensorimotor": grey & (central_strip | supplementary), "cerebellum": grey & cerebellum}, affine
    )


def finger_pattern(positions: NDArray) -> NDArray:
    """Each finger's own response, (nodes, 4), with a peak near 1.5. The right hand's is a little the stronger."""
    pattern = np.zeros((len(positions), len(FINGERS)))
    for fingers, side, gain in ((slice(0, 2), 1, 1.0), (slice(2, 4), -1, 1.1)):
        for centre, radius, height, shares in _LEFT_HAND_PATCHES:
            distance = np.linalg.norm(positions * (side, 1, 1) - centre, axis=1)
            pattern[:, fingers] += gain * height * np.outer(dome(distance / radius), shares)
    centre, radius, height = _SAME_SIDE_PATCH
    pattern[:, FINGERS.index("right_index")] += height * dome(np.linalg.norm(positions - centre, axis=1) / radius)
    return pattern


def shared_pattern(positions: NDArray) -> NDArray:
    """The response to moving any finger, (nodes,), with a peak near 1."""
    domes = [dome(np.linalg.norm(positions - centre, axis=1) / radius) for centre, radius in _SHARED_PATCHES]
    return np.sum(domes, axis=0) / 1.5


def anatomical_image(step: int = 1) -> nib.Nifti1Image:
    """The T1-weighted template, with ``step`` mm voxels."""
    template = datasets.load_mni152_template(resolution=1).slicer[::step, ::step, ::step]
    values = template.get_fdata(dtype=np.float32)
    return nib.Nifti1Image(np.rint(255 * values / values.max()).astype(np.uint8), template.affine)
