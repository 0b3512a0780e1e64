"""All that the report shows of one fit: a participant's task, or the model fitted to a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_lhmrpf.analysis.factors import factor_pairs
from bids_lhmrpf.analysis.maps import STATISTICS, Display
from bids_lhmrpf.analysis.patches import patches_of
from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.analysis.unique_volume import volume_rows
from bids_lhmrpf.report.drawing.figures import Canvas, Figure
from bids_lhmrpf.report.drawing.layers import Layer
from bids_lhmrpf.report.page import Page
from bids_lhmrpf.report.sections import findings, maps
from bids_lhmrpf.report.sections.checks import Check, run_checks
from bids_lhmrpf.report.sections.clusters import Listing, list_partitions, list_preferences
from bids_lhmrpf.report.sections.partitions import Partition, partition_map
from bids_lhmrpf.report.sections.preference import level_layers, preference_map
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
    preference: Figure
    by_highest: bool
    preferred: list[Figure]
    areas: Listing
    clusters: Listing
    partition: Figure
    partitions: dict[int, Partition]
    factors: Figure | None
    untestable: list[str]
    maps: dict[Display, list[Figure]]
    comparisons: list[tuple[findings.MethodRow, Figure]]
    viewer: dict[str, Any]
    volumes: list[VolumeTable]
    sampling: list[Sampling]
    regions: Figure

    @property
    def nodes(self) -> int:
        return len(self.canvas.patches.sizes)


def build_chapter(page: Page, name: str, analysis: Result) -> Chapter:
    """``name`` is unique in the page, and starts each of the chapter's ids."""
    preference, partitions, factors = preference_map(analysis), partition_map(analysis), maps.factor_layer(analysis)
    canvas = Canvas(name, analysis, patches_of(analysis), preference.interest, page.min_cluster)
    signs = STATISTICS["direction"].values(analysis)
    assert signs is not None
    of_levels, layers = level_layers(analysis, signs), maps.fit_layers(analysis)
    every_layer = [preference.layer, partitions.layer, *([factors] if factors else []), *of_levels, *layers]
    names, levels = [region.name for region in analysis.regions], analysis.levels
    return Chapter(
        name=name,
        analysis=analysis,
        replicates=analysis.replicates.names,
        canvas=canvas,
        differing=[int(region.decision.separated.any(axis=1).sum()) for region in analysis.regions],
        pairs=findings.pair_table(np.concatenate([(signs > 0).sum(axis=0), (signs < 0).sum(axis=0)]), levels),
        checks=run_checks(analysis),
        warnings=findings.warnings_of(analysis),
        preference=canvas.draw(preference.layer, canvas.leading_views(preference.layer.codes)),
        by_highest=preference.by_highest,
        preferred=[canvas.draw(layer, 3) for layer in of_levels],
        areas=list_preferences(analysis, canvas),
        clusters=list_partitions(analysis, canvas),
        partition=canvas.draw(partitions.layer),
        partitions=partitions.named,
        factors=canvas.draw(factors, 4) if factors else None,
        untestable=[factor for factor, pairs in factor_pairs(analysis).items() if not pairs.any()],
        maps=_map_figures(canvas, layers),
        comparisons=_comparisons(analysis, canvas, layers),
        volumes=volume_tables(volume_rows(analysis)),
        sampling=[describe_sampling(region, analysis.model.fdr) for region in analysis.regions],
        regions=canvas.draw(maps.region_layer(analysis), 4, hide_small=False),
        viewer=viewer_data(canvas, every_layer, page.arrays, page.room(canvas), levels, names, partitions.tiers),
    )


def title_of(analysis: Result) -> str:
    """Such as "ses-1 task-objects space-T1w"."""
    return " ".join(f"{key}-{label}" for key, label in analysis.entities.items() if key != "sub")


def _map_figures(canvas: Canvas, layers: Sequence[Layer]) -> dict[Display, list[Figure]]:
    displays = [one.display for one in STATISTICS.values() if one.display and one.display.views]
    return {
        display: [canvas.draw(layer, display.views) for layer in layers if layer.group == display.title]
        for display in displays
    }


def _comparisons(analysis: Result, canvas: Canvas, layers: Sequence[Layer]) -> list[tuple[findings.MethodRow, Figure]]:
    """Small clusters are kept, since the methods differ most in those."""
    if len(analysis.methods) == 1:
        return []
    views = canvas.best_views(3)
    figures = [canvas.draw(layer, views, hide_small=False) for layer in layers if layer.group == maps.PAIRS_APART]
    return list(zip(findings.method_rows(analysis), figures, strict=True))
