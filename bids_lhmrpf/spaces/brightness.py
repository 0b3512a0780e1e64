"""How bright the brain is in an image, however much of the image lies outside it."""

import numpy as np
from numpy.typing import NDArray


def typical_brightness(values: NDArray) -> float:
    """The value below which half of all the signal lies. Any number of faint places hardly moves it.

    >>> typical_brightness(np.array([1.0] * 100 + [900, 1000, 1100]))
    1000.0
    """
    ordered = np.sort(values[np.isfinite(values) & (values > 0)]).astype(np.float64)
    totals = np.cumsum(ordered)
    return float(ordered[np.searchsorted(totals, totals[-1] / 2)]) if len(ordered) else 0.0
