"""The methods text, from the settings really used."""

from collections.abc import Sequence

from bids_lhmrpf.derivatives.records import StoredAnalysis


def citation_markdown(analyses: Sequence[StoredAnalysis]) -> str:
    return "".join(f"The levels {', '.join(a.levels)} were compared with bids-lhmrpf {a.version}.\n" for a in analyses)
