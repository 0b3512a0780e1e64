"""One participant's report."""

from collections.abc import Sequence

from bids_lhmrpf.analysis.result import Result
from bids_lhmrpf.glm.design import HIGH_COLLINEARITY
from bids_lhmrpf.report.methods.text import participant_methods
from bids_lhmrpf.report.page import Page
from bids_lhmrpf.report.sections.chapter import build_chapter, title_of
from bids_lhmrpf.report.sections.designs import design_bands


def render_participant(analyses: Sequence[Result], min_cluster: float) -> str:
    """The HTML page for all of a participant's analyses. Its figures hide clusters under ``min_cluster`` mm^3."""
    page = Page(len(analyses), min_cluster)
    parts = [
        {
            "title": title_of(analysis),
            "chapter": build_chapter(page, f"fit-{number}", analysis),
            "designs": [(run, design_bands(run)) for run in analysis.runs],
            "methods": participant_methods(analysis),
        }
        for number, analysis in enumerate(analyses, 1)
    ]
    first = analyses[0]
    title = f"sub-{first.entities['sub']}" if "sub" in first.entities else "Group" if first.is_group else "Results"
    return page.render("participant.html", title=title, parts=parts, high_collinearity=HIGH_COLLINEARITY)
