"""What a group's participants showed, as one ``.npz`` file, for a saved group whose participants lie elsewhere."""

import io
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from bids_lhmrpf.analysis.group.result import GroupMaps, GroupResult, Outlier, RegionSummary, Survey
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives.stored_fit import open_stored

FORMAT_VERSION = 1


def encode_survey(survey: Survey) -> bytes:
    """Each of the maps is a member, ``maps/NAME`` or ``maps/NAME/METHOD``."""
    metadata = {
        "participants": survey.participants,
        "summaries": list(map(asdict, survey.summaries)),
        "volumes": survey.volumes,
        "outliers": list(map(asdict, survey.outliers)),
        "notes": survey.notes,
    }
    arrays: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "metadata": np.frombuffer(json.dumps(metadata).encode(), np.uint8),
    }
    for name, values in vars(survey.maps).items() if survey.maps else ():
        if isinstance(values, dict):
            arrays |= {f"maps/{name}/{method}": one for method, one in values.items()}
        elif values is not None:
            arrays[f"maps/{name}"] = values
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load_survey(path: Path, analysis: Result) -> GroupResult:
    with open_stored(path) as arrays:
        metadata = json.loads(arrays["metadata"].tobytes())
        maps: dict[str, Any] = {}
        for member in arrays:
            kind, name, method = (*member.split("/"), "", "")[:3]
            if kind == "maps" and name in [one.name for one in fields(GroupMaps)]:
                maps[name] = maps.get(name, {}) | {method: arrays[member]} if method else arrays[member]
        return GroupResult(
            analysis=analysis,
            participants=tuple(metadata["participants"]),
            summaries=tuple(
                RegionSummary(**row | {"warnings": tuple(row["warnings"])}) for row in metadata["summaries"]
            ),
            volumes=tuple(metadata["volumes"]),
            outliers=tuple(Outlier(**row) for row in metadata["outliers"]),
            maps=GroupMaps(**maps) if maps else None,
            notes=tuple(metadata["notes"]),
        )
