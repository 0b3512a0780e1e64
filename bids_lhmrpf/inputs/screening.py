"""Series that look like data and are not: places beyond the field of view, and runs that repeat another.

Percent signal change hides how faint a place is, and the model takes every place and run as evidence of its own.
So a faint or repeated copy of a true response would be called as surely as the response itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError, Problems
from bids_lhmrpf.glm.design import Design, column_basis
from bids_lhmrpf.inputs.copied_nodes import WIDEST_VOXEL, copied_patches, distant_twins
from bids_lhmrpf.inputs.repeated_runs import noise_mark, repeated_runs
from bids_lhmrpf.spaces.brightness import typical_brightness
from bids_lhmrpf.spaces.regions.coverage import describe_shares, short_runs
from bids_lhmrpf.spaces.regions.resolution import Region
from bids_lhmrpf.spaces.space import Space

_DIM = 0.1  # of the typical brightness; a spline leaks under 0.04 beyond the first voxel outside
_PROBES = 2000  # sites of the whole space, for that brightness: a region may lie wholly outside the slab
_SKETCH = 16  # random projections of each node's noise
_MANY_TWINS = 0.02  # of the nodes


@dataclass(frozen=True)
class _Flags:
    """Of one region in one run, (nodes,) each."""

    dim: NDArray[np.bool_]
    copied: NDArray[np.bool_]
    twins: NDArray[np.bool_]  # repeated, but not so far, or so much more than others, as to be sure


class Screening:
    """Is shown each run's series at ``sites``: the regions' in turn, and then some more."""

    def __init__(self, space: Space, regions: Sequence[Region], runs: Sequence[str]) -> None:
        self._regions, self._runs = regions, runs
        probes = np.random.default_rng(0).choice(space.size, min(_PROBES, space.size), replace=False)
        self.sites = np.concatenate([*(region.sites for region in regions), np.sort(probes)])
        self._ends = np.cumsum([len(region.sites) for region in regions])
        self._geometry = [(space.graph(region.sites).edges, space.positions(region.sites)) for region in regions]
        self._unmasked = space.kind != "volume"  # a volume's mask ends with its field of view
        self._distant = [0.0] * len(regions)  # the share of nodes with a distant twin, in the first run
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
            for index, (region, end) in enumerate(zip(self._regions, self._ends, strict=True)):
                part, (edges, positions) = slice(end - len(region.sites), end), self._geometry[index]
                least = _DIM * max(typical_brightness(means[part]), typical_brightness(means[nodes:]))
                noise = np.where(means[part] >= least, sketches[:, part], np.nan)
                dim, copied, twins = (means[part] > 0) & (means[part] < least), *np.zeros((2, len(noise.T)), bool)
                if positions is not None:
                    copied, twins = copied_patches(noise, edges, positions)
                    if position == 0 and self._unmasked:
                        self._distant[index] = distant_twins(noise, edges, positions)
                self._flags[position].append(_Flags(dim, copied, twins))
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
                f"Nodes of {name} that are copies of one another over more than {WIDEST_VOXEL:g} mm are left out: "
                f"{copied:,}. That is how the edge of a slab is repeated beyond it. Blends of such copies cannot be "
                "told from data, so keep the region to the field of view."
            )
        elif self._distant[region] > _MANY_TWINS:
            notes.append(
                f"About {self._distant[region]:.0%} of the nodes of {name} have the noise of a distant node. "
                "That is how copies of a slab's edge look beyond it. They are fitted, and may be called with the edge: "
                "keep the region to the field of view."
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
