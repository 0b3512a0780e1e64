"""Which hemisphere a file belongs to."""

import re
from pathlib import Path

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.spaces.files import entity

SIDES = {"L": "left", "R": "right"}


def hemisphere_in_name(path: Path) -> str | None:
    """By the conventions of BIDS (``hemi-L``), FreeSurfer (``lh.``) or Workbench (``.L.``)."""
    if (hemi := entity(path, "hemi")) in SIDES:
        return hemi
    found = re.search(r"(?:^|[._])([lr])h[._]|(?:^|\.)([LR])\.", path.name)
    return (found[1] or found[2]).upper() if found else None


def settle_hemisphere(path: Path, in_metadata: str | None, expected: str | None) -> str:
    """The hemisphere on which a file's name, its metadata and its place on the command line agree."""
    claims = {"its name": hemisphere_in_name(path), "its metadata": in_metadata, "its place in the pair": expected}
    known = {source: hemi for source, hemi in claims.items() if hemi}
    if not known:
        raise DataError(f"Nothing says which hemisphere {path} is for. Put hemi-L or hemi-R in its name.")
    if len(set(known.values())) > 1:
        sides = ", ".join(f"{SIDES[hemi]} by {source}" for source, hemi in known.items())
        raise DataError(f"The hemisphere of {path} is {sides}. Check the file, and give the left one first.")
    return next(iter(known.values()))
