"""Scores as a table for the terminal."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bids_lhmrpf.report.sections.maps import METHOD_TITLES

_HEADINGS = {"f1": "F1", "fdr": "FDR", "fpr": "FPR", "fnr": "FNR", "partition_error": "Partition error"}


def format_scores(scores: Mapping[str, Mapping[str, float]], columns: Sequence[str]) -> str:
    """A row for each method."""
    rows = {METHOD_TITLES[method]: [row[column] for column in columns] for method, row in scores.items()}
    headings = [_HEADINGS.get(column, column.capitalize()) for column in columns]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=headings)
    return table.to_string(float_format="{:.3f}".format, na_rep="n/a")
