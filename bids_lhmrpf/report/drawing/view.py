"""A flat picture of where the nodes lie, on which any map can be drawn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class View:
    """Rows run upward.

    Attributes:
        nodes: The node seen at each pixel, or ``OUTSIDE``.
        backdrop: The anatomy, from 0 to 1. It covers the same area, with pixels of its own.
        sides: The letters for the picture's left and right.
        aspect: A pixel's height over its width.
        axis: The one that a slice cuts across; None for a lit surface.
    """

    nodes: NDArray[np.int32]
    backdrop: NDArray
    caption: str
    sides: str
    aspect: float = 1.0
    axis: int | None = None

    @property
    def shaded(self) -> bool:
        return self.axis is None

    @property
    def ratio(self) -> float:
        """The width over the height."""
        return float(self.nodes.shape[1] / (self.aspect * self.nodes.shape[0]))

    def pick(self, values: NDArray, outside: float) -> NDArray:
        """The picture of one value for each node."""
        return np.where(self.nodes == OUTSIDE, outside, values[self.nodes])

    @cached_property
    def seen(self) -> NDArray[np.intp]:
        """The nodes in sight, each once."""
        return np.flatnonzero(np.bincount(self.nodes[self.nodes != OUTSIDE]))
