"""The input of the model, whichever form it came in."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.context import Context
from bids_lhmrpf.model.request import Replicates
from bids_lhmrpf.spaces.sites import Sites


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """One region's first level. Node i lies at ``sites[i]`` of the context's space.

    Attributes:
        effects: (replicates, nodes, levels). NaN where a replicate lacks a level.
        covariances: (replicates, nodes, levels, levels).
        replicates: What the first axis stands for: runs, parts of a run, or participants. It need not match the
            context's runs.
        region: Its name, in letters and digits.
        coverage: The share of the region, as it was defined, that every run covers.
        dropped: How many covered sites were left out for holding no usable data.
        notes: JSON values, which the result keeps.
        files: Those that were read, where the app's provenance does not list them.
    """

    context: Context
    sites: Sites
    effects: NDArray
    covariances: NDArray
    replicates: Replicates = field(default_factory=Replicates)
    region: str = "mask"
    coverage: float = 1.0
    dropped: int = 0
    notes: dict[str, Any] = field(default_factory=dict)
    files: tuple[Path, ...] = ()

    @property
    def levels(self) -> tuple[str, ...]:
        """The conditions' names."""
        return self.context.levels

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the input."""
        return tuple(self.context.input_warnings)

    def arrays(self) -> tuple[NDArray, NDArray]:
        return self.effects, self.covariances

    def divided(self) -> list["Estimates"]:
        """The parts that are fitted apart, as CIFTI's cortex and subcortex are. Usually there is one."""
        parts = self.context.space.divide(self.sites)
        if len(parts) == 1:
            return [self]
        divided: list[Estimates] = []
        for name, sites in parts.items():
            rows = np.searchsorted(self.sites, sites)
            nodes = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows  # a slice copies nothing
            dropped = 0 if divided else self.dropped
            divided.append(
                replace(
                    self,
                    region=self.region + name.capitalize(),
                    sites=sites,
                    dropped=dropped,
                    effects=self.effects[:, nodes],
                    covariances=self.covariances[:, nodes],
                )
            )
        return divided


def keep_nodes(array: NDArray, kept: NDArray[np.bool_]) -> NDArray:
    """``array[:, kept]`` in the array's own memory, which it spoils: a brain's covariances may not fit twice."""
    if kept.all():
        return array
    shape = (len(array), int(kept.sum()), *array.shape[2:])
    packed = array.reshape(-1)[: np.prod(shape)].reshape(shape)
    for index, replicate in enumerate(array):
        packed[index] = replicate[kept]
    return packed
