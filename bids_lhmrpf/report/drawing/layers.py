"""A map made ready for drawing, in the figures and in the viewer alike."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

STEPS = 100
# Both run steadily in lightness (the second outward from its middle), so they need no colour vision to be read.
RISING = ("#5302a3", "#9c179e", "#d8576b", "#fb9f3a", "#f0f921")
SIGNED = ("#2166ac", "#67a9cf", "#f7f7f7", "#f1a340", "#b35806")


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """A number for each node.

    Attributes:
        key: Its name in links to the viewer. It holds no text of the user's.
        group: The kind of map; ``title`` tells it from others of that kind.
        shown: The nodes that are drawn, which ``rule`` describes after "where".
        stops: The colours from ``low`` to ``high``. Values beyond those take the end colours.
    """

    key: str
    group: str
    title: str
    values: NDArray
    shown: NDArray[np.bool_]
    rule: str
    low: float = 0
    high: float = 1
    stops: tuple[str, ...] = RISING

    @property
    def codes(self) -> NDArray[np.uint8]:
        """Each node's place in ``colours``."""
        return np.rint(np.clip((self.values - self.low) / (self.high - self.low), 0, 1) * STEPS).astype(np.uint8)

    @property
    def colours(self) -> tuple[str, ...]:
        return ramp(self.stops)


@dataclass(frozen=True, eq=False, kw_only=True)
class Categories(Layer):
    """The values are places in ``stops``. Nodes that are not shown take the first colour."""

    @property
    def codes(self) -> NDArray[np.uint8]:
        return self.values.astype(np.uint8)

    @property
    def colours(self) -> tuple[str, ...]:
        return self.stops


def above(
    threshold: float, key: str, group: str, title: str, values: NDArray, low: float = 0, high: float = 1
) -> Layer:
    rule = f"it is above {threshold:g}"
    return Layer(
        key=key, group=group, title=title, values=values, shown=values > threshold, rule=rule, low=low, high=high
    )


@cache
def ramp(stops: tuple[str, ...]) -> tuple[str, ...]:
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    mixed = [np.interp(np.linspace(0, len(stops) - 1, STEPS + 1), range(len(stops)), channel) for channel in channels]
    return tuple("#" + colour.tobytes().hex() for colour in np.rint(mixed).astype(np.uint8).T)
