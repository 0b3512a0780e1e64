"""Whether a mask or atlas belongs with the BOLD. Any two images overlap somewhere, so only their names can tell."""

import re
from pathlib import Path

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.spaces.atlas import Atlas
from bids_lhmrpf.spaces.files import entity
from bids_lhmrpf.spaces.names import NATIVE_SPACE, SPACE_ALIASES, is_same_space
from bids_lhmrpf.spaces.regions.specs import PARTICIPANT
from bids_lhmrpf.spaces.sites import Warn
from bids_lhmrpf.spaces.space import Space

_ALIASES = SPACE_ALIASES | dict.fromkeys(("orig", "native"), NATIVE_SPACE)
_NATIVE = (NATIVE_SPACE, "t1w", "t2w", "fsnative")
_CIFTI_VOXELS = "MNI152NLin6Asym"


def participant_of(space: Space) -> str | None:
    return entity(space.runs[0][0], "sub") if space.runs else None


def check_placement(
    atlas: Atlas, space: Space, space_name: str | None, warn: Warn, participant: str | None = None
) -> None:
    """Refuse a file that is named for another space, or for another participant's native one."""
    claimed = _with_cohort(entity(atlas.path, "space") or entity(atlas.path, "tpl"), atlas.path)
    actual = _with_cohort(space_name, space.runs[0][0] if space.runs else Path()) or NATIVE_SPACE
    if space.kind == "grayordinates" and list(atlas.parts) == ["volume"]:
        actual = _CIFTI_VOXELS
    if claimed and not _same_space(claimed, actual):
        raise DataError(
            f"By its name, {atlas.path} lies in the space {claimed}, but the BOLD is in {actual}. "
            f"Add --space {claimed}, or transform the file to {actual} and name it so."
        )
    owner, participant = entity(atlas.path, "sub"), participant or participant_of(space)
    native = _template(actual) in _NATIVE
    if owner and native and participant not in (None, owner):
        raise DataError(
            f"By its name, {atlas.path} lies in the native space of sub-{owner}, not of sub-{participant}. "
            f"Write {PARTICIPANT} for the label in the path, so that everyone gets their own file."
        )
    if owner and not native and not claimed:
        warn(f"{atlas.path.name} names a participant and no space. Make sure that it lies in {actual}.")


def _with_cohort(name: str | None, path: Path) -> str | None:
    cohort = entity(path, "cohort")
    return f"{name}+{cohort}" if name and cohort else name


def _same_space(first: str, second: str) -> bool:
    cohorts = {name.partition("+")[2].lstrip("0") for name in (first, second) if "+" in name}
    return (_template(first) == _template(second) or is_same_space(first, second)) and len(cohorts) < 2


def _template(name: str) -> str:
    """Without its cohort. The densities of fsaverage go by one name, since their counts of vertices tell them apart."""
    plain = re.sub(r"\+.*|(?<=^fsaverage)\d$", "", name.lower())
    return _ALIASES.get(plain, plain)
