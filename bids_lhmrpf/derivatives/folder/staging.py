"""Replacing results: the new ones are made in a hidden copy of the output folder, and moved in once complete.

The move has two steps, each marked by a file and safe to repeat, so that the next run can finish one that was cut
short. Every old file goes before any new one arrives: at no moment does the folder show files of both.
"""

import json
import shutil
from collections.abc import Iterable
from pathlib import Path

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.atomic import output_errors, write_json

_DELETING, _MOVING = "deleting.json", "moving.json"


def staging_root(output_dir: Path, participant: str | None) -> Path:
    return output_dir / names.HIDDEN / names.owner(participant)


def replace_results(output_dir: Path, participant: str | None, old: Iterable[Path], new: Iterable[Path]) -> None:
    """Delete ``old``, then move ``new`` in from the staging folder. Both are relative paths, taken in order."""
    journal = {"old": [path.as_posix() for path in old], "new": [path.as_posix() for path in new]}
    write_json(staging_root(output_dir, participant) / _DELETING, journal)
    finish_replacing(output_dir, participant)


def finish_replacing(output_dir: Path, participant: str | None) -> None:
    """Complete a replacement, if one was begun."""
    staging = staging_root(output_dir, participant)
    with output_errors(output_dir / names.owner(participant)):
        if (staging / _DELETING).exists():
            for name in json.loads((staging / _DELETING).read_bytes())["old"]:
                (output_dir / name).unlink(missing_ok=True)
            (staging / _DELETING).replace(staging / _MOVING)
        if (staging / _MOVING).exists():
            for name in json.loads((staging / _MOVING).read_bytes())["new"]:
                if (staging / name).exists():
                    (output_dir / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.move(staging / name, output_dir / name)
            _remove_empty_folders(output_dir / names.owner(participant))
            discard_staging(output_dir, participant)


def discard_staging(output_dir: Path, participant: str | None) -> None:
    if (staging := staging_root(output_dir, participant)).exists():
        with output_errors(staging):
            shutil.rmtree(staging)


def _remove_empty_folders(owner: Path) -> None:
    for pattern in ("ses-*/func", "ses-*", "func"):
        for folder in list(owner.glob(pattern)):
            if folder.is_dir() and not folder.is_symlink() and not any(folder.iterdir()):
                folder.rmdir()
