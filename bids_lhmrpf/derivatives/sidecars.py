"""What the JSON beside every map and table says."""

from typing import Any

from bids_lhmrpf.analysis.result import MODEL, RegionResult, Result


def analysis_metadata(analysis: Result, method: str = MODEL) -> dict[str, Any]:
    """Every method has the same keys, so that none inherits a value from the model's sidecar."""
    warnings = analysis.input_warnings
    if method == MODEL:
        warnings += [f"{region.name}: {text}" for region in analysis.regions for text in region.posterior.warnings]
    return {
        "Method": method,
        "Warnings": warnings,
        **common_metadata(analysis),
        "SmoothingFWHM": analysis.compare_fwhm if method == "smoothed" else 0,
        "Runs": [
            {"Name": run.name, "Volumes": len(run.kept), "VolumesUsed": int(run.kept.sum()), "Trials": run.trial_counts}
            for run in analysis.runs
        ],
        "Regions": [_region_metadata(region, method) for region in analysis.regions],
    }


def common_metadata(analysis: Result) -> dict[str, Any]:
    """The levels, the settings, the sources, and what BIDS requires for the entities in the name."""
    images = (source for source in analysis.sources if "_bold." in source and not source.endswith(".json"))
    metadata = {
        "LevelNames": analysis.levels,
        "LevelLabels": analysis.level_labels,
        "Settings": analysis.settings,
        "RandomSeed": analysis.model.seed,
        "SoftwareName": "bids-lhmrpf",
        "SoftwareVersion": analysis.version,
        "SpatialReference": next(images, "orig"),
        "Sources": analysis.sources,
    }
    spacing = f"That of the preprocessed BOLD: about {analysis.space.spacing:.3g} mm between neighbours."
    required = {"res": "Resolution", "den": "Density"}
    return metadata | {key: spacing for entity, key in required.items() if entity in analysis.entities}


def _region_metadata(region: RegionResult, method: str) -> dict[str, Any]:
    decision = region.decisions[method]
    metadata = {
        "Name": region.name,
        "Nodes": len(region.sites),
        "DroppedNodes": region.dropped,
        "Coverage": region.coverage,
        "NodesWithDifference": int(decision.separated.any(axis=1).sum()),
        "MergedShare": decision.merged_share,
    }
    if method == MODEL:
        metadata |= {"SettingsUsed": region.posterior.settings, "Diagnostics": region.posterior.diagnostics}
    return metadata
