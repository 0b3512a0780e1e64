"""The group's report."""

from collections.abc import Sequence
from statistics import median
from typing import Any

from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.group.summaries import MIN_PARTICIPANTS_FOR_OUTLIERS, OUTLIER_SCORE
from bids_lhmrpf.derivatives.names import owner, report_path
from bids_lhmrpf.report.methods.text import group_methods
from bids_lhmrpf.report.page import Page
from bids_lhmrpf.report.sections.chapter import build_chapter, title_of
from bids_lhmrpf.report.sections.findings import gather
from bids_lhmrpf.report.sections.group_maps import COMMON, build_averages
from bids_lhmrpf.report.sections.unique_volume import volume_tables


def render_group(results: Sequence[GroupResult], min_cluster: float, linked: bool = True) -> str:
    """The HTML page for all of the group's analyses. Its figures hide clusters under ``min_cluster`` mm^3.

    It is ``linked`` to the participants' reports where those lie beside it.
    """
    page = Page(sum(bool(result.maps) + bool(result.analysis.regions) for result in results), min_cluster)
    parts = [_part(page, f"group-{number}", result) for number, result in enumerate(results, 1)]
    limits = {"common": COMMON, "outlier_score": OUTLIER_SCORE, "fewest": MIN_PARTICIPANTS_FOR_OUTLIERS}
    return page.render("group.html", title="Group", parts=parts, link=linked and report_path, median=median, **limits)


def _part(page: Page, name: str, result: GroupResult) -> dict[str, Any]:
    analysis, summaries = result.analysis, result.summaries
    chapter = build_chapter(page, f"{name}-fit", analysis) if analysis.regions else None
    fit_warnings = [(text, f"Group model, {one.name}") for one in analysis.regions for text in one.posterior.warnings]
    return {
        "name": name,
        "title": title_of(analysis),
        "result": result,
        "finding": len({summary.participant for summary in summaries if summary.differing_share}),
        "flags": {(one.participant, one.region, one.measure): one.reason for one in result.outliers},
        "warnings": gather([*((text, "") for text in analysis.warnings), *fit_warnings]),
        "own_warnings": gather((text, owner(one.participant)) for one in summaries for text in one.warnings),
        "volumes": volume_tables(result.volumes),
        "averages": result.maps and build_averages(page, f"{name}-mean", analysis, result.maps),
        "chapter": chapter,
        "methods": group_methods(result),
    }
