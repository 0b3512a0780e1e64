"""The group's report."""

from collections.abc import Sequence

from bids_lhmrpf.group.result import GroupResult
from bids_lhmrpf.report.page import render


def render_group(results: Sequence[GroupResult], min_cluster: float) -> str:
    outliers = [outlier for result in results for outlier in result.outliers]
    return render("participant.html", analyses=[result.analysis for result in results], outliers=outliers)
