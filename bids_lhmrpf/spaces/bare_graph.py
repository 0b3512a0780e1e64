"""Nodes that are known only by their neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.model.graph import Graph
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.sites import Blur, Checkpoint, Masks, Sites, Warn
from bids_lhmrpf.spaces.space import NODE_UNIT, Encoded, Space

_NO_PLACE = "These nodes have no place in space, so {} is not possible. Give the arrays a 3D mask and an affine."


@dataclass(frozen=True, eq=False)
class GraphSpace(Space):
    """It has no files of maps and no pictures."""

    whole: Graph
    runs: Sequence[Sequence[Path]] = ()

    kind = "graph"

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray]) -> "GraphSpace":
        return cls(Graph(int(arrays["nodes"]), arrays["edges"]))

    def to_arrays(self) -> dict[str, NDArray]:
        return {"kind": np.array(self.kind), "nodes": np.array(self.size), "edges": self.whole.edges}

    @property
    def size(self) -> int:
        return self.whole.nodes

    @property
    def spacing(self) -> float:
        return 1.0

    def graph(self, sites: Sites) -> Graph:
        if len(sites) == self.size:
            return self.whole
        edges = self.whole.edges
        return Graph(len(sites), np.searchsorted(sites, edges[np.isin(edges, sites).all(axis=1)]))

    def measure(self, sites: Sites) -> NDArray[np.float64]:
        return np.ones(len(sites))

    def unit_of(self, sites: Sites) -> str:
        return NODE_UNIT

    def same_as(self, other: Space) -> bool:
        same_size = isinstance(other, GraphSpace) and self.size == other.size
        return same_size and np.array_equal(self.whole.edges, other.to_arrays()["edges"])

    def encode_map(self, values: ArrayLike, sites: Sites, name: str) -> list[Encoded]:
        return []

    def encode_labels(
        self, labels: ArrayLike, sites: Sites, names: Mapping[int, str], colours: Mapping[int, str]
    ) -> list[Encoded]:
        return []

    def _blur(self, sites: Sites, sigma_mm: float) -> Blur:
        raise UsageError(_NO_PLACE.format("smoothing"))

    def locate(self, atlas: Atlas) -> tuple[Sites, int]:
        raise UsageError(_NO_PLACE.format("a mask"))

    def run_masks(self, mask_files: Sequence[Path], warn: Warn) -> Masks:
        return {}

    def volumes(self, files: Sequence[Path]) -> int:
        raise UsageError(_NO_PLACE.format("reading BOLD"))

    def read_series(
        self, files: Sequence[Path], sites: Sites, checkpoint: Checkpoint = lambda: None
    ) -> NDArray[np.float32]:
        raise UsageError(_NO_PLACE.format("reading BOLD"))
