"""What every space offers: volumes, surfaces and CIFTI grayordinates."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.sites import Blur, Checkpoint, Masks, Sites, Warn

if TYPE_CHECKING:
    from nibabel.nifti1 import Nifti1Image

    from bids_lhmrpf.spaces.atlas import Atlas
    from bids_lhmrpf.spaces.surface.mesh import Mesh

VOLUME_UNIT, AREA_UNIT, NODE_UNIT = "mm^3", "mm^2", "nodes"
FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


class Encoded(NamedTuple):
    """One output file. A surface map is two of them, with the entities ``{"hemi": "L"}`` and ``{"hemi": "R"}``."""

    entities: dict[str, str]
    extension: str
    data: bytes


class Space(ABC):
    """Numbers the places where data can lie, its *sites*, from 0 to ``size - 1``.

    They are voxels in C order, or the left hemisphere's vertices and then the right's, or a CIFTI file's rows.
    A region is a sorted array of sites, and node i of its graph is ``sites[i]``. ``files`` are the BOLD files
    of one run: one NIfTI or CIFTI file, or a GIFTI file for each hemisphere.
    """

    kind: ClassVar[str]  # "volume", "surface" or "grayordinates"
    runs: Sequence[Sequence[Path]]  # the BOLD files that it was opened on; none in a restored space

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of sites."""

    @property
    @abstractmethod
    def spacing(self) -> float:
        """The typical distance between neighbours, in mm."""

    @property
    def sources(self) -> tuple[Path, ...]:
        """The files beside the BOLD that define the space, such as meshes. Empty in a restored space."""
        return ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about those files."""
        return ()

    @abstractmethod
    def volumes(self, files: Sequence[Path]) -> int:
        """The length of a run, from its header."""

    @abstractmethod
    def read_series(
        self, files: Sequence[Path], sites: Sites, checkpoint: Checkpoint = lambda: None
    ) -> NDArray[np.float32]:
        """A run at ``sites``, (time, len(sites)), streamed. Here the sites may come in any order. Thread-safe."""

    @abstractmethod
    def graph(self, sites: Sites) -> Graph:
        """Which of ``sites`` are neighbours."""

    @abstractmethod
    def measure(self, sites: Sites) -> NDArray[np.float64]:
        """The volume or area of each site, in ``unit_of(sites)``."""

    @abstractmethod
    def unit_of(self, sites: Sites) -> str:
        """``"mm^3"`` or ``"mm^2"``. Grayordinates have both, but no region mixes them: never sum across units."""

    def smooth(self, values: ArrayLike, sites: Sites, fwhm_mm: float) -> NDArray[np.float64]:
        """Gaussian smoothing of ``values``, (nodes, ...), within the region. A constant stays constant; so do NaNs."""
        array = np.array(values, np.float64)
        if fwhm_mm <= 0:
            return array
        columns = array.reshape(len(sites), -1)
        known = np.isfinite(columns)
        alike = (known == known[:1]).all()
        weights = np.ones((len(sites), 1)) if alike else known.astype(np.float64)
        blur = self._blur(sites, fwhm_mm / FWHM_PER_SIGMA)
        np.divide(blur(np.where(known, columns, 0)), blur(weights), out=columns, where=known)
        return columns.reshape(array.shape)

    @abstractmethod
    def _blur(self, sites: Sites, sigma_mm: float) -> Blur:
        """The Gaussian kernel between the sites, not normalised."""

    def mask(self, sites: Sites) -> NDArray[np.bool_] | None:
        """The region as a 3D array whose true voxels, in C order, are its nodes. None unless the space is a volume."""
        return None

    @abstractmethod
    def encode_map(self, values: ArrayLike, sites: Sites, name: str) -> list[Encoded]:
        """Files that hold one value for each of ``sites`` and 0 elsewhere. The same input gives the same bytes."""

    @abstractmethod
    def encode_labels(
        self, labels: ArrayLike, sites: Sites, names: Mapping[int, str], colours: Mapping[int, str]
    ) -> list[Encoded]:
        """Likewise for labels from 1 up, with each one's name and ``#rrggbb`` colour where the format has a table."""

    def to_image(self, values: ArrayLike, sites: Sites, outside: float = 0) -> "Nifti1Image | None":
        """For drawing: the values that lie in voxels, as a float32 image. None if the space has no voxels."""
        return None

    def to_surfaces(
        self, values: ArrayLike, sites: Sites, outside: float = 0
    ) -> "list[tuple[Mesh, NDArray[np.float32]]]":
        """For drawing: each hemisphere's mesh, with a value for every vertex. Empty if the space has no surface."""
        return []

    @abstractmethod
    def to_arrays(self) -> dict[str, NDArray]:
        """Plain arrays from which ``space_from_arrays`` restores a space that can encode, measure and draw."""

    @abstractmethod
    def same_as(self, other: "Space") -> bool:
        """Whether the two number the same places alike: one grid, or meshes with the same triangles."""

    @abstractmethod
    def run_masks(self, mask_files: Sequence[Path], warn: Warn) -> Masks:
        """For each run, the sites at which it has data. Empty when nothing is known."""

    def guess_masks(self, warn: Warn) -> Masks:
        """The brain in each run, from its data, for when ``run_masks`` knows nothing."""
        return {}

    def doubt_brain(self, sites: Sites) -> list[str]:
        """Warnings, if these sites that are taken for the whole brain may hold more than that."""
        return []

    def first_volume(self, files: Sequence[Path]) -> NDArray:
        """A run's first value at every site."""
        return self.read_series(files, np.arange(self.size))[0]

    def positions(self, sites: Sites) -> NDArray[np.float64] | None:
        """Where the sites lie, (nodes, 3), in mm. None if the space has no geometry."""
        return None

    @abstractmethod
    def locate(self, atlas: "Atlas") -> tuple[Sites, int]:
        """The sites at which ``atlas`` is true, and how many more it would have beyond the field of view."""

    def divide(self, sites: Sites) -> dict[str, Sites]:
        """The parts of a region that cannot be fitted or measured together, by name."""
        return {"": sites}
