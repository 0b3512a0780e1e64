"""How far each participant has got. Light to import and quick: it opens no fit and no image."""

from pathlib import Path

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.staging import staging_root
from bids_lhmrpf.derivatives.provenance import Provenance, Status, provenance_files, read_provenance
from bids_lhmrpf.errors import DataError


def started_participants(output_dir: Path) -> list[str]:
    """The labels of those with an analysis in the folder, finished or not."""
    labels = sorted(folder.name.removeprefix("sub-") for folder in output_dir.glob("sub-*") if folder.is_dir())
    return [label for label in labels if names.is_label(label) and provenance_files(output_dir, label)]


def is_finished(output_dir: Path, participant: str) -> bool:
    """Whether every analysis begun for the participant is complete, with its report.

    This does not look at the inputs or the settings. The app does, whenever it is run.
    """
    try:
        records = [read_provenance(path) for path in provenance_files(output_dir, participant)]
    except DataError:
        return False
    return (
        bool(records)
        and all(record.status == Status.FINISHED and has_outputs(output_dir, record) for record in records)
        and (output_dir / names.report_path(participant)).is_file()
        and not staging_root(output_dir, participant).exists()
    )


def has_outputs(root: Path, record: Provenance) -> bool:
    """Whether the analysis wrote all its files, and they are still there."""
    try:
        sizes = {path.name: (root / path).stat().st_size for path in record.outputs}
    except OSError:
        return False
    return record.status != Status.STARTED and record.files.items() <= sizes.items()
