"""Which places of a mask or label file a region asks for."""

import re
from difflib import get_close_matches

import numpy as np

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.regions.specs import RegionSpec
from bids_lhmrpf.spaces.sites import Warn


def choose_nonzero(atlases: list[Atlas], warn: Warn) -> list[Atlas]:
    for atlas in atlases:
        if np.count_nonzero(atlas.values) > 1:
            warn(
                f"{atlas.path.name} holds values from {atlas.values[0]:.4g} to {atlas.values[-1]:.4g}, and all but 0 "
                "are taken as the region. If that is too much, choose labels or threshold the map first."
            )
    return [atlas.nonzero() for atlas in atlases]


def choose_labels(spec: RegionSpec, atlases: list[Atlas], warn: Warn) -> list[Atlas]:
    """A label is a number or a name from a file's table, and must occur in at least one of the files."""
    chosen, found = [], set()
    for atlas in atlases:
        present = atlas.labels()
        numbers = {label: _label_numbers(label, atlas) & present for label in spec.labels}
        found |= {label for label in spec.labels if numbers[label]}
        chosen.append(atlas.having(set().union(*numbers.values())))
    if missing := [label for label in spec.labels if label not in found]:
        lack = f"The region {spec.name} asks for the label {', '.join(missing)}, which is not in"
        if not (found and spec.keyword):  # a participant's own segmentation may be cut to the field of view
            paths = " or ".join(str(atlas.path) for atlas in atlases)
            raise DataError(f"{lack} {paths}. {_offer_labels(missing[0], atlases)}")
        warn(f"{lack} {atlases[0].path.name}.")
    return chosen


def _label_numbers(label: str, atlas: Atlas) -> set[int]:
    if re.fullmatch(r"-?[0-9]{1,18}", label):
        return {int(label)}
    return {number for number, name in atlas.names.items() if name.casefold() == label.casefold()}


def _offer_labels(label: str, atlases: list[Atlas]) -> str:
    if close := get_close_matches(label, {name for atlas in atlases for name in atlas.names.values()}):
        return f"Did you mean {' or '.join(close)}?"
    numbers = sorted({number for atlas in atlases for number in atlas.labels()} - {0})
    shown = numbers if len(numbers) <= 24 else [*numbers[:20], "...", numbers[-1]]
    return f"Choose from {', '.join(map(str, shown))}." if numbers else "It holds no label: check the file."
