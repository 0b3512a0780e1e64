"""The one form that masks and label files of every format are read into."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.spaces.volume.grid import Grid

_LABEL_TOLERANCE = 0.05  # labels saved as scaled integers come back slightly off


@dataclass(frozen=True, eq=False)
class Atlas:
    """A value at each place.

    Attributes:
        parts: Under "volume", a 3D array on ``grid``; under "L" and "R", a value for each vertex.
        names: The label table, where the format has one.
    """

    path: Path
    parts: dict[str, NDArray]
    grid: Grid | None = None
    names: dict[int, str] = field(default_factory=dict)

    def nonzero(self) -> "Atlas":
        """True wherever the value is a number other than 0."""
        return self._where(lambda values: np.isfinite(values) & (values != 0))

    def having(self, labels: Collection[int]) -> "Atlas":
        """True wherever the value is one of ``labels``."""
        return self._where(lambda values: np.isin(np.rint(values) if values.dtype.kind == "f" else values, [*labels]))

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """The different finite values, sorted."""
        found = np.unique(np.concatenate([np.unique(part) for part in self.parts.values()])).astype(np.float64)
        return found[np.isfinite(found)]

    def labels(self) -> set[int]:
        """The labels that occur."""
        values = self.values
        fractions = values[np.abs(values - np.rint(values)) > _LABEL_TOLERANCE]
        if fractions.size:
            raise DataError(
                f"{self.path} holds values such as {fractions[len(fractions) // 2]:.4g}, so it is not a label atlas. "
                "If it was resampled, do that again by nearest neighbour."
            )
        return {int(value) for value in np.rint(values)}

    def _where(self, test: Callable[[NDArray], NDArray[np.bool_]]) -> "Atlas":
        return replace(self, parts={name: test(values) for name, values in self.parts.items()})
