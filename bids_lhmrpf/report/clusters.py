"""Connected patches of a map, and hiding the small ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bids_lhmrpf.analysis.unique_volume import SIZE_COLUMNS
from bids_lhmrpf.spaces.sites import Sites
from bids_lhmrpf.spaces.space import VOLUME_UNIT, Space


class Clusters:
    """The nodes are those of ``parts``, one after another, and no cluster spans two parts.

    ``min_cluster`` is a volume. On a surface, the limit is the area of one face of a cube of that volume.
    """

    def __init__(self, space: Space, parts: Sequence[Sites], min_cluster: float) -> None:
        lengths = [len(sites) for sites in parts]
        starts = np.cumsum([0, *lengths[:-1]])
        edges = [space.graph(sites).edges + start for sites, start in zip(parts, starts, strict=True)]
        self._first, self._second = np.ascontiguousarray(np.concatenate(edges).T)
        self.units = [space.unit_of(sites) for sites in parts]
        self.limits = {unit: min_cluster if unit == VOLUME_UNIT else min_cluster ** (2 / 3) for unit in self.units}
        self.part_of = np.repeat(np.arange(len(parts)), lengths)
        self.sizes = np.concatenate([space.measure(sites) for sites in parts])
        self.totals = np.bincount(self.part_of, self.sizes).tolist()
        self._least = np.repeat([self.limits[unit] for unit in self.units], lengths)

    @property
    def noun(self) -> str:
        """What the nodes are called."""
        return SIZE_COLUMNS[self.units[0]][0] if len(self.limits) == 1 else "grayordinates"

    def label(self, mask: NDArray[np.bool_]) -> NDArray[np.int32]:
        """The cluster of each true node."""
        kept, place = mask[self._first] & mask[self._second], np.cumsum(mask) - 1
        ends = place[self._first[kept]], place[self._second[kept]]
        links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(place[-1] + 1,) * 2)
        return connected_components(links, directed=False)[1]

    def without_small(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        if not mask.any():
            return mask
        labels, large = self.label(mask), mask.copy()
        large[mask] = np.bincount(labels, self.sizes[mask])[labels] >= self._least[mask] * (1 - 1e-6)
        return large
