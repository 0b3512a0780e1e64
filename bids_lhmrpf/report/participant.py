"""One participant's report."""

from collections.abc import Sequence

from bids_lhmrpf.derivatives.records import StoredAnalysis
from bids_lhmrpf.report.page import render


def render_participant(analyses: Sequence[StoredAnalysis], min_cluster: float) -> str:
    return render("participant.html", analyses=analyses, outliers=[])
