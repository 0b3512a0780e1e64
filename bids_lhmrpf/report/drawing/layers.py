"""A map made ready for drawing, in the figures and in the viewer alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

STEPS = 100
TINT = "#b9c8dc20"  # of what was fitted, where a map of categories shows nothing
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
    """The values are places in ``stops`` and ``names``. Nodes that are not drawn take the first colour.

    The nodes ``beneath`` are drawn too, but are not what the map is about: they neither count nor join its clusters.
    """

    names: tuple[str, ...] = ()
    beneath: NDArray[np.bool_] | None = None

    @classmethod
    def of(
        cls,
        key: str,
        group: str,
        codes: NDArray,
        kinds: Sequence[tuple[str, str]],
        shown: NDArray[np.bool_],
        beneath: NDArray[np.bool_] | None = None,
        title: str = "",
    ) -> "Categories":
        """``kinds`` are the name and the colour of each code."""
        names, stops = zip(*kinds, strict=True)
        values = codes.astype(np.uint8)
        return cls(
            key=key,
            group=group,
            title=title,
            values=values,
            shown=shown,
            rule="",
            stops=stops,
            names=names,
            beneath=beneath,
        )

    @cached_property
    def counts(self) -> list[int]:
        """Of each code's nodes."""
        return np.bincount(self.values, minlength=len(self.stops)).tolist()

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


def within(layer: Layer, nodes: NDArray[np.bool_], rule: str) -> Layer:
    """The layer, shown only at the ``nodes`` that meet a further rule."""
    return replace(layer, shown=layer.shown & nodes, rule=f"{layer.rule} and {rule}")


@cache
def ramp(stops: tuple[str, ...]) -> tuple[str, ...]:
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    mixed = [np.interp(np.linspace(0, len(stops) - 1, STEPS + 1), range(len(stops)), channel) for channel in channels]
    return tuple("#" + colour.tobytes().hex() for colour in np.rint(mixed).astype(np.uint8).T)
