"""How well the app recovered the demo's truth."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from bids_lhmrpf.derivatives.loading import load_participant
from bids_lhmrpf.model.partitions import separated_pairs
from bids_lhmrpf.simulation.demo import Demo, true_effects
from bids_lhmrpf.simulation.metrics import Scores, score
from bids_lhmrpf.simulation.score_table import format_scores


def recovery(folder: Path, demo: Demo) -> dict[str, Scores]:
    """Each method's scores over all participants and regions, from the stored results."""
    analyses = [analysis for label in demo.labels for analysis in load_participant(folder / "out", label)]
    truth = np.concatenate([true_effects(folder, analysis.entities["sub"])[analysis.sites] for analysis in analyses])
    regions = [region.decisions for analysis in analyses for region in analysis.regions]
    return {
        method: score(np.concatenate([decisions[method].separated for decisions in regions]), separated_pairs(truth))
        for method in regions[0]
    }


def describe_recovery(folder: Path, demo: Demo) -> str:
    table = format_scores(
        {method: asdict(row) for method, row in recovery(folder, demo).items()},
        ("recall", "fdr", "f1", "partition_error"),
    )
    return f"Recovery of the true differences between fingers, voxel by voxel, at a nominal FDR of 0.05:\n{table}"
