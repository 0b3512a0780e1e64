"""Anatomical names for a region's nodes."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_VAGUE = re.compile(r"white.matter|^wm\b|ventric|\bvent\b|\bcsf\b|cerebral.cortex$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The place that each node lies in.

    Attributes:
        places: (nodes,), an index into ``names``, or -1.
        source: Where the names come from, in words.
        personal: Whether they are one participant's own, which a group must not inherit.
    """

    places: NDArray[np.int32]
    names: tuple[str, ...]
    source: str
    personal: bool = False

    @property
    def vague(self) -> list[bool]:
        """For each name, whether it says too little to be given to a cluster that has any other."""
        return [bool(_VAGUE.search(name)) for name in self.names]

    def same_as(self, other: "Anatomy | None") -> bool:
        if other is None or (self.names, self.source) != (other.names, other.source):
            return False
        return np.array_equal(self.places, other.places)
