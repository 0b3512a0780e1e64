"""The files that all participants share, and the check that the folder is ours to write in."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import bids_lhmrpf
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.atomic import output_errors, remove_leftovers, write_text
from bids_lhmrpf.derivatives.folder.locks import locked
from bids_lhmrpf.errors import OutputError

PROGRAM = "bids-lhmrpf"
DESCRIPTION, IGNORE, CITATION = Path("dataset_description.json"), Path(".bidsignore"), Path("logs/CITATION.md")
# BIDS has no rule yet for statistical maps or a group folder, allows surface labels only under anat/, and wants seg
# before res. The validator does not match a pattern that has more than two stars.
_IGNORED = (
    "*.html", "logs", "figures", "group", "*_statmap.*", "*_table.*", "*_fit.npz", "*_provenance.json",
    "*_hemi-*", "*_den-*", "*_dseg.dlabel.nii", "*_res-*",
)  # fmt: skip


def check_output_dir(output_dir: Path, raw: Path | None = None, preprocessed: Path | None = None) -> None:
    """Refuse a folder that holds, or lies among, the inputs or another program's results."""
    remedy = "Choose an output folder of its own, such as BIDS_DIR/derivatives/lhmrpf."
    place = Path(os.path.realpath(output_dir))
    for root in filter(None, (raw, preprocessed)):
        if place.is_relative_to(root.resolve()):
            top = (*place.relative_to(root.resolve()).parts, "")[0]
            if not top or top.startswith("sub-") or (root == preprocessed and top != "derivatives"):
                raise OutputError(f"{output_dir} lies in the input {root}, which is never written to. {remedy}")
    with output_errors(output_dir):
        if output_dir.exists() and not output_dir.is_dir():
            raise OutputError(f"{output_dir} is a file, not a folder. {remedy}")
        if (output_dir / DESCRIPTION).exists() and not _own_description(output_dir):
            raise OutputError(
                f"{output_dir} holds another dataset: {PROGRAM} did not write its {DESCRIPTION}. {remedy}"
            )


def check_sources(output_dir: Path, participant: str, sources: Iterable[Path]) -> None:
    """Refuse an input, such as a map used as a region, that lies among the results that it would replace."""
    folder = Path(os.path.realpath(output_dir / names.owner(participant)))
    for source in sources:
        if source.resolve().is_relative_to(folder):
            raise OutputError(
                f"The input {source} lies in {folder}, where it could be replaced. "
                "Copy it elsewhere, or choose another output folder."
            )


def describe_dataset(output_dir: Path, links: dict[str, Path]) -> None:
    """Write the description, with where each input dataset is. Fields and lines that the user added are kept."""
    with _shared_files(output_dir):
        earlier = _own_description(output_dir)
        description = {"Name": "Partitions of task conditions", **earlier, "BIDSVersion": "1.10.0"} | {
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": PROGRAM, "Version": bids_lhmrpf.__version__}],
            "DatasetLinks": earlier.get("DatasetLinks", {}) | {name: path.as_uri() for name, path in links.items()},
        }
        _update(output_dir / DESCRIPTION, json.dumps(description, indent=2, ensure_ascii=False) + "\n")
        ignored = dict.fromkeys([*_IGNORED, *_read(output_dir / IGNORE).splitlines()])
        _update(output_dir / IGNORE, "\n".join(ignored) + "\n")


def write_citation(output_dir: Path, text: str) -> None:
    with _shared_files(output_dir):
        _update(output_dir / CITATION, text)


@contextmanager
def _shared_files(output_dir: Path) -> Iterator[None]:
    with locked(output_dir, "dataset", announce=False) as protected:
        if protected:  # or a temporary file might be a live job's
            for path in (DESCRIPTION, IGNORE, CITATION):
                remove_leftovers(output_dir / path)
        yield


def _update(path: Path, text: str) -> None:
    if _read(path) != text:
        write_text(path, text)


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8-sig", errors="replace")
    return ""


def _own_description(output_dir: Path) -> dict[str, Any]:
    """Empty unless this program wrote it."""
    with suppress(ValueError, LookupError, TypeError):
        description = json.loads(_read(output_dir / DESCRIPTION))
        if description["GeneratedBy"][0]["Name"] == PROGRAM:
            return description
    return {}
