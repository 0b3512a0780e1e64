"""Connected patches of a map."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bids_lhmrpf.analysis.result import Result, once
from bids_lhmrpf.spaces.sites import Sites
from bids_lhmrpf.spaces.space import Space


class Patches:
    """The nodes are those of ``parts``, one after another, and no patch spans two parts.

    Attributes:
        graphs, units: Of each part.
        sites, part_of, sizes: Of each node. A size is a volume or an area, in the unit of its part.
        totals: The size of each part.
    """

    def __init__(self, space: Space, parts: Sequence[Sites]) -> None:
        lengths = [len(sites) for sites in parts]
        self.graphs = [space.graph(sites) for sites in parts]
        edges = [graph.edges + start for graph, start in zip(self.graphs, np.cumsum([0, *lengths]), strict=False)]
        self._first, self._second = np.ascontiguousarray(np.concatenate(edges).T)
        self.units = [space.unit_of(sites) for sites in parts]
        self.sites = np.concatenate(parts)
        self.part_of = np.repeat(np.arange(len(parts)), lengths)
        self.sizes = np.concatenate([space.measure(sites) for sites in parts])
        self.totals = np.bincount(self.part_of, self.sizes).tolist()

    def label(self, kinds: NDArray) -> NDArray[np.int32]:
        """The patch of each node whose kind is not 0 or false. Neighbours share a patch if they are of one kind."""
        inside = kinds.astype(bool)
        near = np.flatnonzero(inside[self._first])
        first, second = self._first[near], self._second[near]
        kept, place = kinds[first] == kinds[second], np.cumsum(inside) - 1
        ends = place[first[kept]], place[second[kept]]
        links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(place[-1] + 1,) * 2)
        return connected_components(links, directed=False)[1]


@once
def patches_of(result: Result) -> Patches:
    return Patches(result.space, [region.sites for region in result.regions])
