"""Reading an output folder back."""

from dataclasses import replace
from pathlib import Path

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives.provenance import Provenance, Status, provenance_files, read_provenance
from bids_lhmrpf.derivatives.stored_fit import load_fit
from bids_lhmrpf.errors import MissingInputError


def load_participant(output_dir: Path, participant: str) -> list[Result]:
    """Every analysis of a participant (a label, with no "sub-") whose regions are all fitted."""
    records = fitted_analyses(output_dir, participant)
    if not records:
        raise MissingInputError(
            f"{output_dir} holds no finished analysis of sub-{participant}. Run the participant level first."
        )
    return [load_analysis(output_dir, record) for record in records]


def fitted_analyses(output_dir: Path, participant: str | None) -> list[Provenance]:
    records = map(read_provenance, provenance_files(output_dir, participant))
    return [record for record in records if record.status != Status.STARTED]


def load_analysis(root: Path, record: Provenance) -> Result:
    """The regions' fits as one analysis. The first region's file holds the background."""
    parts = [load_fit(root / path, record.fingerprint) for path in record.fits]
    return replace(parts[0], regions=tuple(part.regions[0] for part in parts))
