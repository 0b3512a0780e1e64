"""The folder of ``lhmrpf fit`` and ``Result.save``: the app's files under shorter names, and plain arrays."""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.maps import SEGMENTATIONS
from bids_lhmrpf.analysis.result import MODEL, RegionResult, Result
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder
from bids_lhmrpf.derivatives.group_outputs import write_group
from bids_lhmrpf.derivatives.outputs import write_outputs
from bids_lhmrpf.derivatives.stored_fit import save_fit
from bids_lhmrpf.derivatives.stored_survey import encode_survey
from bids_lhmrpf.derivatives.tables import encode_table
from bids_lhmrpf.model.partitions import pair_indices
from bids_lhmrpf.spaces.bare_graph import GraphSpace

TOOL, REPORT, ARRAYS, SURVEY = "fit", "report.html", "posterior.npz", "participants.npz"
FORMAT_VERSION = 1  # of posterior.npz
OF_NODES = (
    "separation", "cardinality", "effects", "effect_variance", "uniqueness", "dominance", "last_labels", "last_effects"
)  # fmt: skip
TRACES = ("smoothness", "mean_cardinality")


def save_result(
    folder: ToolFolder, result: Result, report: str, group: GroupResult | None = None, threads: int = 1
) -> None:
    """Publish in a folder that has been claimed. A ``group`` adds what its participants' own results show."""
    files: dict[str, bytes | Callable[[Path], None]] = {REPORT: report.encode(errors="backslashreplace")}
    bare = replace(result, entities={})

    def put(path: Path, data: bytes) -> None:
        files[path.name] = data

    if group:
        write_group(put, replace(group, analysis=bare), threads)
        files[SURVEY] = encode_survey(group)
    else:
        write_outputs(put, bare, threads)
    ids, legend = SEGMENTATIONS["partition"].labels(result, MODEL) or (np.empty(0, int), [])
    counts = np.bincount(np.searchsorted([row["index"] for row in legend], ids)).tolist()
    files["seg-partition_dseg.tsv"] = encode_table([row | {"nodes": n} for row, n in zip(legend, counts, strict=True)])
    files[ARRAYS] = _encode_arrays(result, ids)
    for region in result.regions:
        alone = replace(result, regions=(region,))
        files[fit_name(region.name)] = partial(save_fit, result=alone, fingerprint=folder.fingerprint)
    folder.publish(files, _record(result))


def fit_name(region: str) -> str:
    return names.fit_path({}, region).name


def _record(result: Result) -> dict[str, Any]:
    """With several regions, the first one's; every sidecar has them all."""
    region = result.regions[0]
    return {
        "source": next((name.rpartition("/")[2] for name in result.sources), None),
        "levels": result.levels,
        "regions": [one.name for one in result.regions],
        "merged_share": region.decision.merged_share,
        "settings": region.posterior.settings,
        "diagnostics": region.posterior.diagnostics,
        "warnings": [*result.input_warnings, *region.posterior.warnings],
    }


def _encode_arrays(result: Result, partition: NDArray) -> bytes:
    parts = [_of_nodes(region) for region in result.regions]
    arrays: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "levels": np.array(result.levels),
        "pairs": np.column_stack(pair_indices(len(result.levels))),
        "groupings": np.array(list(result.groupings), str),
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        **{name: getattr(result.regions[0].posterior, name) for name in TRACES},
        "partition": partition,
        **({} if isinstance(result.space, GraphSpace) else {"sites": result.sites}),
    }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _of_nodes(region: RegionResult) -> dict[str, NDArray]:
    splits = region.posterior.split
    return {
        **{name: getattr(region.posterior, name) for name in OF_NODES},
        "split": np.reshape(list(splits.values()), (len(splits), len(region.sites))).T,
        "separated": region.decision.separated,
        "labels": region.decision.labels,
    }
