"""The data behind the interactive viewer, whose code is in ``static/``."""

import base64
import hashlib
import math
import zlib
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import NDArray

from bids_lhmrpf.analysis.preference import LEVEL_COLOURS
from bids_lhmrpf.report.drawing.figures import ANATOMY_WHITE, Canvas
from bids_lhmrpf.report.drawing.layers import Categories, Layer
from bids_lhmrpf.report.drawing.slices import SIDES, Volume

_SHOWN = 128  # the bit of a layer's code that says that the node meets its rule
_ANATOMY_VOXELS = 1_000_000, 5_000_000  # a brain at 2 mm, if room is short; and at 1 mm
_ANATOMY_BITS = 0b11111000  # 32 greys pack into half the room of 256


class Arrays:
    """The deflated arrays of one page, by a digest of each, so that one that several viewers use is held once."""

    def __init__(self) -> None:
        self.packed: dict[str, str] = {}
        self.size = 0

    def add(self, array: NDArray, limit: float = math.inf) -> str | None:
        """The array's name; None if it would take the total ``size``, in characters, past the limit."""
        data = array.tobytes()
        name = hashlib.sha256(data).hexdigest()[:16]
        if name not in self.packed:
            # Noisy bytes repeat only in runs, and looking for more makes them larger.
            packer = zlib.compressobj(1, strategy=zlib.Z_RLE if array.itemsize == 1 else zlib.Z_DEFAULT_STRATEGY)
            text = base64.b64encode(packer.compress(data) + packer.flush()).decode()
            if self.size + len(text) > limit:
                return None
            self.packed[name] = text
            self.size += len(text)
        return name

    def add_nodes(self, nodes: NDArray) -> str | None:
        """Neighbouring nodes have close numbers, so their differences pack far better than they do."""
        return self.add(np.diff(nodes.ravel(), prepend=0).astype("<i4"))


def viewer_data(
    canvas: Canvas,
    layers: Sequence[Layer],
    arrays: Arrays,
    room: float,
    levels: Sequence[str],
    regions: Sequence[str] = (),
    labels: NDArray | None = None,
) -> dict[str, Any]:
    """What one viewer needs. Layers after the first are left out once ``room`` characters are used.

    ``regions`` name the canvas's parts, and ``labels`` (nodes, levels) are each node's blocks, from the highest.
    """
    limit, volume = arrays.size + room, canvas.geometry.volume
    data: dict[str, Any] = {
        "levels": levels,
        "colours": LEVEL_COLOURS[: len(levels)],
        "regions": {"names": regions, "ends": np.cumsum(np.bincount(canvas.patches.part_of)).tolist()},
        "volume": volume and _volume(volume, arrays, room),
        "surfaces": [
            {
                "size": view.nodes.shape[::-1],
                "nodes": arrays.add_nodes(view.nodes[::-1]),
                "backdrop": canvas.backdrop_of(view),
                "caption": view.caption,
                "sides": view.sides,
            }
            for view in canvas.geometry.surfaces
        ],
        "labels": None if labels is None else arrays.add(labels.T, limit),
        "layers": [],
    }
    for layer in layers:
        codes = arrays.add(layer.codes | layer.shown * np.uint8(_SHOWN), limit if data["layers"] else math.inf)
        if codes is None:
            break
        data["layers"].append(_layer(layer) | {"codes": codes})
    return data | {"omitted": len(layers) - len(data["layers"])}


def _layer(layer: Layer) -> dict[str, Any]:
    described = {name: getattr(layer, name) for name in ("key", "group", "title", "rule", "low", "high", "stops")}
    if isinstance(layer, Categories):
        return described | {"categories": layer.names, "counts": layer.counts}
    return described | {"whole": layer.values.dtype.kind in "iu"}


def _volume(volume: Volume, arrays: Arrays, room: float) -> dict[str, Any]:
    return {
        "shape": volume.nodes.shape,
        "affine": volume.affine.tolist(),
        "nodes": arrays.add_nodes(volume.nodes),
        "planes": volume.planes,
        "sides": SIDES,
        "white": ANATOMY_WHITE,
        "anatomy": _anatomy(volume, arrays, float(np.clip(room / 2, *_ANATOMY_VOXELS))),
    }


def _anatomy(volume: Volume, arrays: Arrays, most_voxels: float) -> dict[str, Any] | None:
    """The part of the background that is in sight, with the matrix from the volume's voxels to its own."""
    if volume.background is None:
        return None
    values, matrix = volume.background.values, np.linalg.solve(volume.background.affine, volume.affine)
    corners = apply_affine(matrix, list(product(*((-0.5, length - 0.5) for length in volume.nodes.shape))))
    low, high = np.clip([np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0)) + 1], 0, values.shape).astype(int)
    if (high <= low).any():
        return None
    step = math.ceil(math.cbrt(np.prod(high - low) / most_voxels))
    cropped = values[tuple(slice(first, last, step) for first, last in zip(low, high, strict=True))]
    return {
        "shape": cropped.shape,
        "matrix": np.linalg.solve(from_matvec(step * np.eye(3), low), matrix).tolist(),
        "values": arrays.add(cropped & _ANATOMY_BITS),
    }
