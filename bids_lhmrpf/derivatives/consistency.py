"""The participants of one folder must have been analysed alike."""

from pathlib import Path
from typing import Any

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.provenance import Provenance, changed_settings, read_if_sound
from bids_lhmrpf.derivatives.workspace import owned_files
from bids_lhmrpf.errors import OutputError


def differences(one: Provenance, other: Provenance, ignore: tuple[str, ...] = ()) -> list[str]:
    """How two participants' settings differ, as phrases. The seed and the dummy scans are each one's own."""
    return changed_settings(_shared_settings(one, ignore), _shared_settings(other, ignore))


def check_like_others(output_dir: Path, record: Provenance, levels_given: bool, overwrite: bool) -> str | None:
    """Refuse to add a participant to a task and space whose other participants all have other settings.

    Levels that were read from the events may differ without any choice of the user's, so they only earn a warning,
    which is returned. So does any difference with ``overwrite``, since the others' turn may be yet to come.
    """
    if owned_files(output_dir, record):  # not new here, so it is held against its own earlier settings instead
        return None
    unlike = None
    for path in output_dir.glob("sub-*/**/[!.]*_provenance.json"):
        if (other := read_if_sound(path)) is None:
            continue
        same_task = names.without(other.entities, "sub", "ses") == names.without(record.entities, "sub", "ses")
        if same_task and other.participant != record.participant and owned_files(output_dir, other):
            if not differences(other, record):
                return None
            unlike = unlike or other
    if unlike is None:
        return None
    found = (
        f"{output_dir} holds {names.stem(unlike.entities)} with other settings than sub-{record.participant} "
        f"would have ({'; '.join(differences(unlike, record))})."
    )
    if not overwrite and differences(unlike, record, () if levels_given else ("levels", "trial_types")):
        raise OutputError(
            f"{found}\nUse the same settings or another output folder, or analyse everyone again with --overwrite."
        )
    return f"{found} The group level needs the same for everyone."


def _shared_settings(record: Provenance, ignore: tuple[str, ...]) -> dict[str, Any]:
    settings = {key: value for key, value in record.settings.items() if key not in ignore}
    return settings | {
        "model": names.without(settings["model"], "seed"),
        "first_level": names.without(settings["first_level"], "dummy_scans"),
        "regions": sorted(record.regions),
    }
