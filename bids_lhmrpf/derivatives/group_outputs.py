"""The group's maps and its table."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bids_lhmrpf.analysis import unique_volume as volumes
from bids_lhmrpf.analysis.group.result import GroupMaps, GroupResult
from bids_lhmrpf.analysis.maps import StatMap, column_maps, method_entities
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.derivatives.outputs import Writer, write_outputs
from bids_lhmrpf.derivatives.sidecars import common_metadata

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


def write_group(root: Path, result: GroupResult, threads: int = 1) -> list[Path]:
    """Write everything but the stored fits and the report, and return the paths within ``root``."""
    analysis = result.analysis
    metadata = {
        "Participants": [f"sub-{label}" for label in result.participants],
        "Warnings": [*analysis.warnings, *result.notes],
        **common_metadata(analysis),
    }
    writer = Writer(root, analysis.entities, metadata)
    columns = {"participant_id": "The participant.", **volumes.COLUMNS, **_DIAGNOSTICS}
    text = "Each participant's unique volumes, with the diagnostics of their region on every row."
    written = writer.table(_table_rows(result), columns, text, "participants")
    if result.maps:
        written += writer.maps(_maps(analysis, result.maps), analysis.space, result.maps.sites, threads)
    return written + (write_outputs(root, analysis, threads) if analysis.regions else [])


def _table_rows(result: GroupResult) -> list[dict[str, Any]]:
    diagnostics = {}
    for summary in result.summaries:
        key = summary.participant, summary.region
        measures = [outlier.measure for outlier in result.outliers if (outlier.participant, outlier.region) == key]
        diagnostics[f"sub-{summary.participant}", summary.region] = asdict(summary) | {
            "outlier": ",".join(measures) or None
        }
    return [diagnostics[row["participant_id"], row["region"]] | row for row in result.volumes]


def _maps(analysis: Result, maps: GroupMaps) -> Iterator[StatMap]:
    for method, shares in maps.prevalence.items():
        text = f"The share of the covered participants in whom the two levels are told apart ({method})."
        yield from column_maps(analysis, "pair", shares, text, stat="prevalence", **method_entities(method))
    yield from column_maps(analysis, "factor", maps.covered, "The number of participants fitted here.", stat="coverage")
    for about, stat, means in (("factor", "cardinality", maps.cardinality), ("level", "uniqueness", maps.uniqueness)):
        text = f"The mean {stat} of the covered participants."
        yield from column_maps(analysis, about, means, text, stat=stat, desc="mean")
