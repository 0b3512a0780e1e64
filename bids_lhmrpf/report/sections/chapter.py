"""All that the report shows of one fit: a participant's task, or the model fitted to a group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_lhmrpf.analysis.maps import STATISTICS, Display
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.analysis.unique_volume import volume_rows
from bids_lhmrpf.report.drawing.figures import Canvas, Figure
from bids_lhmrpf.report.drawing.layers import Layer
from bids_lhmrpf.report.page import Page
from bids_lhmrpf.report.sections import findings, maps
from bids_lhmrpf.report.sections.checks import Check, run_checks
from bids_lhmrpf.report.sections.partitions import Entry, partition_map
from bids_lhmrpf.report.sections.sampling import Sampling, describe_sampling
from bids_lhmrpf.report.sections.unique_volume import VolumeTable, volume_tables
from bids_lhmrpf.report.sections.viewer import viewer_data


@dataclass(frozen=True, eq=False, kw_only=True)
class Chapter:
    """``differing`` counts each region's nodes with a call. ``replicates`` name the runs, or the participants."""

    name: str
    analysis: Result
    replicates: Sequence[str]
    canvas: Canvas
    differing: list[int]
    pairs: dict[tuple[int, int], findings.PairCell]
    checks: list[Check]
    warnings: dict[str, list[str]]
    partition: Figure
    legend: list[Entry]
    clusters: list[findings.Cluster]
    cluster_count: int
    maps: dict[Display, list[Figure]]
    comparisons: list[tuple[findings.MethodRow, Figure]]
    viewer: dict[str, Any]
    volumes: list[VolumeTable]
    sampling: list[Sampling]
    regions: Figure

    @property
    def nodes(self) -> int:
        return len(self.canvas.clusters.sizes)


def build_chapter(page: Page, name: str, analysis: Result) -> Chapter:
    """``name`` is unique in the page, and starts each of the chapter's ids."""
    separated = maps.calls(analysis)
    differing = [int(region.decision.separated.any(axis=1).sum()) for region in analysis.regions]
    parts = [region.sites for region in analysis.regions]
    canvas = Canvas(name, analysis, parts, np.sqrt(separated.sum(axis=1)), page.min_cluster)
    partitions, layers = partition_map(analysis), maps.fit_layers(analysis)
    every_layer, labels = [partitions.layer, *layers], partitions.labels
    clusters, cluster_count = findings.largest_clusters(analysis, canvas, labels)
    names = [region.name for region in analysis.regions]
    return Chapter(
        name=name,
        analysis=analysis,
        replicates=analysis.replicates.names,
        canvas=canvas,
        differing=differing,
        pairs=findings.pair_table(separated.sum(axis=0), analysis.levels),
        checks=run_checks(analysis),
        warnings=findings.warnings_of(analysis),
        partition=canvas.draw(partitions.layer),
        legend=partitions.legend,
        clusters=clusters,
        cluster_count=cluster_count,
        maps=_map_figures(canvas, layers, differing),
        comparisons=_comparisons(analysis, canvas, layers),
        volumes=volume_tables(volume_rows(analysis)),
        sampling=[describe_sampling(region) for region in analysis.regions],
        regions=canvas.draw(maps.region_layer(analysis), 4, hide_small=False),
        viewer=viewer_data(canvas, every_layer, page.arrays, page.room(canvas), analysis.levels, names, labels),
    )


def title_of(analysis: Result) -> str:
    """Such as "ses-1 task-objects space-T1w"."""
    return " ".join(f"{key}-{label}" for key, label in analysis.entities.items() if key != "sub")


def _map_figures(canvas: Canvas, layers: Sequence[Layer], differing: list[int]) -> dict[Display, list[Figure]]:
    """A region with no call stays blank: its probabilities could be taken for findings."""
    if not any(differing):
        return {}
    calling = np.array(differing, bool)[canvas.clusters.part_of]
    return {
        display: [
            canvas.draw(replace(one, shown=one.shown & calling), display.views)
            for one in layers
            if one.group == display.title
        ]
        for statistic in STATISTICS.values()
        if (display := statistic.display) and display.views
    }


def _comparisons(analysis: Result, canvas: Canvas, layers: Sequence[Layer]) -> list[tuple[findings.MethodRow, Figure]]:
    """Small clusters are kept, since the methods differ most in those."""
    if len(analysis.methods) == 1:
        return []
    views = canvas.best_views(3)
    figures = [canvas.draw(layer, views, hide_small=False) for layer in layers if layer.group == maps.PAIRS_APART]
    return list(zip(findings.method_rows(analysis), figures, strict=True))
