"""The table of names and colours inside a GIFTI or CIFTI label file."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

LabelTable = dict[int, tuple[str, tuple[float, ...]]]  # the name and red, green, blue and opacity from 0 to 1

_UNLABELLED = ("???", (1.0, 1.0, 1.0, 0.0))  # Workbench's name for no label


def label_table(labels: ArrayLike, names: Mapping[int, str], colours: Mapping[int, str]) -> LabelTable:
    """Every named label, after a transparent 0."""
    if unnamed := set(np.unique(labels).tolist()) - {0, *names}:
        raise ValueError(f"The label {min(unnamed)} has no name.")
    table: LabelTable = {0: _UNLABELLED}
    for key in sorted(set(names) - {0}):
        channels = bytes.fromhex(colours[key].removeprefix("#"))[:3]
        table[int(key)] = (xml_text(names[key]), (*(round(channel / 255, 6) for channel in channels), 1.0))
    return table


def xml_text(text: str) -> str:
    """Without the characters that XML cannot hold, even escaped."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
