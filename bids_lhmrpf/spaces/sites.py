"""Sites, the numbered places of a space, and the callbacks that its parts share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Sites = NDArray[np.integer]  # sorted, each once
Masks = dict[str, NDArray[np.bool_]]  # over all of a space's sites, by the name of the file that each is from
Blur = Callable[[NDArray[np.float64]], NDArray[np.float64]]  # linear, from (nodes, k) to (nodes, k)
Warn = Callable[[str], None]  # takes a sentence for the user
Checkpoint = Callable[[], None]  # called often during a long read, which it may abandon by raising


def scatter(values: ArrayLike, places: Sites, size: int, dtype: type, outside: float = 0) -> NDArray:
    """An array of ``size`` entries with ``values`` at ``places``."""
    array = np.asarray(values)
    if array.shape != places.shape:
        raise ValueError(f"A map needs one value for each of {len(places)} sites, not the shape {array.shape}.")
    full: NDArray = np.full(size, outside, dtype) if outside else np.zeros(size, dtype)
    full[places] = array
    return full
