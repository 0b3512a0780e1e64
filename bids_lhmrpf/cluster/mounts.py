"""What an Apptainer container must see of the host, for every path to mean inside what it means outside."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_lhmrpf.cluster.request import Request
from bids_lhmrpf.errors import MissingInputError
from bids_lhmrpf.inputs.bids.roots import locate
from bids_lhmrpf.spaces.regions.specs import PARTICIPANT, parse_spec

_MAX_LINKS = 40  # as in Linux


@dataclass(frozen=True)
class Mount:
    source: Path  # on the host, with no links in it
    destination: Path
    writable: bool

    def __str__(self) -> str:
        """The value of ``--mount``. It is a line of CSV, so unlike ``--bind`` it can hold commas and colons."""
        line = io.StringIO()
        fields = ["type=bind", f"src={self.source}", f"dst={self.destination}", *([] if self.writable else ["ro"])]
        csv.writer(line).writerow(fields)
        return line.getvalue().removesuffix("\r\n")


def input_paths(request: Request, participants: Sequence[str]) -> list[Path]:
    """All that the app's options name or lead to. The participants' folders are listed, as they are often links."""
    selection = request.analysis.selection
    roots = locate(selection)
    named = [selection.bids_dir, selection.derivatives, selection.filter_file, *(selection.mesh or ()), *request.binds]
    paths = [
        roots.raw,
        roots.derivatives,
        *roots.others.values(),
        *filter(None, named),
        *map(_for_everyone, (file for text in request.analysis.regions for file in parse_spec(text).files)),
        *(_for_everyone(file.parent) for file in request.label_atlas),  # with its table of names
    ]
    if absent := [path for path in paths if not os.path.exists(path)]:  # noqa: PTH110 (never raises)
        raise MissingInputError(f"{absent[0]} does not exist, so the container cannot be given it. Check the path.")
    trees = (roots.raw, roots.derivatives, *roots.others.values())
    folders = (root / f"sub-{label}" for root in trees for label in participants)
    return [*paths, *filter(os.path.exists, folders)]


def plan_mounts(inputs: Iterable[Path], output_dir: Path) -> list[Mount]:
    """Few mounts, outermost first, under which the inputs can be read and only the output folder can be written."""
    mounts: dict[Path, Mount] = {}
    for path in sorted({*inputs, output_dir}, key=lambda path: (len(path.parts), path)):
        place, writable = _follow_links(path, mounts), path == output_dir
        if writable or _covering(place, mounts) is None:
            mounts[place] = Mount(Path(os.path.realpath(path)), place, writable)
    return [mounts[place] for place in sorted(mounts)]


def _for_everyone(file: Path) -> Path:
    """The path itself, or where it depends on the participant, the folder that holds everyone's."""
    return next(path for path in (file, *file.parents) if PARTICIPANT not in str(path))


def _covering(path: Path, mounts: dict[Path, Mount]) -> Mount | None:
    return next((mounts[place] for place in (path, *path.parents) if place in mounts), None)


def _follow_links(path: Path, mounts: dict[Path, Mount]) -> Path:
    """Where ``path`` leads in the container, which sees only the links that lie within a mount."""
    for _ in range(_MAX_LINKS):
        if (mount := _covering(path, mounts)) is None:
            break
        within = path.relative_to(mount.destination)
        link = next((part for part in (*reversed(within.parents), within) if os.path.islink(mount.source / part)), None)  # noqa: PTH114
        if link is None:
            break
        target = mount.destination / link.parent / (mount.source / link).readlink()
        path = Path(os.path.normpath(target / within.relative_to(link)))
    return path
