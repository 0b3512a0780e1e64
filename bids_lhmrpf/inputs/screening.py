"""Series that look like data and are not: places beyond the field of view, and runs that repeat another.

Percent signal change hides how faint a place is, and the model takes every place and run as evidence of its own.
So a faint or repeated copy of a true response would be called as surely as the response itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.glm.design import Design, column_basis
from bids_lhmrpf.inputs.repeated_runs import noise_mark, repeated_runs
from bids_lhmrpf.spaces.brightness import typical_brightness
from bids_lhmrpf.spaces.regions.coverage import describe_shares, short_runs
from bids_lhmrpf.spaces.regions.resolution import Region
from bids_lhmrpf.spaces.space import Space

_DIM = 0.1  # of the typical brightness; a spline leaks under 0.04 beyond the first voxel outside
_PROBES = 2000  # sites of the whole space, for that brightness: a region may lie wholly outside the slab
_SKETCH = 16  # random projections of each node's noise
_SAME = 0.045  # the distance between two series of unit length whose correlation is 0.999
_ROUNDING = 1e-5  # of a node's mean
_WIDEST_VOXEL = 7.0  # mm, corner to corner; nearest-neighbour sampling repeats a series no further
_MANY_TWINS = 0.02


@dataclass(frozen=True)
class _Flags:
    """Of one region in one run, (nodes,) each."""

    dim: NDArray[np.bool_]
    copied: NDArray[np.bool_]
    twins: NDArray[np.bool_]  # repeated, but not so far, or so much more than others, as to be sure


class Screening:
    """Is shown each run's series at ``sites``: the regions' in turn, and then some more."""

    def __init__(self, space: Space, regions: Sequence[Region], runs: Sequence[str]) -> None:
        self._space, self._regions, self._runs = space, regions, runs
        probes = np.random.default_rng(0).choice(space.size, min(_PROBES, space.size), replace=False)
        self.sites = np.concatenate([*(region.sites for region in regions), np.sort(probes)])
        self._ends = np.cumsum([len(region.sites) for region in regions])
        self._edges = [space.graph(region.sites).edges for region in regions]
        self._flags: list[list[_Flags]] = [[] for _ in runs]
        self._marks: list[NDArray] = [np.empty(0)] * len(runs)

    def look(self, position: int, series: NDArray[np.float32], design: Design) -> NDArray[np.float32]:
        """Returns the regions' part of the series. Each run may be shown in a thread of its own."""
        basis, nodes = column_basis(design.matrix[design.kept]), self._ends[-1]
        random = np.random.default_rng(0).standard_normal((len(basis), _SKETCH))
        weights = np.zeros((1 + _SKETCH, len(series)), np.float32)
        weights[0, design.kept] = 1 / len(basis)
        weights[1:, design.kept] = (random - basis @ (basis.T @ random)).T / np.sqrt(len(basis) * _SKETCH)
        with np.errstate(all="ignore"):  # nodes that are not finite meet no test here, and the fit drops them
            summary = weights @ series
            means, sketches = summary[0], summary[1:] / summary[0]
            for region, edges, end in zip(self._regions, self._edges, self._ends, strict=True):
                part = slice(end - len(region.sites), end)
                least = _DIM * max(typical_brightness(means[part]), typical_brightness(means[nodes:]))
                copies = self._copies(region, edges, np.where(means[part] >= least, sketches[:, part], np.nan))
                self._flags[position].append(_Flags((means[part] > 0) & (means[part] < least), *copies))
            self._marks[position] = noise_mark(series[:, :nodes], design.kept, basis)
        return series[:, :nodes]

    def refuse_repeats(self, sources: Sequence[object]) -> None:
        problems = Problems()
        for first, second in repeated_runs(self._marks):
            problems.add(
                DataError(
                    f"{sources[second]} has the same noise as {sources[first]}. They are one acquisition, which would "
                    "be counted twice. Restore the right file, or leave one out (in the app, with --exclude)."
                )
            )
        problems.raise_any()

    def rejected(self, region: int) -> NDArray[np.bool_]:
        """(runs, nodes)."""
        return np.array([flags[region].dim | flags[region].copied for flags in self._flags])

    def warnings(self, region: int, failed: NDArray[np.bool_]) -> list[str]:
        """``failed``, (runs, nodes), is where a run has no usable data for any reason."""
        name, notes = self._regions[region].name, []
        dim, copied, twins = (
            int(np.any([getattr(flags[region], kind) for flags in self._flags], axis=0).sum())
            for kind in ("dim", "copied", "twins")
        )
        if dim:
            notes.append(
                f"Nodes of {name} with under {_DIM:.0%} of the typical signal are left out, as beyond the field of "
                f"view or in a dropout: {dim:,}."
            )
        if copied:
            notes.append(
                f"Nodes of {name} that are copies of one another over more than {_WIDEST_VOXEL:g} mm are left out: "
                f"{copied:,}. That is how the edge of a slab is repeated beyond it. Blends of such copies cannot be "
                "told from data, so keep the region to the field of view."
            )
        elif twins > _MANY_TWINS * failed.shape[1]:
            notes.append(
                f"{twins:,} nodes of {name} are copies of a neighbour, as after dilation beyond a slab or "
                "nearest-neighbour resampling. They are fitted as if they were data of their own."
            )
        if short := short_runs(dict(zip(self._runs, ~failed, strict=True))):
            notes.append(
                f"Part of the region {name} has no usable data in {describe_shares(short)}, and so is left out of "
                "every run. To keep it, leave the run out (in the app, with --exclude)."
            )
        return notes

    def _copies(self, region: Region, edges: NDArray, sketches: NDArray) -> tuple[NDArray, NDArray]:
        """Join neighbours with the same noise into patches, and measure those."""
        nodes, same = len(region.sites), _same_noise(edges, sketches)
        if not len(same) or (positions := self._space.positions(region.sites)) is None:
            return np.zeros(nodes, bool), np.zeros(nodes, bool)
        count, patch = connected_components(sparse.coo_array((np.ones(len(same)), same.T), (nodes, nodes)), False)
        low, high, sizes = np.full((count, 3), np.inf), np.full((count, 3), -np.inf), np.bincount(patch)
        np.minimum.at(low, patch, positions)
        np.maximum.at(high, patch, positions)
        wide = (np.linalg.norm(high - low, axis=1) > _WIDEST_VOXEL) & (sizes > 2)
        usual = np.median(sizes[np.unique(patch[np.isfinite(sketches[0])])])
        return (wide & (sizes > 2 * usual))[patch], (wide | (sizes > usual))[patch]


def _same_noise(edges: NDArray, sketches: NDArray) -> NDArray:
    """The edges whose ends differ by far less than their own noise, and than neighbours usually do."""
    sizes = np.linalg.norm(sketches, axis=0)
    first, second = edges[:: max(1, len(edges) // 5000)].T
    gaps = np.linalg.norm(sketches[:, first] - sketches[:, second], axis=0)
    gaps = gaps[gaps > _ROUNDING]
    limits = np.where(sizes > _ROUNDING, _SAME * np.minimum(sizes, np.quantile(gaps, 0.75) if len(gaps) else np.inf), 0)
    for row in sketches[:2]:  # which spares nearly every edge the full test
        edges = edges[np.abs(row[edges[:, 0]] - row[edges[:, 1]]) < limits[edges[:, 0]]]
    return edges[np.linalg.norm(sketches[:, edges[:, 0]] - sketches[:, edges[:, 1]], axis=0) < limits[edges[:, 0]]]
