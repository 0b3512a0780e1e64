"""The group's maps and its table."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from bids_lhmrpf.analysis import unique_volume as volumes
from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.maps import group_maps
from bids_lhmrpf.derivatives import names
from bids_lhmrpf.derivatives.outputs import Put, Writer, write_outputs
from bids_lhmrpf.derivatives.sidecars import common_metadata
from bids_lhmrpf.derivatives.tables import columns_of

_DIAGNOSTICS = {
    "runs": "The number of runs that were fitted.",
    "nodes": "The number of fitted voxels or vertices in the region.",
    "coverage": "The share of the region that every run's mask covers.",
    "differing_share": "The share of the region at which the model tells any pair apart.",
    "mean_cardinality": "The model's expected number of blocks, averaged over the region.",
    "dispersion": "The scatter between runs over what their covariances predict.",
    "region_test_p": "The p value of the test that anything differs in the region.",
    "phi": "The prior's phi.",
    "tau": "The prior's tau.",
    "converged": "Whether the chains converged.",
    "agreement": "The correlation of the separation maps with the other participants' mean.",
    "outlier": "The measures on which the participant stands out in this region.",
}


def write_group(put: Put, result: GroupResult, threads: int = 1) -> list[Path]:
    """Write everything but the stored fits and the report, and return the paths."""
    analysis = result.analysis
    metadata = {
        "Participants": [f"sub-{label}" for label in result.participants],
        "Warnings": [*analysis.warnings, *result.notes],
        **common_metadata(analysis),
    }
    writer = Writer(put, analysis.entities, metadata)
    columns = {"participant_id": "The participant.", **names.without(volumes.COLUMNS, *_DIAGNOSTICS), **_DIAGNOSTICS}
    text = "Each participant's unique volumes, with the diagnostics of their region on every row."
    written = writer.table(columns_of(_table_rows(result)), columns, text, "participants")
    if result.maps:
        written += writer.maps(group_maps(analysis, result.maps), analysis.space, result.maps.sites, threads)
    return written + (write_outputs(put, analysis, threads) if analysis.regions else [])


def _table_rows(result: GroupResult) -> list[dict[str, Any]]:
    diagnostics = {}
    for summary in result.summaries:
        key = summary.participant, summary.region
        measures = [outlier.measure for outlier in result.outliers if (outlier.participant, outlier.region) == key]
        diagnostics[f"sub-{summary.participant}", summary.region] = asdict(summary) | {
            "outlier": ",".join(measures) or None
        }
    return [row | diagnostics[row["participant_id"], row["region"]] for row in result.volumes]
