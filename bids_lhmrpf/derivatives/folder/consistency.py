"""Whether participants were analysed alike, as the group level needs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.workspace import owned_files
from bids_lhmrpf.derivatives.provenance import Provenance, changed_settings, read_if_sound


def differences(one: Provenance, other: Provenance, ignoring: Sequence[str] = ()) -> list[str]:
    """How two participants' settings differ, as phrases. The seed, dummy scans and exclusions are each one's own."""
    changes = changed_settings(*(names.without(_shared_settings(record), *ignoring) for record in (one, other)))
    if one.version.split(".")[:2] != other.version.split(".")[:2]:  # a patch release changes no fit
        changes.append(f"fitted by release {one.version}, against {other.version}")
    return changes


def unlike_others(output_dir: Path, record: Provenance) -> str | None:
    """A warning, if a participant is new to a task and space whose other participants all have other settings."""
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
    return (
        f"{output_dir} holds {names.stem(unlike.entities)} with other settings than sub-{record.participant} "
        f"({'; '.join(differences(unlike, record))}). The group level needs the same for everyone."
    )


def _shared_settings(record: Provenance) -> dict[str, Any]:
    return names.without(record.settings, "excluded") | {
        "model": names.without(record.settings["model"], "seed"),
        "first_level": names.without(record.settings["first_level"], "dummy_scans"),
        "regions": sorted(record.regions),
    }
